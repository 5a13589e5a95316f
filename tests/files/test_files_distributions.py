"""read_distribution, on small files of each form."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq

PERCENT = "0 0\n1000 20\n3000 70\n10000 100\n"  # linear 3050, steps 4700
HGRM = """       Value     Percentile TotalCount 1/(1-Percentile)

       1.000 0.000000000000          1           1.00
       2.000 0.500000000000         50           2.00
       4.000 0.900000000000         90          10.00
       4.000 0.900000000000         90          10.00
      10.000 0.990000000000        100         100.00
      10.000 1.000000000000        100
#[Mean    =        2.700, StdDeviation   =        1.900]
#[Max     =       10.000, Total count    =          100]
"""
PROM = """# TYPE rpc_seconds histogram
rpc_seconds_bucket{zone="a",le="1"} 80
rpc_seconds_bucket{zone="a",le="2"} 80
rpc_seconds_bucket{zone="a",le="4"} 1e+02
rpc_seconds_bucket{zone="a",le="+Inf"} 100
rpc_seconds_sum{zone="a"} 120
rpc_seconds_count{zone="a"} 100
"""
CAPTURE = """"No.","Time","Source","Length","Info"
"1","0.000125","192.0.2.1","64","a; b, c"
"2","0.25","192.0.2.2","1,500","d"
"3","0.5","192.0.2.1","200",""
"""


@pytest.mark.parametrize(
    ("text", "kind", "mean"),
    [
        ("1\n2\n6\n", pq.Empirical, 3),
        ("time\n1,5\n2\n5,5\n", pq.Empirical, 3),
        ("# measured\nsize\n\n1.5\n4.5\nTotal\n", pq.Empirical, 3),
        ("64 7\n594 4\n1518 1\n", pq.Discrete, pq.IMIX.mean),
        ("Count,Size (B)\n7,64\n4,594\n1,1518\n", pq.Discrete, pq.IMIX.mean),
        ("size,count\nB,-\n10,1\n20,3\nTotal,4\n", pq.Discrete, 17.5),
        ("size\tpackets\n10\t1\n20\t3\n", pq.Discrete, 17.5),
        ("10 0.25\n20 0.75\n", pq.Discrete, 17.5),
        ("size,share\n10,25%\n20,75%\n", pq.Discrete, 17.5),
        ("10 0.25\n20 1\n", pq.Discrete, 17.5),
        ("size,cumulative count\n10,1\n20,4\n", pq.Discrete, 17.5),
        (PERCENT, pq.Histogram, 3050),
        ("0,0\n1000,0.2\n3000,0.7\n10000,1\n", pq.Histogram, 3050),
        ("0 0\n1000 0,2\n3000 0,7\n10000 1\n", pq.Histogram, 3050),
        ("Sizes 2024\n\nSIZE;CDF\n0;0\n1.000;0,2\n;\n3.000;0,7\n10.000;1\n", pq.Histogram, 3050),
        ("0 0\n10 50\n10 75\n20 100\n", pq.Histogram, 8.75),
        ("4700\n" + PERCENT, pq.Discrete, 4700),
        ("3050\n" + PERCENT, pq.Histogram, 3050),
        ("# mean: 2000\n" + PERCENT, pq.Histogram, 2000),
        (HGRM, pq.Histogram, 2.7),
        (PROM, pq.Histogram, 1.2),
        (CAPTURE, pq.Empirical, 588),
    ],
)
def test_forms(read, text, kind, mean):
    law = read(text)
    assert type(law) is kind and law.mean == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    text = ("# Größen\n" + PERCENT).replace("\n", end)
    assert read(text.encode(encoding)) == read(PERCENT)


def test_the_interpolation_is_chosen_and_noted(read):
    linear, step = read(PERCENT, interpolate="linear"), read(PERCENT, interpolate="step")
    assert (linear.mean, step.mean) == pytest.approx((3050, 4700))
    assert "linearly" in linear.notes[0] and "4700" in linear.notes[0]
    assert "as steps" in step.notes[0]
    job_class = pq.JobClass("a", arrivals=pq.Poisson(rate=1e-4), service=step)
    assert pq.Model([job_class]).notes == step.notes


def test_matching_a_stated_mean_keeps_every_bucket(read):
    law = read(PROM)
    assert np.interp([1, 2, 4], law.edges, np.cumsum([0, *law.probs])) == pytest.approx(
        [0.8, 0.8, 1]
    )


def test_a_reading_against_the_stated_mean_warns(read):
    with pytest.warns(pq.AccuracyWarning, match="understates the load by 17%"):
        assert read(PROM, interpolate="linear").mean == pytest.approx(1)


def test_mass_in_the_last_bucket_needs_a_maximum(read):
    text = PROM.replace("1e+02", "90").replace("120", "170")
    with pytest.raises(pq.ModelError, match=r"line 5: the \+Inf bucket holds a share 0.1"):
        read(text)
    law = read(text, maximum=16)
    assert law.edges[-1] == 16 and law.mean == pytest.approx(1.7)


def test_series_are_selected_or_summed(read):
    text = PROM + PROM.replace('"a"', '"b"').replace("120", "80")
    with pytest.raises(pq.ModelError, match="2 histograms"):
        read(text)
    assert read(text, column='rpc_seconds{zone="b"}').mean == pytest.approx(0.8)
    assert read(text, column="rpc_seconds", scale=1e3).mean == pytest.approx(1000)


def test_columns(read):
    assert read(CAPTURE, column="time") == read(CAPTURE, column=1)
    assert read(CAPTURE, column=0).mean == 2
    assert read("size,count\n10,1\n20,3\n", column="size").mean == 17.5
    with pytest.raises(pq.ModelError, match="Did you mean 'Length'"):
        read(CAPTURE, column="Lenght")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("size\n", "no column of numbers"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("1\nnan\n", "line 2: nan"),
        ("1\n-2\n", "line 2: -2"),
        ("1\n2\nthree\n4\n", "line 3: 'three'"),
        ("time\nn/a\n1\n2\n", "line 2: 'n/a'"),
        ("size\n1,400\n2,500\n", "line 2.*decimal comma"),
        ("size;count\n1.400;2\n64;1\n", "line 2: '1.400' could be 1400"),
        ("size,count\n10,\n20,\n", "line 2: a cell is empty"),
        ("size,count\n10,1\n1,500,3\n20,1\n", "line 3 has 3 cells"),
        ('a,size\n"x,1\ny,2\n', "line 2 is not valid CSV"),
        ("185\n1 0.1\n2 0.3\n15 0.47\n", "line 4: the distribution is incomplete"),
        (PERCENT.replace("100\n", "97\n"), "incomplete: it stops at 97 of 100"),
        (PERCENT.replace("70", "10"), "line 3: 10 is below"),
        (PERCENT.replace("3000", "300"), "line 3: 300 is below"),
        ("9000\n" + PERCENT, "states a mean of 9000"),
        (HGRM[: HGRM.index("      10.000")], "incomplete"),
        (PROM.replace('le="2"} 80', 'le="2"} 70'), "line 3: 70 is below"),
        (PROM[: PROM.index('rpc_seconds_bucket{zone="a",le="+')], "no .Inf bucket"),
        (PROM + PROM, "keep one scrape"),
        ("a,b\n5,9\n7,2\n6,4\n", "which column"),
        ("1," * 2000 + "\n", "1,000 columns"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(pq.ModelError, match=f"data.txt: .*{message}"):
        read(text)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(129_000_000)
    with pytest.raises(pq.ModelError, match="limit of 128 MB"):
        pq.read_distribution(tmp_path / "huge")


def read_anew(text, **options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_text(text, encoding="utf-8")
        return pq.read_distribution(Path(folder, "data"), **options)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5)), min_size=1, max_size=8))
def test_both_readings_against_sums_by_hand(steps):
    values, counts = np.cumsum([(0, 1), *steps, (1, 1)], axis=0).T
    text = "value,cumulative count\n" + "".join(
        f"{v},{c}\n" for v, c in zip(values, counts, strict=True)
    )
    shares = np.diff(counts) / counts[-1]
    assert read_anew(text, interpolate="step").mean == pytest.approx(shares @ values[1:])
    midpoints = (values[1:] + values[:-1]) / 2
    assert read_anew(text, interpolate="linear").mean == pytest.approx(shares @ midpoints)


@given(st.sampled_from([PERCENT, HGRM, PROM, CAPTURE]), st.data())
def test_a_damaged_file_is_a_law_or_a_model_error(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.integers(0, 30))
    damaged = text[:start] + data.draw(st.text('019.,;e-"# \n', max_size=4)) + text[end:]
    with contextlib.suppress(pq.ModelError, pq.AccuracyWarning):
        assert 0 < read_anew(damaged).mean < np.inf
