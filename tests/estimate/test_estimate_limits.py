"""Estimates with buckets, WRED and a shared memory, against closed forms and Markov chains."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._estimate import quiet_quantile
from pqtail._methods.splitting.tuning import TUNING

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import limit_models
    from buffers import stored_cells

FIXED = pq.Deterministic(value=1)


def assert_holds(found, truth, error=0.0):
    assert found.reliable
    assert found.converged
    assert abs(found.value - truth) < 4.5 * (found.stderr**2 + error**2) ** 0.5 < 0.6 * truth


def check(cell, **options):
    found = replace(cell, options=cell.options | {"rtol": 0.03 if cell.tail else 0.15} | options)
    assert_holds(found.estimate(0), cell.truth, cell.error)


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((limit_models.lone_shaper, seed) for seed in (0, 1, 3, 5)),
        *((limit_models.shaped_port, seed) for seed in (1, 3)),
        *((limit_models.lone_policer, seed) for seed in (0, 2, 3)),
        *((limit_models.rare_giants, seed) for seed in (0, 1)),
    ],
)
def test_a_bucket_against_its_closed_form(make, seed):
    (cell,) = make(seed)
    check(cell)


def test_a_giant_that_uses_up_the_tokens_is_not_found_without_forcing(monkeypatch):
    (cell,) = limit_models.rare_giants(1)
    monkeypatch.setattr(TUNING, "forcing", 0.0)
    found = replace(cell, options=cell.options | {"max_seconds": 0.5}).estimate(0)
    assert not found.reliable


ROWS = {(c.name, c.job_class, c.tail): c for c in stored_cells("limits")}


@pytest.mark.parametrize(
    "row",
    [
        ("wred_chain", 1, None),
        ("wred_chain", 1, 1e-9),
        ("memory_chain", 1, None),
        ("shaped_wan", 0, 1e-4),
        ("shaped_wan", 2, None),
        ("shaped_priority", 1, 1e-4),
        ("shaped_priority", 2, 1e-4),
        ("memory_port", 2, None),
    ],
    ids=str,
)
def test_a_reference_row(row):
    check(ROWS[row])


def lone(load=0.5, law=FIXED, **parts):
    return pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=load), service=law, **parts)])


@pytest.mark.parametrize(("load", "method"), [(0.9, "naive"), (0.4, "auto")])
def test_a_loss_is_split_by_its_causes(load, method):
    """One class of exponential jobs is a chain of births and deaths."""
    wred = pq.WRED(min="4 jobs", max="14 jobs", probability=0.5)
    model = lone(load, pq.Exponential(mean=1), wred=wred, buffer=pq.Buffer(jobs=8))
    early = [0, *(0.05 * max(waiting - 4, 0) for waiting in range(9))]
    law = [1.0]
    for chance in early[:-1]:
        law.append(law[-1] * load * (1 - chance))
    by_wred = sum(p * chance for p, chance in zip(law, early, strict=True)) / sum(law)
    wanted = {"wred": by_wred, "buffer": law[-1] * (1 - early[-1]) / sum(law)}
    found = pq.loss_probability(model, "a", rtol=0.02, method=method, rng=1)
    assert_holds(found, sum(wanted.values()))
    assert found.causes == pytest.approx(wanted, rel=0.1)
    assert pq.load_results(found.to_json()).causes == found.causes
    assert found.to_pandas()["by_wred"][0] == found.causes["wred"]
    assert "Traffic does not react to loss" in " ".join(str(found).split())


def test_a_policer_that_is_outrun_drops_the_excess():
    """With so deep a bucket, it is all but never full; but it starts so."""
    model = lone(1.5, policer=pq.Policer(rate=0.6, burst=300))
    found = pq.loss_probability(model, "a", rtol=0.005, rng=1)
    assert_holds(found, 0.6)
    assert found.causes.keys() == {"policer"}


def test_an_outrun_shaper_is_a_slower_server_with_the_same_buffer():
    """The job that waits for tokens takes room, as the slower server holds the one before."""
    shaper, exponential = pq.Shaper(rate=0.25, burst=0, debt=True), pq.Exponential(mean=0.25)
    model = lone(1.2, exponential, shaper=shaper, buffer=pq.Buffer(jobs=5))
    assert_holds(pq.loss_probability(model, "a", rng=1), 0.2 * 1.2**6 / (1.2**7 - 1))


def test_periodic_flows_behind_a_shaper():
    flows = pq.JobClass("a", arrivals=pq.Periodic(period=50, flows=30), service=FIXED)
    truth = pq.exact.quantile(pq.Model([flows]), 0, tail=1e-6, metric="wait")
    quick = replace(flows, service=pq.Deterministic(value=0.01))
    model = pq.Model([quick], shaper=pq.Shaper(rate=0.01, burst=0.03, debt=True))
    assert_holds(quiet_quantile(model, 0, tail=1e-6, metric="wait", rtol=0.03, rng=1), truth - 3)


def test_a_trace_is_played_through_its_policer():
    """Of each four jobs at once, the bucket covers two."""
    times = [10 * (i // 4) for i in range(400)]
    trace = pq.Trace(times=times, durations=[1] * 400)
    model = pq.Model([pq.JobClass("a", trace=trace, policer=pq.Policer(rate=0.5, burst=2))])
    found = pq.loss_probability(model, "a", rng=1)
    assert found.value == pytest.approx(0.5, abs=0.006)
    assert found.causes == {"policer": found.value}


@pytest.mark.parametrize("make", [limit_models.lone_shaper, limit_models.lone_policer])
def test_a_hop_of_a_path(make):
    (cell,) = make(4 if make is limit_models.lone_shaper else 6)
    classes = list(cell.model.classes)
    own = classes[cell.job_class]
    half = own.arrivals._scaled(0.5)
    classes[cell.job_class] = replace(own, arrivals=half)
    hop = pq.Hop(replace(cell.model, classes=classes))
    path = pq.Path(pq.Flow(own.name, arrivals=half, service=own.service), [hop])
    check(replace(cell, model=path, job_class=0))


def test_explain_shows_the_wait_for_tokens():
    """A lone class that is held back is served for the shaper's share of its wait."""
    model = lone(0.07, shaper=pq.Shaper(rate=0.1, burst=3))
    why = pq.explain(model, "a", tail=1e-6, metric="wait", rtol=0.02, rng=1)
    assert why.tokens.value / why.mean_delay.value == pytest.approx(0.9, abs=0.01)
    assert "waiting for tokens" in str(why)
    assert pq.load_results(why.to_json()) == why
    assert pq.explain(lone(), "a", tail=0.01, rtol=0.1, rng=1).tokens is None


def test_others_service_counts_as_a_wait_for_tokens_while_the_gate_is_shut():
    shaped = lone(0.007, shaper=pq.Shaper(rate=0.01, burst=2)).classes[0]
    other = replace(lone(0.5).classes[0], name="b")
    why = pq.explain(pq.Model([shaped, other]), "a", tail=1e-3, rtol=0.05, rng=1)
    assert why.tokens.value / why.mean_delay.value > 0.97
