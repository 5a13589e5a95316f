"""Each command gives what the library gives, in each form, with the right exit status."""

import csv
import io
import json
import pkgutil
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest

import pqtail as pq
from pqtail._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
TWO, PORT = str(EXAMPLES / "two_class.toml"), str(EXAMPLES / "switch_port.toml")
SHEET = str(EXAMPLES / "switch_port.csv")
AF4 = ["--class", "AF4"]


@pytest.fixture
def pqtail(capsys):
    def run(*words, status=0):
        found = main([str(word) for word in words])
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured

    return run


def test_every_option_reaches_the_library(pqtail):
    flags = "--class 1 --p 0.9 --p 99% --metric wait --method naive --cycles 1e5 --seed 5"
    more = "--confidence 0.9 --workers 1 --max-seconds 50 --json"
    out, err = pqtail("quantile", TWO, *flags.split(), *more.split())
    options = {"metric": "wait", "method": "naive", "cycles": 100_000, "rng": 5, "confidence": 0.9}
    expected = pq.quantiles(
        pq.load_model(TWO), p=[0.9, 0.99], classes=["low"], max_seconds=50, **options
    )
    assert pq.load_results(out) == expected
    assert err == ""


def test_json_has_the_promised_keys_and_its_seed_repeats_the_run(pqtail):
    first = pqtail("quantile", TWO, "--tail", "1e-5", "--rtol", "0.02", "--json").out
    document = json.loads(first)
    assert (document["format"], document["version"]) == (1, pq.__version__)
    assert [row["class"] for row in document["results"]] == ["high", "low"]
    row = document["results"][0]
    assert {"class", "tail", "value", "low", "high", "reliable", "seed"} <= set(row)
    again = pqtail("quantile", TWO, "--tail", 1e-5, "--rtol", 0.02, "--json", "--seed", row["seed"])
    assert again.out == first


def test_the_settings_of_the_papers_method(pqtail):
    settings = ["--ce", "m1=1e5", "--ce", "arrival_rates=0.3,0.6", "--ce", "service_rates=0.4,0.4"]
    out = pqtail("quantile", TWO, "--p", 0.99, "--class", 0, "--seed", 1, "--json", *settings).out
    method = pq.CrossEntropy(m1=100_000, arrival_rates=[0.3, 0.6], service_rates=[0.4, 0.4])
    assert pq.load_results(out)[0] == pq.quantile(pq.load_model(TWO), 0, 0.99, method=method, rng=1)


def test_a_class_table_takes_the_links_flags(pqtail):
    flags = ["--link", "10 Gbit/s", "--overhead", "20 B", "--time-unit", "ns"]
    out = pqtail("quantile", SHEET, *flags, *AF4, "--p", 0.999, "--json", "--seed", 1).out
    assert pq.load_results(out).model == pq.load_model(
        SHEET, link="10 Gbit/s", overhead="20 B", time_unit="ns"
    )


@pytest.mark.parametrize("threshold", ["60 us", "0.06ms", "60 µs"])
def test_a_threshold_takes_units(pqtail, threshold):
    out = pqtail("tail", PORT, *AF4, "--threshold", threshold, "--exact", "--csv").out
    (row,) = csv.DictReader(io.StringIO(out))
    assert float(row["value"]) == pq.exact.tail_probability(pq.load_model(PORT), "AF4", 60)
    assert (row["threshold"], row["time_unit"], row["method"]) == ("60.0", "us", "exact")


def test_simulated_probabilities_share_a_seed_and_agree_with_the_exact_ones(pqtail):
    table = pq.load_results(pqtail("tail", TWO, "--limit", 9, "--limit", 20, "--json").out)
    assert len(table) == 4
    assert len({row.seed for row in table}) == 1
    for row in table:
        truth = pq.exact.tail_probability(row.model, row.job_class, row.threshold)
        assert abs(row.value - truth) < 6 * row.stderr


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("check", pq.check),
        ("capacity", pq.min_capacity),
        ("headroom", pq.max_load),
        ("order", pq.best_order),
    ],
)
def test_planning_commands_give_the_librarys_results(pqtail, command, call):
    model = pq.load_model(TWO)
    assert pq.load_results(pqtail(command, TWO, "--json", "--seed", 1).out) == call(model, rng=1)
    simulated = pqtail(command, TWO, "--method", "auto", "--seed", 1, "--json").out
    assert pq.load_results(simulated) == call(model, method="auto", rng=1)
    assert len(list(csv.DictReader(io.StringIO(pqtail(command, TWO, "--csv").out)))) >= 1


