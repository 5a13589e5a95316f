"""Exports of real tools, made up in inputs/: each gives its right value, or says what to pass."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._cli import main
from pqtail._files.text.selection import Selection, matches
from pqtail._files.timestamps import read_timestamps

INPUTS = Path(__file__).parent / "inputs"
SECONDS = {"s": 1, None: 1, "ms": 1e-3, "ns": 1e-9}


def rate(path, **options):
    """Of jobs in a second."""
    times = read_timestamps(path, None, None, Selection.of(options))
    assert not times.doubts
    return (times.values.size - 1) / np.ptp(times.values) / SECONDS[times.unit or None]


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        ("grafana_series.csv", {"where": {"Series": "search"}}, 20.0),
        ("grafana_series.csv", {"where": "series=CHECK*"}, 177.2),
        ("grafana_series.csv", {"where": {"Series": ["search", "checkout"]}}, 98.6),
        ("filtered_rows.xlsx", {"hidden": "skip"}, 18.71),
        ("filtered_rows.xlsx", {"hidden": "keep"}, 111.3),
        ("both_ways.pcap", {"direction": "to 02:00:00:00:00:01"}, 1301.9),
        ("both_ways.pcap", {"direction": "from 02-00-00-00-00-01"}, 66),
        ("both_ways.pcap", {"direction": "both"}, 873.4),
        ("both_ways.csv", {"direction": "to 192.0.2.10"}, 1304.3),
        ("both_ways.csv", {"direction": "from 192.0.2.10"}, 66),
        ("jmeter_failed.jtl", {"column": "elapsed", "where": {"success": True}}, 119.42),
        ("jmeter_transactions.jtl", {"column": "elapsed"}, 81.29),
        ("k6_failed.csv", {"where": "expected_response=true"}, 56.34),
        ("calls_time_cells.xlsx", {}, 245.43),
        ("calls_time_text.xlsx", {}, 245.43),
        ("calls_second_sheet.xlsx", {}, 245.43),
        ("calls_blanks.xlsx", {"blanks": "skip"}, 246.77),
        ("calls_report.xlsx", {"blanks": "skip"}, 246.77),
        ("recording_rule.prom", {}, 0.13675),
        ("recording_rule.prom", {"column": "job:latency_seconds_bucket:rate5m"}, 0.13675),
        ("tcpdump_any.txt", {}, 84.75),
        ("gatling_simulation.log", {}, 75.75),
        ("apache_access.log", {}, 34_447),
        ("alb_access.log", {}, 0.04842),
        ("vegeta.csv", {}, 12.205e6),
        ("vegeta.json", {}, 12.205e6),
    ],
)
def test_means(read, name, options, mean):
    law = pq.read_distribution(INPUTS / name, **options)
    assert law.mean == pytest.approx(mean, rel=5e-4)
    assert read(gzip.compress((INPUTS / name).read_bytes()), **options) == law


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("both_ways.pcap", {"direction": "to 02:00:00:00:00:01"}, 494.5),
        ("both_ways.csv", {"direction": "from 192.0.2.10"}, 273.7),
        ("jmeter_transactions.jtl", {}, 3.884),
        ("gatling_simulation.log", {}, 25.24),
        ("apache_access.log", {}, 0.498),
        ("alb_access.log", {}, 10.81),
        ("vegeta.csv", {}, 50),
        ("vegeta.json", {}, 50),
    ],
)
def test_rates(name, options, right):
    assert rate(INPUTS / name, **options) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "keyword"),
    [
        ("grafana_series.csv", {}, "where"),
        ("filtered_rows.xlsx", {}, "hidden"),
        ("both_ways.pcap", {}, "direction"),
        ("both_ways.csv", {}, "direction"),
        ("jmeter_failed.jtl", {"column": "elapsed"}, "where"),
        ("k6_failed.csv", {}, "where"),
        ("calls_blanks.xlsx", {}, "blanks"),
        ("calls_report.xlsx", {}, "blanks"),
    ],
)
def test_what_should_not_be_pooled_warns_and_each_advice_ends_the_warning(name, options, keyword):
    with pytest.warns(pq.AccuracyWarning, match=f"set {keyword} to") as warned:
        pq.read_distribution(INPUTS / name, **options)
    (warning,) = warned
    advice = re.findall(r"'([^']*)'", str(warning.message).partition(f"set {keyword} to")[2])
    assert len(advice) > 1
    for value in set(advice) - {"refuse"}:
        pq.read_distribution(INPUTS / name, **options, **{keyword: value})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ycsb_output.txt", "YCSB; run it with"),
        ("locust_stats.csv", "Locust; write a row for each request"),
        ("netperf_histogram.txt", "netperf; write the buckets"),
        ("iperf3.json", "iperf3.*tcpdump"),
        ("mrtg.log", "MRTG.*tcpdump"),
    ],
)
def test_summaries_are_refused_by_name(name, message):
    for reader in (pq.read_distribution, pq.read_trace, pq.fit_bursts):
        with pytest.raises(pq.ModelError, match=message):
            reader(INPUTS / name)


@pytest.mark.parametrize(
    ("name", "message"),
    [("interval_counts.csv", "for each interval"), ("clock_change.csv", "line 281.*summer time")],
)
def test_what_only_looks_like_arrivals_is_refused(name, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.fit_bursts(INPUTS / name)


def test_times_with_a_zone_in_pandas():
    pandas = pytest.importorskip("pandas")
    times = pandas.to_datetime(pandas.read_csv(INPUTS / "zoned_times.csv")["time"])
    for given_as in (times, pandas.DatetimeIndex(times), list(times)):
        trace = pq.Trace(times=given_as, sizes=np.ones(len(times)))
        assert (len(times) - 1) / np.ptp(trace.times) == pytest.approx(4.017, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "load"),
    [
        ("calls_per_hour.toml", {}, 0.8),
        ("rpm.toml", {}, 0.5),
        ("tps.toml", {}, 0.4),
        ("hidden_class.xlsx", {"link": "1G", "hidden": "skip"}, 0.32),
        ("hidden_class.xlsx", {"link": "1G", "hidden": "keep"}, 0.72),
    ],
)
def test_loads(name, options, load):
    assert pq.load_model(INPUTS / name, **options).load == pytest.approx(load)


def test_models_that_ask():
    assert pq.load_model(INPUTS / "ppm.toml").slas[0].tail == 1e-5
    with pytest.warns(pq.AccuracyWarning, match="did you mean tail = 1e-05"):
        pq.load_model(INPUTS / "p_for_tail.toml")
    with pytest.warns(pq.AccuracyWarning, match="1 hidden .* set hidden"):
        pq.load_model(INPUTS / "hidden_class.xlsx", link="1G")
    with pytest.raises(pq.ModelError, match="formula in B3 .* no value"):
        pq.load_model(INPUTS / "uncomputed_formula.xlsx", link="1G")
    with pytest.raises(pq.ModelError, match=r"line 3.*U\+00A0"):
        pq.load_model(INPUTS / "nbsp_syntax.toml")


LOG = "time (s),host,status,size (B)\n0.1,a,200,100\n0.35,b,200,900\n0.5,a,200,\n0.9,a,200,300\n"


def test_a_model_file_and_a_class_table_choose_rows(load, write):
    write(LOG, "log.csv")
    options = 'file = "log.csv", where = { host = "a" }, blanks = "skip"'
    head = 'link = "1 Mbit/s"\n[[class]]\nname = "x"\n'
    law = load(f'{head}traffic = "1 /s"\nsize = {{ {options} }}').classes[0].service
    assert law.mean == pytest.approx(200 * 8)
    traced = load(f"{head}trace = {{ {options} }}")
    table = "port,name,trace,where,blanks\n7,x,log.csv,host=a,skip\n8,x,none.csv,,\n"
    assert load(table, "ports.csv", link="1 Mbit/s", where={"port": 7}).load == traced.load
    assert pq.read_trace(write(LOG), where="host=a", blanks="skip").sizes.tolist() == [100, 300]


def test_commands_choose_rows(capsys):
    words = ["bursts", str(INPUTS / "both_ways.csv"), "--json", "--max-phases", "1", "--seed", "1"]
    main([*words, "--direction", "to 192.0.2.10", "--where", "Length=1514"])
    out, err = capsys.readouterr()
    assert re.search(r'"count": 109\b', out) and "pooled" not in err
    words = ["quantile", str(INPUTS / "hidden_class.xlsx"), "--link", "1G", "--tail", "10ppm"]
    assert main([*words, "--exact", "--hidden", "skip"]) == 0
    assert "hidden" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "host=c"}, "no row has 'c' in the column 'host'; it holds 'a', 'b'"),
        ({"where": "hots=a"}, "no column 'hots'.*'host'"),
        ({"where": "host"}, "where must look like"),
        ({"blanks": "refuse"}, "line 4: a cell is empty"),
        ({"blanks": "zero"}, "blanks must be 'skip' or 'refuse'"),
        ({"direction": "in"}, "direction does not apply"),
        ({"sheet": "one"}, "sheet does not apply"),
    ],
)
def test_a_choice_that_cannot_be_made_is_refused(read, options, message):
    with pytest.raises(pq.ModelError, match=message):
        read(LOG, **options)


@pytest.mark.parametrize("row", ["a,about 15", "c,#DIV/0!"])
def test_a_spoilt_first_row_is_not_taken_for_the_header(read, row):
    with pytest.raises(pq.ModelError, match="line 2: .* is not a number"):
        read(f"endpoint,duration (ms)\n{row}\na,12\nb,14\na,13\n")


def test_times_that_rise_to_1_are_no_cumulative_column(read):
    assert read("Length,Time\n60,0.25\n100,0.9\n200,1\n").mean == 120


def test_a_log_of_vegeta_is_read_as_a_spreadsheet_saves_it(read):
    text = (INPUTS / "vegeta.csv").read_text()
    assert read(text.replace(",", ";")).mean == read(text).mean
    with pytest.raises(pq.ModelError, match="line 1"):
        read("#N/A" + text[19:])


def test_json_lines_are_a_table(read):
    lines = (f'{{"status": {s}, "latency_ms": {x}}}\n' for s, x in [(200, 4), (503, 1), (200, 8)])
    assert read("".join(lines), where={"status": 200}).mean == 6


@given(st.text("abAB12.-", min_size=1), st.text("abAB12.-"))
def test_a_cell_matches_itself_and_its_start(start, rest):
    assert matches(start + rest, (start.swapcase() + rest,))
    assert matches(f"x{start}x{rest}", (f"x{start}x*",))
    assert not matches(f"y{start}", (f"x{start}*",))
