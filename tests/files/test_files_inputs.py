"""The made-up files in inputs/, each in the format of a real tool, against their right values."""

import gzip
import json
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._cli import main

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize(
    ("name", "options", "mean", "tolerance"),
    [
        ("size_ranges.csv", {}, 502.425, 1e-8),
        ("sizes_with_units.csv", {}, 614_600 / 950, 1e-8),
        ("three_column_cdf.txt", {}, 143.85, 1e-8),
        ("three_column_cdf.txt", {"column": 0}, 143.85, 1e-8),
        (
            "three_column_cdf.txt",
            {"column": 0, "cumulative": 2, "interpolate": "step"},
            278.8,
            1e-8,
        ),
        ("size_packets_bytes.csv", {}, 199.44, 1e-8),
        ("size_packets_bytes.csv", {"column": "Frame size"}, 199.44, 1e-8),
        ("size_packets_bytes.csv", {"counts": "Packets"}, 199.44, 1e-8),
        ("time_length_trace.txt", {"column": 1}, 3500 / 6, 1e-8),
        ("le_count.csv", {}, 0.1225, 1e-8),
        ("k6.csv", {}, 30, 1e-8),
        ("k6.csv", {"column": "metric_value"}, 30, 1e-8),
        ("k6.csv", {"column": "data_received"}, 9000, 1e-8),
        ("jmeter.jtl", {"column": "elapsed"}, 1281.43, 1e-5),
        ("cyclictest_overflow.txt", {"maximum": 900}, 7, 1e-8),
        ("rounded_mean.hgrm", {}, 0.0755, 0.01),
        ("hdr_1000_samples.csv", {}, 20_603, 0.01),
        ("wrk2_output.txt", {}, 2.3, 1e-8),
        ("ab_percentiles.csv", {}, 4.6, 1e-8),
        ("tiny_mean.hgrm", {}, 0.0024, 0.04),
        ("float_noise.prom", {}, 0.16, 1e-8),
        ("gauge_named_bucket.prom", {}, 100.77716271 / 5000, 1e-8),
        ("quoted_name.prom", {}, 100.77716271 / 5000, 1e-8),
        ("quoted_name.prom", {"column": '{"http.server.duration"}'}, 100.77716271 / 5000, 1e-8),
        ("nan_sum.prom", {}, 0.8 * 0.5 + 0.19 * 2.5 + 0.01 * 10, 1e-8),
        ("prom_api.json", {}, 0.1225, 1e-8),
        ("pandas_series.csv", {}, 2140 / 3, 1e-8),
    ],
)
def test_means_plain_and_in_gzip(read, name, options, mean, tolerance):
    law = pq.read_distribution(INPUTS / name, **options)
    assert law.mean == pytest.approx(mean, rel=tolerance)
    assert read(gzip.compress((INPUTS / name).read_bytes()), **options) == law


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("time_length_trace.txt", "times and lengths of packets; set column=1"),
        ("jmeter.jtl", "JMeter log.*'elapsed'"),
        ("intervals.hlog", "HdrHistogram interval log.*HistogramLogProcessor"),
        ("cyclictest_overflow.txt", "10 overflows, a share 0.01.*set maximum.*900"),
        ("vmrange.prom", "no 'le' label"),
        ("ping.txt", "ping, which is not a table"),
        ("tcpdump_tt.txt", "payloads"),
    ],
)
def test_distributions_that_ask(name, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.read_distribution(INPUTS / name)


def test_models():
    assert pq.load_model(INPUTS / "jmeter_service.toml").load == pytest.approx(0.128143, rel=1e-5)
    assert pq.load_model(INPUTS / "tc_rates.csv", link="100Mbit").load == pytest.approx(0.1)
    (only,) = pq.load_model(INPUTS / "sizes_in_packets.toml").classes
    assert only.service.mean == pytest.approx(75_628 * 8 / 10_000)
    assert (
        pq.load_model(INPUTS / "cp932_name.toml", encoding="cp932").classes[0].name[0] == "\u8868"
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unit_clash.toml", "unit is 'ms', but 'service_us.csv' gives its values in 'us'"),
        ("fenced.csv", "Markdown code fence"),
        ("unit_typo.toml", r"toml: the top-level time_unit .* not 'us\.'"),
        ("cp932_name.toml", "set encoding"),
    ],
)
def test_models_that_ask(name, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.load_model(INPUTS / name)


@pytest.mark.parametrize(
    ("name", "flags", "rate"),
    [
        ("time_in_ms.csv", [], 247.8),
        ("time_in_ms.csv", ["--time-unit", "ms"], 247.8),
        ("iso_times.csv", [], 247.8),
        ("tcpdump_tt.txt", [], 247.8),
        ("jmeter.jtl", [], 2.478),
        ("jmeter.jtl", ["--time-unit", "ms"], 2.478),
    ],
)
def test_rates_of_the_command(capsys, name, flags, rate):
    main(["bursts", str(INPUTS / name), "--max-phases", "1", "--json", *flags])
    printed = json.loads(capsys.readouterr().out)["arrivals"]["rate"]
    assert float(printed.removesuffix(" /s")) == pytest.approx(rate, rel=1e-4)


def test_the_command_asks_for_the_unit(capsys, write):
    assert main(["bursts", str(INPUTS / "time_in_ms.csv"), "--time-unit", "us"]) == 2
    assert "gives its times in ms" in capsys.readouterr().err
    path = write("".join(f"{1_700_000_000_000 + i * i}\n" for i in range(200)))
    assert main(["bursts", str(path)]) == 2
    assert "too large for seconds" in capsys.readouterr().err


def test_a_fit_keeps_the_unit_of_its_file_and_says_so():
    with pytest.warns(pq.AccuracyWarning, match="set scale to 0.001"):
        fit = pq.fit_bursts(INPUTS / "time_in_ms.csv", max_phases=1)
    assert "rate 0.247787 /ms" in str(fit)
    fit = pq.fit_bursts(INPUTS / "time_in_ms.csv", scale=1e-3, max_phases=1)
    assert fit.time_unit == "s" and fit.arrivals.rate == pytest.approx(247.8, rel=1e-4)
