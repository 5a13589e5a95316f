"""Several sources in one class, against the same traffic as one source, and against NumPy."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq
from pqtail._estimate import quiet_loss, quiet_quantile

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from source_models import MIXED_ROWS, mixed_port, plain_quantile, taken_apart, unlike_sources

SIZES = pq.Discrete(values=[0.3, 1, 4], probs=[0.6, 0.3, 0.1])
UNIT = pq.Exponential(mean=1)


def job(name, arrivals, service=SIZES, **limits):
    arrivals = pq.Poisson(rate=arrivals) if isinstance(arrivals, int | float) else arrivals
    return pq.JobClass(name, arrivals=arrivals, service=service, **limits)


def agrees(estimate, truth, error=0.0):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * np.hypot(estimate.stderr, error))


@pytest.mark.parametrize("name", "abc")
def test_at_a_far_tail_under_strict_priority(name):
    model = pq.Model([job(each, 0.2) for each in "abc"])
    found = quiet_quantile(taken_apart(model), name, tail=1e-9, rtol=0.02, rng=1)
    agrees(found, pq.exact.quantile(model, name, tail=1e-9))


@pytest.mark.parametrize(
    "rare",
    [
        job("a", 0.4, pq.Discrete(values=[1, 300], probs=[1 - 1e-11, 1e-11])),
        job("a", pq.Batch(rate=0.4, size=pq.Discrete(values=[1, 200], probs=[1 - 1e-11, 1e-11]))),
        job("a", pq.MMPP(rates=[0.4, 1.5], generator=[[-1e-9, 1e-9], [0.02, -0.02]]), UNIT),
    ],
    ids=["sizes", "batches", "bursts"],
)
def test_a_rare_source_makes_the_tail(rare):
    asked = {"tail": 1e-9, "rtol": 0.05, "rng": 1}
    truth = quiet_quantile(pq.Model([rare]), 0, **asked)
    assert truth.value > 1.5 * pq.exact.quantile(pq.Model([job("a", 0.4, UNIT)]), 0, tail=1e-9)
    agrees(quiet_quantile(taken_apart(pq.Model([rare])), 0, **asked), truth.value, truth.stderr)


BURSTY = job("b", pq.MMPP(rates=[0.1, 0.5], generator=[[-0.1, 0.1], [0.2, -0.2]]))
PAIR, SHARES = [job("a", 0.35), BURSTY], {"a": 2, "b": 1}
MODELS = {
    "preemptive": pq.Model(PAIR[::-1], pq.PreemptivePriority()),
    "DRR": pq.Model(PAIR, pq.DRR(quanta=SHARES)),
    "WFQ": pq.Model(PAIR, pq.WFQ(weights=SHARES)),
    "WRR": pq.Model(PAIR, pq.WRR(weights=SHARES)),
    "pool": pq.Model([job("a", 2), BURSTY], servers=3),
    "ring": pq.Model(PAIR, tx_ring=3),
    "periodic": pq.Model([job("a", pq.Periodic(period=40, flows=8, burst=2)), BURSTY]),
    "patience": pq.Model([job("a", 0.6, patience=pq.Exponential(mean=9)), BURSTY]),
    "path": pq.Path(
        pq.Flow("a", arrivals=pq.Poisson(rate=0.1), service=UNIT), [pq.Hop(pq.Model(PAIR))] * 2
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_beside_every_other_part(name):
    asked = {"tail": 1e-4, "rtol": 0.03, "rng": 1}
    truth = quiet_quantile(MODELS[name], "a", **asked)
    agrees(quiet_quantile(taken_apart(MODELS[name]), "a", **asked), truth.value, truth.stderr)


@pytest.mark.parametrize("buffer", [pq.Buffer(jobs=20), pq.Buffer(work=25)], ids=["jobs", "work"])
def test_the_sources_share_one_buffer(buffer):
    model = pq.Model([BURSTY, job("a", 0.35, buffer=buffer)])
    truth = quiet_loss(model, "a", rtol=0.1, rng=1)
    agrees(quiet_loss(taken_apart(model), "a", rtol=0.1, rng=1), truth.value, truth.stderr)


@pytest.mark.parametrize("row", MIXED_ROWS)
def test_sizes_that_go_with_their_source(row):
    job_class, tail, truth, error = row
    agrees(quiet_quantile(mixed_port(), job_class, tail=tail, rtol=0.03, rng=1), truth, error)


@pytest.mark.parametrize("seed", range(3))
def test_sources_of_unlike_kinds(seed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    sources = unlike_sources(seed)
    model = pq.Model([pq.JobClass("a", sources=sources)])
    found = quiet_quantile(model, 0, tail=0.01, rtol=0.03, rng=1)
    agrees(found, *plain_quantile(sources, 0.01, 200))


def test_a_trace_may_be_a_source():
    calls = pq.Source(arrivals=pq.Poisson(rate=0.5), service=UNIT)
    trace = pq.Trace(times=9.0 * np.arange(3000), durations=np.full(3000, 2.0))
    flow = pq.Source(arrivals=pq.Periodic(period=9), service=pq.Deterministic(value=2))
    truth, found = (
        pq.quantile(
            pq.Model([pq.JobClass("a", sources=[calls, other])]), 0, p=0.99, rtol=0.05, rng=1
        )
        for other in (flow, pq.Source(trace=trace))
    )
    agrees(found, truth.value, truth.stderr)
    assert found.data_ci.low < found.value < found.data_ci.high < 2 * found.value


def test_explain_gives_a_class_the_work_of_all_its_sources():
    model = replace(MODELS["ring"], tx_ring=0)
    whole, parts = (
        pq.explain(m, "b", p=0.999, rtol=0.05, rng=1) for m in (model, taken_apart(model))
    )
    one, other = whole.later_arrivals["a"], parts.later_arrivals["a"]
    assert other.value == pytest.approx(one.value, abs=4.5 * np.hypot(one.stderr, other.stderr))


def test_the_sizes_of_jobs_that_only_fill_a_buffer_do_not_weigh_on_its_loss():
    """Half of this loss is an ordinary climb, which a rare class would otherwise hide."""
    room = pq.Buffer(jobs=15)
    rare = job("rare", 2e-13, pq.Exponential(mean=500))
    whole = pq.Model([rare, job("a", 0.22, UNIT, buffer=room)])
    halves = [pq.Source(arrivals=pq.Poisson(rate=0.11), service=UNIT)] * 2
    apart = pq.Model([rare, pq.JobClass("a", sources=halves, buffer=room)])
    truth, found = (
        quiet_loss(each, 1, rtol=0.05, rng=1, max_seconds=10) for each in (whole, apart)
    )
    agrees(found, truth.value, truth.stderr)
