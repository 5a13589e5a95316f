"""How planning shares its time, and what it says when that runs out. The clock is pretended."""

import csv
import io
import math
import re
from contextlib import contextmanager

import pytest
from planning_helpers import mm1, use_slow_estimates

import pqtail as pq

NAMES = ["a", "b", "c", "d"]
MODEL = pq.Model.from_rates([0.125] * 4, [1] * 4, names=NAMES)
TRUE = mm1(MODEL, 0, 1e-3)
RUN = {"method": "auto", "rng": 1}


def slas(*shares):
    return [
        pq.SLA(n, tail=1e-3, limit=TRUE * share) for n, share in zip(NAMES, shares, strict=False)
    ]


@contextmanager
def out_of_time():
    with pytest.warns(pq.AccuracyWarning, match="budget") as caught:
        yield caught


@pytest.mark.parametrize("slow", NAMES)
def test_one_slow_sla_starves_no_other(monkeypatch, slow):
    def seconds(name, rtol):
        return 1e4 if name == slow else 1e-4 / rtol**2

    calls, clock = use_slow_estimates(monkeypatch, mm1, seconds)
    with out_of_time():
        result = pq.check(MODEL, slas(*[1.02] * 4), **RUN)
    assert [call["class"] for call in calls[:4]] == NAMES
    assert len({call["rtol"] for call in calls[:4]}) == 1
    assert [row.verdict for row in result] == ["undecided" if n == slow else "met" for n in NAMES]
    assert len(calls) > 6, "the others needed refining"
    assert clock.now <= 60.01


def test_time_that_the_quick_slas_leave_goes_to_the_slow_one(monkeypatch):
    use_slow_estimates(monkeypatch, mm1, lambda name, rtol: 30 if name == "a" else 1)
    assert pq.check(MODEL, slas(2, 2, 2, 2), **RUN).verdict == "met"


def test_the_time_that_a_check_asks_for_is_enough(monkeypatch):
    calls, _ = use_slow_estimates(monkeypatch, mm1, lambda name, rtol: 100)
    with out_of_time() as caught:
        result = pq.check(MODEL, slas(2, 2, 2, 2), **RUN)
    assert [call["max_seconds"] for call in calls] == [15] * 4
    message = str(caught[0].message)
    assert message.count("ran out") == 1
    asked = float(re.search(r"needs about (\d+) s", message)[1])
    assert asked == result.diagnostics["seconds_needed"] == 400
    assert all(row.value is None and row.margin is None for row in result)
    assert "777" not in str(result) + result.to_csv() + result.to_json()
    assert pq.check(MODEL, slas(2, 2, 2, 2), max_seconds=asked, **RUN).verdict == "met"


@pytest.mark.parametrize("call", [pq.min_capacity, pq.max_load, pq.best_order])
@pytest.mark.parametrize("slow", ["a", "b", "ab"])
def test_an_unfinished_search_finds_nothing(monkeypatch, call, slow):
    use_slow_estimates(monkeypatch, mm1, lambda name, rtol: 1e3 if name in slow else 0.1)
    with out_of_time():
        result = call(MODEL, slas(1.3, 1.2), **RUN)
    assert result.binding is None
    assert not result.reliable
    assert result.diagnostics["seconds_needed"] >= 1e3
    for each in (result, pq.load_results(result.to_json())):
        assert re.search(r"factor +1 +- +\[", str(each))
        assert "not known which SLA binds" in str(each)
        assert "Best order" not in str(each)
        (row,) = csv.DictReader(io.StringIO(each.to_csv()))
        assert row["value"] == row["load"] == row["binding_class"] == row.get("order", "") == ""
        assert math.isnan(each.to_pandas()["value"][0])


def test_a_search_that_lacks_only_precision_shows_what_it_has(monkeypatch):
    use_slow_estimates(monkeypatch, mm1, lambda name, rtol: 1e3 if rtol < 0.002 else 0.1)
    with out_of_time():
        result = pq.min_capacity(MODEL, slas(0.5), rtol=1e-4, **RUN)
    assert result.binding.job_class == "a"
    assert result.to_pandas()["value"][0] == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize("call", [pq.check, pq.min_capacity, pq.best_order])
def test_progress_is_that_of_the_whole_call(call):
    reports = []
    call(MODEL, slas(3, 3), progress=reports.append, **RUN)
    assert {report.job_class for report in reports} == {"a", "b"}
    for name in ("fraction", "cycles", "elapsed"):
        values = [getattr(report, name) for report in reports]
        assert values == sorted(values)
    assert max(r.fraction for r in reports[: [r.job_class for r in reports].index("b")]) <= 0.6
    assert 0.5 < reports[-1].fraction <= 1


def test_the_bar_has_a_total_and_names_the_class(capsys):
    pq.check(MODEL, slas(3, 3), progress=True)
    assert re.search(r"50%.*quantile 1 of about 2, a", capsys.readouterr().err)


def test_no_time_is_named_if_the_runs_cannot_tell(monkeypatch):
    use_slow_estimates(monkeypatch, mm1, lambda name, rtol: math.inf)
    with pytest.warns(pq.AccuracyWarning, match="too short to tell"):
        assert "seconds_needed" not in pq.check(MODEL, slas(2), **RUN).diagnostics


def test_a_slow_formula_gives_way_to_the_other_slas_and_to_simulation(monkeypatch):
    _, clock = use_slow_estimates(monkeypatch, mm1, lambda name, rtol: 1)

    def formula(model, name, tail, metric, deadline):
        if name == "a":
            clock.now = deadline
            raise TimeoutError
        return TRUE, 0.0

    monkeypatch.setattr("pqtail._planning.oracle.bounded_quantile", formula)
    result = pq.check(MODEL, slas(2, 2), rng=1)
    assert [(row.verdict, row.method) for row in result] == [("met", "auto"), ("met", "exact")]