def test_check_is_a_gate(pqtail):
    assert "met" in pqtail("check", PORT, "--sla", "AF4", "99.999%", "0.06 ms").out
    assert "violated" in pqtail("check", PORT, "--sla", "AF4", 0.99999, "50 us", status=1).out
    pqtail("check", PORT, "--sla", "AF4", 0.99999, "50 us", "--metric", "wait")
    truth = pq.exact.quantile(pq.load_model(TWO), "low", p=0.999)
    flags = ["--method", "auto", "--max-seconds", 0.2, "--seed", 1, "--confidence", 0.999999]
    out, err = pqtail("check", TWO, "--sla", "low", 0.999, truth, *flags, status=3)
    assert "undecided" in out
    assert "warning" in err


def test_the_gate_works_with_its_streams_closed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["check", TWO]) == 0


def test_an_sla_that_no_load_meets_is_violated(pqtail):
    assert "low" in pqtail("headroom", TWO, "--sla", "low", 0.999, 1, status=1).err


def test_a_run_out_of_time_prints_what_it_has_and_warns(pqtail):
    flags = ["--p", 0.999, "--rtol", 1e-7, "--max-seconds", 0.2, "--json"]
    out, err = pqtail("quantile", TWO, *flags, status=3)
    assert not any(row["converged"] for row in json.loads(out)["results"])
    assert err.startswith("pqtail: warning: ")
    assert "max_seconds" in err


