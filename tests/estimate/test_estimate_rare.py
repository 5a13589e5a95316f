"""A tail that one rare input makes: forcing finds it, and without forcing the guard names it."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pqtail as pq
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._methods.inputs import Kind, plain_inputs, unseen
from pqtail._methods.splitting import estimator, guards
from pqtail._methods.splitting.estimator import SplittingEstimator
from pqtail._methods.splitting.planner import Planner
from pqtail._methods.splitting.port import PortPlanner
from pqtail._methods.splitting.stations import Sketch
from pqtail._methods.splitting.tuning import TUNING
from pqtail._model import model_from_dict
from pqtail._sampling.bands import bands
from pqtail._sampling.layout import Layout

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(BENCHMARKS), *sys.path])
    import rare_second
    from markov_buffers import Solution
    from rare_cases import stored_cells
    from rare_forms import job

ROWS = {entry["name"]: entry for entry in json.loads((BENCHMARKS / "rare_rows.json").read_text())}
#: Poisson arrivals that no shortcut knows for such.
EVEN = pq.MMPP(rates=[0.3, 0.3], generator=[[-1, 1], [1, -1]])
LAWS = {
    "atom": pq.Discrete(values=[1, 200], probs=[1 - 1e-8, 1e-8]),
    "component": pq.HyperExponential(probs=[1 - 1e-8, 1e-8], means=[1, 100]),
    "band": pq.LogNormal(mean=1, cv=1.5),
}


def blocked(rate, law):
    def model(arrivals):
        return pq.Model([job("a", arrivals, 1), job("low", rate, law)])

    truth = pq.exact.quantile(model(0.3), "a", tail=1e-8)
    return model(EVEN), "a", 1e-8, truth, 0.0, "long jobs of class 'low'"


def stored(name, named):
    row = ROWS[name]["rows"][0]
    model = model_from_dict(ROWS[name]["model"])
    return model, row["class"], row.get("tail"), row["value"], row["error"], named


def met_by(arrivals):
    """A giant that blocks a target which seldom sends. Its jobs take next to no time."""
    giant = job("low", 1e-9, pq.Deterministic(value=300))
    own = job("a", arrivals, pq.Deterministic(value=1e-6))
    model = pq.Model([own, giant, job("busy", 0.3, 1)])
    return model, "a", 1e-7, 200.0, 0.01, "long jobs of class 'low'"


def close():
    """A flow so sparse that its own earlier job is the rare input."""
    law, low = pq.Deterministic(value=50), job("low", 0.3, 1)
    truth = pq.exact.quantile(pq.Model([job("a", 1e-9, law), low]), "a", tail=3e-8)
    flow = pq.Flow("a", arrivals=pq.Poisson(rate=1e-9), service=law)
    path = pq.Path(flow, [pq.Hop(pq.Model([job("a", 0, law), low]))])
    return path, 0, 3e-8, truth, 0.0, "close jobs of flow 'a'"


def storm():
    entries = json.loads((BENCHMARKS / "systems.json").read_text())
    (entry,) = (each for each in entries if each["name"] == "rare_storm")
    (row,) = (r for r in entry["rows"] if (r["class"], r["tail"]) == ("a", 1e-9))
    return model_from_dict(entry["model"]), "a", 1e-9, row["value"], 0.0, "bursts of class 'a'"


CASES = {
    "class": lambda: blocked(1e-9, pq.Exponential(mean=200)),
    **{kind: lambda law=law: blocked(0.2, law) for kind, law in LAWS.items()},
    "phase": storm,
    "met by a rare class": lambda: met_by(
        pq.MMPP(rates=[1e-7] * 2, generator=[[-0.01, 0.01], [0.01, -0.01]])
    ),
    "met by a rare batch": lambda: met_by(pq.Batch(rate=0.01, size=1000)),
    "a flow's close job": close,
    "before a buffer": lambda: stored("long_job_buffer", "long jobs of class 'l'"),
    "loss": lambda: stored("long_job_loss", "long jobs of class 'l'"),
    "two at a pool": lambda: stored("pool_two_long", "long jobs"),
    "batch at a later hop": lambda: stored("path_late_batch", "at hop 2"),
    "loss on a path": lambda: stored("path_batch_loss", "class 'h' at hop 1"),
}


def estimate(model, job_class, tail, **options):
    if tail is None:
        return quiet_loss(model, job_class, rng=1, **(options or {"rtol": 0.1}))
    return quiet_quantile(model, job_class, tail=tail, rng=1, **(options or {"rtol": 0.04}))


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.long
def test_forcing_finds_a_rare_input(kind):
    *question, truth, error, _ = CASES[kind]()
    found = estimate(*question)
    assert found.reliable and found.converged
    assert found.diagnostics["estimator"].endswith("splitting")
    assert abs(found.value - truth) < 4.5 * math.hypot(found.stderr, error)


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.long
def test_the_guard_names_an_input_that_the_plan_leaves_out(kind, monkeypatch):
    """No tilt is left either, since those find some rare inputs by themselves."""
    *question, _, _, named = CASES[kind]()
    planned = Sketch.planned

    def blind(sketch, onsets, keeps, shares):
        kept = [named not in each.name + sketch.where for each in sketch.rare]
        return planned(sketch, 0 * onsets, keeps, shares * kept)

    def heeding_only_that(tried, allowed):
        return unseen([each for each in tried if named in each[0]], allowed)

    monkeypatch.setattr(Sketch, "planned", blind)
    monkeypatch.setattr(guards, "unseen", heeding_only_that)
    monkeypatch.setattr(SplittingEstimator, "_suffices", lambda *_: True)
    found = estimate(*question, cycles=300)
    assert not found.reliable
    assert named in " ".join(found.diagnostics["problems"])


@pytest.mark.parametrize(
    ("family", "seed"),
    [(rare_second.giant_in_batch, 0), (rare_second.second_phase, 5), (rare_second.ring, 4)],
)
def test_an_input_that_comes_only_within_another_is_found(family, seed):
    cell = stored_cells({family: seed + 1})[seed]
    found = replace(cell, options=cell.options | {"max_seconds": 20}).estimate(0)
    assert found.reliable and found.converged
    assert abs(found.value - cell.truth) < 4.5 * found.stderr


def test_a_climb_of_a_few_long_jobs_is_followed_among_many_short_ones():
    """With checkpoints only by the count of events, it takes over thirty times as many."""
    model = pq.Model([job("a", 0.5, 1, 28), job("l", 10, 0.03, 7)])
    found = estimate(model, "a", None, rtol=0.1, max_seconds=20)
    assert found.reliable and found.converged and found.diagnostics["events"] < 3e7
    assert abs(found.value - Solution(model).loss(0)) < 4.5 * found.stderr


def test_a_buffer_that_fills_within_one_service_is_not_overshot():
    """With the likeliest tilts alone, it takes over five times as many events."""
    found = estimate(pq.Model([job("a", 0.02, 1, 5)]), "a", None, rtol=0.05, max_seconds=20)
    assert found.reliable and found.converged and found.diagnostics["events"] < 4e7
    assert abs(found.value - 0.98 * 0.02**6) < 4.5 * found.stderr


def test_a_batch_that_overfills_the_buffer_leaves_the_tilt_of_an_ordinary_loss():
    """That of the M/M/1 queue swaps its two rates."""
    batches = pq.Batch(rate=0.135, size=pq.Discrete(values=[1, 23], probs=[1 - 1e-12, 1e-12]))
    planner = PortPlanner(Layout(pq.Model([job("a", batches, 1, 11)]), 0, "loss"))
    planner.plan(1.0, 4e-11)
    tilts = [recipe.inflows[0].source.log_z for recipe in planner.sketches[0].recipes]
    assert min(abs(each + math.log(0.135)) for each in tilts) < 0.1


@pytest.mark.long
def test_one_job_may_cause_more_drops_than_there_is_memory_for():
    model = pq.Model([job("a", 0.3, 1, 20), job("l", 1e-16, pq.Deterministic(value=4e7))])
    found = quiet_loss(model, "a", rng=1, max_seconds=4)
    assert found.diagnostics["flags"][0] == "out_of_time"


def starved(plan):
    """Its copies are merged from the start."""
    return replace(plan, allowance=0.0, budget=1.0)


def test_a_run_whose_copies_were_merged_starts_again(monkeypatch):
    revised, spoiled = Planner.revised, []

    def once(*args):
        spoiled.append(revised(*args))
        return starved(spoiled[0]) if len(spoiled) == 1 else spoiled[-1]

    monkeypatch.setattr(Planner, "revised", once)
    model = pq.Model([job("a", EVEN, 1)])
    found = quiet_quantile(model, "a", tail=1e-9, rng=1, rtol=0.004, max_seconds=20)
    assert len(spoiled) > 1
    assert found.reliable and found.converged
    assert abs(found.value - math.log(1e9) / 0.7) < 4.5 * found.stderr


def test_a_run_of_a_fixed_length_is_flagged_if_its_copies_were_merged(monkeypatch):
    whole = SplittingEstimator._main_sample

    def main_sample(*args):
        sample = whole(*args)
        sample.plan = starved(sample.plan)
        return sample

    monkeypatch.setattr(SplittingEstimator, "_main_sample", main_sample)
    found = quiet_quantile(pq.Model([job("a", EVEN, 1)]), "a", tail=1e-6, rng=1, cycles=3000)
    assert "no time for all the copies" in " ".join(found.diagnostics["problems"])


def test_a_bound_on_a_loss_is_flagged_while_an_input_is_untried(monkeypatch):
    """Ordinary traffic loses 1e-31; the long jobs, which this plan leaves out, lose about 1e-9."""
    model = pq.Model([job("a", 0.3, 1, room=60), job("low", 1e-12, 1000)])
    planned = Sketch.planned
    monkeypatch.setattr(Sketch, "planned", lambda s, a, b, shares: planned(s, 0 * a, b, 0 * shares))
    monkeypatch.setattr(estimator, "_HOPELESS_EVENTS", 0)
    monkeypatch.setattr(PortPlanner, "log_bound", lambda *_: -80.0)
    found = quiet_loss(model, "a", rng=1, max_seconds=20)
    assert found.diagnostics["upper_bound"]
    assert not found.reliable
    assert "met too few of the long jobs" in " ".join(found.diagnostics["problems"])


def test_each_quantile_of_a_call_is_judged_by_its_own_plan():
    model, name, *_ = CASES["component"]()
    found = pq.quantiles(model, tail=[1e-3, 1e-10], classes=[name], rng=1, rtol=0.05)
    assert [each.diagnostics["problems"] for each in found] == [[], []]


def test_plain_replicas_outlast_a_rare_long_job():
    """The flows come last, and only their short jobs are in the way of class a."""
    seldom_long = pq.HyperExponential(probs=[0.9985, 0.0015], means=[0.8, 60])
    above = [job("h", 0.1, seldom_long), job("a", 0.1, pq.Deterministic(value=1))]
    flows = job("l", pq.Periodic(period=700, flows=16), pq.Deterministic(value=1e-6))
    truth = pq.exact.quantile(pq.Model(above), "a", tail=3e-3)
    found = pq.quantile(pq.Model([*above, flows]), "a", tail=3e-3, method="naive", rng=1, rtol=0.02)
    assert abs(found.value - truth) < 4.5 * found.stderr


@settings(max_examples=25)
@given(chance=st.floats(1e-12, 1e-3), size=st.floats(20, 1e4), tail=st.floats(1e-10, 1e-3))
def test_an_atom_is_listed_unless_it_cannot_matter(chance, size, tail):
    law = pq.Discrete(values=[1, size], probs=[1 - chance, chance])
    model = pq.Model([job("a", 0.3, pq.Deterministic(value=1)), job("low", 0.01, law)])
    listed = [
        each
        for each in plain_inputs(Layout(model, 0, "response"), 10.0, tail)
        if (each.lane, each.kind) == (1, Kind.SIZE) and each.low > 1
    ]
    blocking = 0.01 * chance * size  # The share of the time for which it is in service.
    if listed:
        assert sum(each.influence for each in listed) >= blocking
    else:
        assert blocking < 1e-3 * tail


@settings(max_examples=20)
@given(cv=st.floats(0.5, 4), place=st.floats(0, 1), knee=st.floats(0.3, 1.5))
def test_the_mean_of_a_control_is_that_of_the_true_law(cv, place, knee):
    law, sigma = pq.LogNormal(mean=1, cv=cv), math.sqrt(math.log1p(cv * cv))
    layout = Layout(pq.Model([job("a", 0.1, law)]), 0, "response")
    found = bands(layout.cut(0, 1e4).whole, 1.5, 1e-9)[1:-1]
    band = found[int(place * (len(found) - 1))]
    size, mean = band.excess(knee * band.mean)
    if size == math.inf:
        assert mean == 0 and knee * band.mean >= band.high
        return
    judge = stats.lognorm(sigma, scale=math.exp(-sigma * sigma / 2))
    truth = judge.expect(lambda x: x - size, lb=max(size, band.low), ub=band.high, epsabs=0)
    assert mean * band.probability == pytest.approx(truth, rel=1e-6)


def test_controls_narrow_an_interval_that_giants_make(monkeypatch):
    model, name, tail, truth, *_ = CASES["band"]()
    found = estimate(model, name, tail, cycles=3000)
    monkeypatch.setattr(TUNING, "giants", 0.0)
    bare = estimate(model, name, tail, cycles=3000)
    assert abs(found.value - truth) < 4.5 * found.stderr
    assert found.stderr < 0.7 * bare.stderr


def test_the_guard_discounts_a_giant_that_no_job_has_met(monkeypatch):
    """With controls, nothing is forced on top of a giant."""
    monkeypatch.setattr(Sketch, "control", lambda self, *_: setattr(self, "controlled", 1e-6))
    monkeypatch.setattr(SplittingEstimator, "_suffices", lambda *_: True)
    *question, _, _, named = CASES["met by a rare batch"]()
    found = estimate(*question, cycles=100)
    assert named in " ".join(found.diagnostics["problems"])


def test_what_many_rare_classes_leave_off_the_list_does_not_add_up():
    rate, mean, tail = 1e-11, 100.0, 1e-8
    model = pq.Model([job("a", 0.3, 1), *(job(f"r{i}", rate, mean) for i in range(40))])
    inputs = plain_inputs(Layout(model, 0, "response"), 120.0, tail)
    top = max(each.band.high for each in inputs if each.lane == 1)
    blocking = 40 * rate * (top + mean) * math.exp(-top / mean)
    assert 1e-4 < blocking / tail < 0.003


def test_a_score_that_only_strays_pass_does_not_hold_up_a_run():
    """But for the flow's close jobs, nothing here makes a wait that the scores can see."""
    law = pq.Deterministic(value=50)
    hop = pq.Hop(pq.Model([job("a", 0, law), job("low", 0.1, 0.1)]))
    path = pq.Path(pq.Flow("a", arrivals=pq.Poisson(rate=1e-9), service=law), [hop])
    found = estimate(path, 0, 3e-8, rtol=0.1, max_seconds=20)
    assert found.reliable and found.converged
    assert abs(found.value - 70) < 4.5 * found.stderr
