"""The Markov-chain judge in benchmarks/, against formulas, reference figures and the twin."""

import json
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import model_from_dict

ROOT = Path(__file__).parents[2]
with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import markov
    import markov_buffers
    import markov_rules
    import random_models

TWO = pq.Model.from_rates([0.1, 0.15], [0.7, 1])


def entries(file):
    found = json.loads((ROOT / "benchmarks" / file).read_text())
    return {entry["name"]: entry for entry in found}


def assert_rows(entry):
    solution = markov.Solution(model_from_dict(entry["model"]))
    for row in entry["rows"]:
        value = solution.quantile(row["class"], row["tail"], row["metric"])
        assert value == pytest.approx(row["value"], rel=markov.RTOL)


def assert_exact(model, tail):
    solution = markov.Solution(model, tail)
    for k in range(len(model.classes)):
        for metric in ("response", "wait"):
            t = pq.exact.quantile(model, k, tail=tail, metric=metric)
            assert solution.quantile(k, tail, metric) == pytest.approx(t, rel=markov.RTOL)
            assert solution.tail(k, t, metric) == pytest.approx(tail, rel=10 * markov.RTOL)


@settings(max_examples=4)
@given(st.floats(0.02, 0.25), st.floats(0.02, 0.25), st.floats(0.5, 2), st.booleans())
def test_priority_agrees_with_the_formulas(high, low, speed, preemptive):
    scheduler = pq.PreemptivePriority() if preemptive else pq.StrictPriority()
    assert_exact(pq.Model.from_rates([high * speed, low], [speed, 1], scheduler=scheduler), 1e-10)


@pytest.mark.parametrize("scheduler", [pq.StrictPriority(), pq.PreemptivePriority()])
def test_three_classes_agree_with_the_formulas(scheduler):
    assert_exact(pq.Model.from_rates([0.1, 0.05, 0.1], [1, 0.8, 1.2], scheduler=scheduler), 1e-6)


def test_batches_agree_with_their_transform():
    truth = runpy.run_path(str(ROOT / "benchmarks/truth.py"))
    batches = pq.Batch(rate=0.15, size=pq.Discrete(values=[1, 4], probs=[0.7, 0.3]))
    model = pq.Model([replace(each, arrivals=batches) for each in TWO.classes])
    expected = truth["precise_tail"](model, 1, 60, terms=22)
    assert markov.Solution(model, 1e-6).tail(1, 60) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["wrr_skew", "rare_storm"])
def test_reference_rows(name):
    assert_rows(entries("systems.json")[name])


@given(st.lists(st.integers(1, 4), min_size=3, max_size=3), st.integers(0, 3), st.integers(0, 999))
def test_the_rules_serve_jobs_in_the_order_of_the_twin(weights, strict, seed):
    twin = runpy.run_path(str(ROOT / "tests/core/twin.py"))
    shares = {k: weight for k, weight in enumerate(weights) if k != strict}
    rules = markov_rules.Rules(
        pq.Model.from_rates([0.1] * 3, [1] * 3, scheduler=pq.WRR(weights=shares))
    )
    rng = np.random.default_rng(seed)
    # The twin takes the lowest lane first, so a strict class goes in lane -1.
    jobs = [
        twin["Job"](time, k if k in shares else -1, rng.exponential())
        for time, k in zip(rng.exponential(size=80).cumsum(), rng.integers(3, size=80), strict=True)
    ]
    twin["serve"](jobs, "wrr", shares)
    events = [(job.arrival, True, job.lane) for job in jobs]
    events += [(job.end, False, job.lane) for job in jobs]
    state = markov_rules.Control(), (0, 0, 0)
    for _, arrives, lane in sorted(events):
        k = strict if lane < 0 else int(lane)
        assert arrives or state[0].started == (k,)
        state = rules.arrive(*state, k, 1) if arrives else rules.finish(*state)


def test_the_stored_truths_are_those_of_the_random_models():
    stored = entries("markov_truths.json")
    assert len(stored) == markov.MODELS
    for name, entry in stored.items():
        model, drawn = model_from_dict(entry["model"]), random_models.markov(int(name[7:]))
        assert model.scheduler == drawn.scheduler
        assert [c.load for c in model.classes] == pytest.approx([c.load for c in drawn.classes])
    assert_rows(stored["markov_1"])


def test_a_wait_that_is_mostly_zero():
    solution = markov.Solution(TWO, 1e-3)
    assert solution.tail(0, 0, "wait") == pytest.approx(TWO.load)
    assert solution.quantile(0, 0.5, "wait") == 0


def test_it_raises_where_the_truncation_matters():
    solution = markov.Solution(TWO, 1e-3)
    for tail in (1e-6, 1e-30):
        with pytest.raises(ArithmeticError, match="truncation"):
            solution.quantile(1, tail)
    with pytest.raises(ArithmeticError, match="truncation"):
        solution.tail(1, 50)


def test_it_refuses_what_it_cannot_solve():
    with pytest.raises(markov.TooLargeError):
        markov.Solution(TWO, work=1e4)
    with pytest.raises(ValueError, match="WFQ"):
        markov.Solution(replace(TWO, scheduler=pq.WFQ(weights={0: 1, 1: 1})))
    with pytest.raises(ValueError, match="exponential"):
        markov.Solution(
            pq.Model([replace(c, service=pq.Deterministic(value=1)) for c in TWO.classes])
        )


def test_the_finite_chain_agrees_with_the_reference_figures():
    entries = json.loads((ROOT / "benchmarks" / "systems.json").read_text())
    (entry,) = (each for each in entries if each["name"] == "buffer_two")
    solution = markov_buffers.Solution(model_from_dict(entry["model"]))
    for row in entry["rows"]:
        k = "ab".index(row["class"])
        found = solution.quantile(k, row["tail"]) if "tail" in row else solution.loss(k)
        assert found == pytest.approx(row["value"], rel=2e-6)


def test_the_ring_s_formula_without_a_ring_is_strict_priority():
    truth = pq.exact.quantile(pq.Model.from_rates([0.1, 0.2], [1, 1]), 0, tail=1e-9)
    assert markov_buffers.ring_quantile(0.1, 0.2, 0, 1e-9) == pytest.approx(truth, rel=1e-7)