@pytest.mark.parametrize(
    ("words", "suffix", "start"),
    [
        (["quantile", TWO, "--p", 0.999, "--rtol", 0.05], "png", b"\x89PNG"),
        (["tail", TWO, "--limit", 0, "--limit", 9, "--exact"], "svg", b"<?xml"),
        (["explain", TWO, "--p", 0.99, "--class", "low", "--rtol", 0.05], "PDF", b"%PDF"),
        (["check", TWO], "svg", b"<?xml"),
        (["order", TWO], "svg", b"<?xml"),
        (["headroom", TWO, "--scale", "low"], "svg", b"<?xml"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_picture_is_saved_and_leaves_the_result_alone(pqtail, tmp_path, words, suffix, start):
    path = tmp_path / f"picture.{suffix}"
    assert pqtail(*words, "--seed", 1, "--plot", path).out == pqtail(*words, "--seed", 1).out
    assert path.read_bytes().startswith(start)


def test_a_fitted_process_pastes_into_a_model_file(pqtail, tmp_path):
    rng = np.random.default_rng(1)
    # On-off traffic has hyperexponential gaps; these are in milliseconds.
    times = np.cumsum(rng.exponential(rng.choice([1.0, 30.0], 1500, p=[0.9, 0.1])))
    capture, model = tmp_path / "capture.csv", tmp_path / "model.toml"
    capture.write_text("Time,Length\n" + "".join(f"{time:.6f},100\n" for time in times))
    line = pqtail("bursts", capture, "--time-unit", "ms", "--max-phases", 2).out.splitlines()[-1]
    model.write_text(f'link = "1 Mbit/s"\n[[class]]\nname = "a"\nsize = "100 B"\n{line}')
    arrivals = pq.load_model(model).classes[0].arrivals
    assert isinstance(arrivals, pq.OnOff | pq.MMPP)
    assert arrivals.rate == pytest.approx(1 / np.diff(times).mean() / 1000)


def test_a_poor_fit_follows_its_line_into_a_model_file(pqtail, tmp_path):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.exponential(rng.choice([1.0, 300.0], 1500, p=[0.98, 0.02])))
    capture, model = tmp_path / "capture.csv", tmp_path / "model.toml"
    capture.write_text("Time,Length\n" + "".join(f"{time:.6f},100\n" for time in times))
    line = pqtail("bursts", capture, "--max-phases", 1, status=3).out.splitlines()[-1]
    model.write_text(f'link = "1 kbit/s"\n[[class]]\nname = "a"\nsize = "100 B"\n{line}')
    assert "poor fit" in pqtail("quantile", model, "--p", 0.99, status=3).out


def test_examples_are_listed_shown_and_run(pqtail):
    assert "switch_port: The 8-queue" in pqtail("example").out
    assert pqtail("example", "two_class", "--show").out == Path(TWO).read_text()
    assert "20.62667" in pqtail("example", "two_class", "--exact").out


def test_the_bar_is_on_by_default_only_on_a_terminal(pqtail, monkeypatch):
    words = ["quantile", TWO, "--p", 0.999, "--rtol", 0.05]
    assert pqtail(*words).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%|" in pqtail(*words).err
    assert pqtail(*words, "--no-progress").err == ""


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "usage"),
        (["quantile", TWO], "--p --tail"),
        (["quantile", TWO, "--p", 0.9, "--tail", 0.1], "not allowed"),
        (["quantile", TWO, "--p", 99.9], "0.999"),
        (["quantile", TWO, "--p", "nan"], "p must"),
        (["quantile", TWO, "--p", "high%"], "not a number"),
        (["quantile", "missing.toml", "--p", 0.9], "missing.toml"),
        (["quantile", SHEET, "--p", 0.9], "--link"),
        (["quantile", PORT, "--p", 0.9, "--link", "1 Gbit/s"], "load is 1.28"),
        (["quantile", TWO, "--p", 0.9, "--class", "lo"], "Did you mean 'low'"),
        (["quantile", TWO, "--p", 0.9, "--seed", -1], "rng"),
        (["quantile", TWO, "--p", 0.9, "--cycles", "inf"], "whole number"),
        (["quantile", TWO, "--p", 0.9, "--exact", "--cycles", 9], "--cycles"),
        (["quantile", TWO, "--p", 0.9, "--ce", "m3=1"], "unknown key 'm3'"),
        (["quantile", TWO, "--p", 0.9, "--ce", "as_printed=1"], "True or False"),
        (["quantile", TWO, "--p", 0.9, "--ce", "rho"], "rho must be a number"),
        (["quantile", TWO, "--p", 0.9, "--plot", "a.jpg"], ".png, .svg or .pdf"),
        (["quantile", TWO, "--p", 0.9, "--plot", "missing/a.png"], "no folder"),
        (["quantile", TWO, "--p", 0.9, "--dask", ""], "address"),
        (["quantile", EXAMPLES / "drr_port.toml", "--p", 0.9, "--exact"], "quantile"),
        (["tail", PORT, "--limit", 60], "give it a unit"),
        (["tail", PORT, "--limit", "60 B"], "--threshold must be"),
        (["tail", TWO, "--limit", "60 ms"], "no unit of time"),
        (["tail", TWO, "--limit", 6, "--max-seconds", -1], "max_seconds"),
        (["explain", TWO, "--p", 0.9], "one --class"),
        (["check", TWO, "--sla", "low", "most", 5], "--sla low"),
        (["example", "switch"], "switch_port"),
        (["example", "--copy", "."], "already exists"),
        (["bursts", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(pqtail, words, message):
    out, err = pqtail(*words, status=2)
    assert out == ""
    assert message in err


def test_a_missing_extra_is_named_before_the_run(pqtail, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    out, err = pqtail("quantile", TWO, "--p", 0.9, "--plot", "a.png", status=2)
    assert out == ""
    assert "'plot' extra" in err


def test_a_fault_is_not_mistaken_for_a_violated_sla(pqtail, monkeypatch):
    monkeypatch.setattr("pqtail._planning.check", lambda *args, **options: 1 / 0)
    assert "ZeroDivisionError" in pqtail("check", TWO, status=70).err


def test_an_overloaded_link_is_sized(pqtail, tmp_path):
    for command in ("capacity", "order"):
        found = pq.load_results(pqtail(command, SHEET, "--link", "1GbE", "--json").out)
        assert found.bit_rate == pytest.approx(pq.min_capacity(pq.load_model(PORT)).bit_rate)
    sla = ["--sla", "BE", 0.999, "500 us", "--link", "1G"]
    out = pqtail("headroom", PORT, *sla, "--json", "--plot", tmp_path / "load.svg").out
    found = pq.load_results(out)
    assert found.original.load == pytest.approx(1.28)
    assert pq.exact.quantile(found.model, "BE", p=0.999) == pytest.approx(500)
    assert "capacity, headroom, rate and servers" in pqtail("check", PORT, *sla, status=2).err


def test_dwrr_takes_the_quanta_of_the_file(pqtail):
    words = ["quantile", EXAMPLES / "drr_port.toml", "--class", 0, "--p", 0.9, "--exact"]
    assert pqtail(*words, "--scheduler", "DWRR").out == pqtail(*words).out


def test_a_level_on_the_wrong_side_gets_a_hint(pqtail):
    assert "--tail 1e-05?" in pqtail("quantile", TWO, "--p", 1e-5, "--exact").err
    assert "--p 0.999?" in pqtail("quantile", TWO, "--tail", 0.999, "--exact").err
    assert "0.99999?" in pqtail("check", TWO, "--sla", "low", 1e-5, 9).err
    assert pqtail("quantile", TWO, "--p", 0.5, "--exact").err == ""


def test_a_flagged_table_fits_the_terminal_and_gives_its_reason_once(pqtail):
    flags = ["--tail", 1e-12, "--tail", 1e-3, "--max-seconds", 1e-9]
    for words in (["quantile", PORT, *flags], ["check", PORT, *flags[-2:], "--method", "auto"]):
        out, err = pqtail(*words, status=3)
        assert max(map(len, out.splitlines())) <= 80
        assert " ".join((out + err).split()).count("ran out") == 1


def test_a_picture_shows_the_capacity_found(pqtail, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pqtail("capacity", PORT, "--sla", "AF4", 0.99999, "60 us", "--plot", tmp_path / "a.svg")
        flags = ["--method", "auto", "--max-seconds", 1e-9, "--plot", tmp_path / "b.svg"]
        assert "no picture" in pqtail("capacity", PORT, *flags, status=3).err
    assert re.search(r"link rate 2\.769\d* Gbit/s", (tmp_path / "a.svg").read_text())
    assert not (tmp_path / "b.svg").exists()


@pytest.fixture
def clock(monkeypatch):
    """A pretended clock, on which each exact answer takes a second and a simulation all it may."""
    clock = SimpleNamespace(now=0.0)
    for module in (
        "_cli.program",
        "_cli.run",
        "_planning.budget",
        "_planning.oracle",
        "exact._transforms",
    ):
        monkeypatch.setattr(f"pqtail.{module}.time", SimpleNamespace(monotonic=lambda: clock.now))

    def slowed(call):
        def slow(*arguments, max_seconds=None, **options):
            clock.now += 1 if max_seconds is None else max_seconds
            return call(*arguments, **options)

        return slow

    for name in (
        "exact._solve.Queue",
        "_estimate.quantiles",
        "_estimate.tail_probability",
        "_planning.looks.quantiles_beside",
        "_planning.load_curve.quantile_with_data",
    ):
        monkeypatch.setattr(f"pqtail.{name}", slowed(pkgutil.resolve_name(f"pqtail.{name}")))
    return clock


@pytest.mark.parametrize(
    "words",
    [
        ["quantile", PORT, "--p", 0.9, "--exact"],
        ["tail", PORT, "--limit", "9 us", "--exact"],
        ["check", PORT],
        ["check", TWO],
        ["headroom", PORT],
        ["quantile", TWO, "--p", 0.99, "--rtol", 0.1],
        ["tail", TWO, "--limit", 3],
        ["check", TWO, "--method", "auto", "--sla", "low", 0.9, 50],
        ["headroom", TWO, "--method", "auto"],
    ],
)
def test_max_seconds_bounds_the_answer_and_its_picture(clock, tmp_path, words):
    flags = ["--max-seconds", 3.5, "--seed", 1, "--plot", tmp_path / "a.svg"]
    assert main([str(word) for word in words + flags]) in (0, 3)
    assert 3 <= clock.now <= 4
    assert (tmp_path / "a.svg").exists()
