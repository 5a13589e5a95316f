"""Estimates with credit shapers, gates, preemption and offsets, against closed forms."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq
from pqtail._cli import main
from pqtail._methods.splitting.tuning import TUNING
from pqtail._planning.load_curve import at_loads

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import timed_models
    from buffers import stored_cells

QUICK = {"rng": 1, "workers": 1}


def assert_holds(found, truth, error=0.0):
    assert found.reliable
    assert found.converged
    assert abs(found.value - truth) < 4.5 * (found.stderr**2 + error**2) ** 0.5 < 0.3 * truth


def check(cell):
    found = replace(cell, options=cell.options | {"rtol": 0.03}).estimate(0)
    assert_holds(found, cell.truth, cell.error)


def job(name, size, **more):
    return pq.JobClass(name, service=pq.Deterministic(value=size), **more)


def frames(name, size, period, offset, flows=1, **more):
    return job(name, size, arrivals=pq.Periodic(period=period, offset=offset, flows=flows), **more)


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((timed_models.lone_credit, seed) for seed in (0, 1)),
        *((timed_models.slots, seed) for seed in (0, 1, 2)),
        *((timed_models.uncut, seed) for seed in (0, 1)),
        *((timed_models.rare_inputs, seed) for seed in (0, 1)),
    ],
)
def test_against_a_closed_form(make, seed):
    (cell,) = make(seed)
    check(cell)


@pytest.mark.parametrize(
    "cell", [c for c in stored_cells("tsn") if c.tail == 1e-4], ids=lambda c: c.label
)
def test_the_reference_rows(cell):
    check(cell)


def test_a_rare_batch_behind_a_gate_is_not_found_without_forcing(monkeypatch):
    (cell,) = timed_models.rare_inputs(0)
    monkeypatch.setattr(TUNING, "forcing", 0.0)
    assert not replace(cell, options=cell.options | {"max_seconds": 0.3}).estimate(0).reliable


def test_the_chain_of_slots_agrees_with_the_transforms():
    one = [job(name, 1, arrivals=pq.Poisson(rate=0.5 - 1e-8)) for name in "ab"]
    truth = pq.exact.quantile(pq.Model(one), "a", tail=1e-6, metric="wait")
    found = timed_models.slotted_quantile(0.5, np.array([0, 1.0]), 1e-6)
    assert found == pytest.approx(truth, rel=1e-4)


#: Of the three jobs at 1, two fit the window from 4 to 8; and the third and the one at 11 the next.
SCHEDULE = pq.Model(
    [
        pq.JobClass(
            "a",
            sources=[
                pq.Source(arrivals=pq.Periodic(period=20, offset=at, flows=n), service=two)
                for two in [pq.Deterministic(value=2)]
                for at, n in ((1, 3), (11, 1))
            ],
        ),
        job("b", 1, arrivals=pq.Poisson(rate=0.3)),
    ],
    gates=[pq.Gate(4, "b"), pq.Gate(4, "a"), pq.Gate(2, "b")],
)


def test_where_nothing_random_bears_on_a_class_its_answers_are_exact():
    """Its delays are 5, 7, 15 and 7."""
    found = pq.quantiles(SCHEDULE, tail=[0.8, 0.25, 0.24, 1e-12], classes="a")
    assert [(e.value, *e.ci) for e in found] == [(x, x, x) for x in (5, 7, 15, 15)]
    assert [pq.tail_probability(SCHEDULE, "a", t).value for t in (4.9, 5, 7, 15)] == [
        1,
        0.75,
        0.25,
        0,
    ]
    assert pq.mean(SCHEDULE, "a").ci == (8.5, 8.5)
    assert pq.loss_probability(SCHEDULE.with_buffer("a", "2 jobs"), "a").ci == (0.25, 0.25)
    with pytest.raises(pq.UnsupportedModelError, match="no job takes longer"):
        pq.explain(SCHEDULE, "a", p=0.99)


@pytest.mark.parametrize(("delay", "total"), [(7.0, 15), (7.5, 25), (9.0, 25), (17.0, 25)])
def test_the_hops_of_a_path_share_the_clock(delay, total):
    """Sent at 1, it leaves the first hop at 6. The second opens at 13, 23 and so on."""
    idle = [job("a", 2, arrivals=pq.Poisson(rate=0))]
    hops = [
        pq.Hop(
            pq.Model(idle, gates=[pq.Gate(opens, []), pq.Gate(2, "a"), pq.Gate(8 - opens, [])]),
            then,
        )
        for opens, then in ((4, delay), (3, 1))
    ]
    sent = frames("a", 2, 10, 1)
    path = pq.Path(pq.Flow("a", arrivals=sent.arrivals, service=sent.service), hops)
    assert pq.quantile(path, "a", tail=1e-9).ci == (total, total)
    assert pq.mean(path, "a").value == total <= pq.worst_case(path, "a")


def test_a_path_that_is_played_loses_what_its_windows_cannot_take():
    own = job("a", 2, arrivals=pq.Poisson(rate=0), buffer=pq.Buffer(jobs=3))
    hop = pq.Hop(pq.Model([own], gates=[pq.Gate(4, "a"), pq.Gate(6, [])]))
    path = pq.Path(
        pq.Flow("a", arrivals=frames("a", 2, 2, 0).arrivals, service=own.service), [hop] * 2
    )
    assert pq.loss_probability(path, "a").ci == (0.6, 0.6)


def test_an_offset_mixes_with_random_traffic():
    """A lower job starts only in the window; and at its opening, unless none has come."""
    classes = [frames("a", 0.5, 10, 0.25), job("b", 1, arrivals=pq.Poisson(rate=0.06))]
    model = pq.Model(classes, gates=[pq.Gate(1, ["a", "b"]), pq.Gate(9, "a")])
    assert_holds(pq.tail_probability(model, "a", 1.2, rtol=0.03, **QUICK), 0.6)


def test_a_meeting_once_in_a_long_common_period_is_not_taken_for_none():
    """The two meet once in a million."""
    classes = [frames("a", 1, 1000, 0.5), frames("b", 1, 1000.001, 0)]
    model = pq.Model([*classes, job("c", 0.01, arrivals=pq.Poisson(rate=0.01))])
    with pytest.warns(pq.AccuracyWarning, match="common period"):
        pq.mean(model, "a", cycles=2000, **QUICK)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")
def test_inets_validation_case():
    name = "Medium"
    assert timed_models.inet_delays(name) == pytest.approx(timed_models.INET[name][0], rel=0.01)


def test_a_long_delay_is_explained_by_the_gate():
    (cell,) = (
        c for c in stored_cells("tsn") if c.name == "gated_port" and c.label.endswith("0 at 0.01")
    )
    why = pq.explain(cell.model, "control", p=0.99, rtol=0.05, **QUICK)
    assert 70 < why.tokens.value < 82


def test_the_least_link_fits_a_job_into_its_window():
    """At 800 Mbit/s a job fills its window, and at any less it never starts."""
    own = {"name": "a", "size": "1000 B", "arrivals": pq.Periodic(period=100, offset=0)}
    port = pq.Model.from_link("1G", [own], gates=[pq.Gate(10, "a"), pq.Gate(90, [])])
    found = pq.min_capacity(port, pq.SLA("a", tail=1e-9, limit=50), **QUICK)
    assert found.ci.low - 1e-5 <= 0.8 <= found.ci.high < 0.82


def test_the_least_idle_slope_is_the_speed_of_a_plain_link():
    sla = pq.SLA("a", tail=1e-4, limit=50, metric="wait")
    own = job("a", 1, arrivals=pq.Poisson(rate=0.1))
    truth = pq.min_capacity(pq.Model([own]), sla).value
    shaped = pq.Model([replace(own, shaper=pq.Shaper(idle_slope=0.5))])
    found = pq.min_rate(shaped, sla, job_class="a", rtol=0.03, **QUICK)
    assert 0.5 * found.value == pytest.approx(truth, rel=0.05)


def test_the_default_loads_of_a_plot_end_before_the_windows_are_full():
    model = pq.Model(
        [job("a", 1, arrivals=pq.Poisson(rate=0.1))], gates=[pq.Gate(3, "a"), pq.Gate(7, [])]
    )
    assert 0.2 < at_loads(model, None, None)[-1].load < 0.3


def test_the_flags_give_gates_and_express_classes(tmp_path, capsys):
    (tmp_path / "port.csv").write_text("name,size,period,offset\na,250 B,100 us,5 us\n")
    gates = ["--gate", "20 us", "--gate", "80 us", "a", "--express", "a", "--seed", "1"]
    assert main(["quantile", str(tmp_path / "port.csv"), "--link", "1G", "--p", "0.9", *gates]) == 0
    printed = capsys.readouterr().out
    assert "Gates: 20 us all closed; 80 us a\nExpress: a" in printed
    assert "worst case (us)" in printed
    assert [word for word in printed.split() if word.startswith("17")] == ["17", "17"]
