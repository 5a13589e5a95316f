"""The judges of the study of rare inputs, against other solutions; and its stored figures."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import pqtail as pq

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import rare
    import rare_cases
    import rare_models
    import rare_second
    import truth
    from markov_buffers import Solution, ring_quantile
    from modulated import modulated_quantile
    from random_paths import jackson_path, jackson_quantile
    from rare_forms import job
    from rare_solvers import Chain, LoneJob, Transform

FAMILIES = rare_models.FAMILIES | rare_second.FAMILIES
ROWS = {cell.name: cell for cell in rare.row_cells()}


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("long_job_loss", Chain),
        ("long_job_buffer", Chain),
        ("pool_two_long", Chain),
        ("pool_mixture_loss", Chain),
        ("slow_phase_loss", Chain),
        ("path_late_batch", Transform),
        ("path_late_mixture", Transform),
    ],
)
def test_reference_rows(name, solver):
    cell = ROWS[name]
    target = cell.model.classes[cell.job_class].name
    solved = solver(cell.model, target, cell.options.get("metric", "wait"), cell.tail or cell.truth)
    assert (solved.quantile() if cell.tail else solved.loss()) == pytest.approx(cell.truth, 2e-4)


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_the_chain_of_a_mixture_against_the_formula(metric):
    law = pq.HyperExponential(probs=[1 - 1e-7, 1e-7], means=[1, 15])
    model = pq.Model([job("a", 0.3, law)])
    expected = pq.exact.quantile(model, "a", tail=1e-8, metric=metric)
    assert Chain(model, "a", metric, 1e-8).quantile() == pytest.approx(expected, 2e-4)


def test_the_chain_of_a_ring_against_its_closed_form():
    model = pq.Model([job("a", 0.2, 1), job("l", 0.1, 1)], tx_ring=2)
    expected = ring_quantile(0.2, 0.1, 2, 1e-6)
    assert Chain(model, "a", "response", 1e-6).quantile() == pytest.approx(expected, 2e-4)


def test_the_chain_counts_every_job_of_a_batch():
    batches = pq.Batch(rate=0.1, size=pq.Discrete(values=[1, 12], probs=[0.999, 0.001]))
    model = pq.Model([job("a", batches, 1, 10), job("l", 0.3, 0.5, 3)])
    expected = Solution(model).quantile(0, 1e-4, "wait")
    assert Chain(model, "a", "wait", 1e-4).quantile() == pytest.approx(expected, 2e-4)


def test_the_chain_of_a_rare_phase_against_the_matrix_solution():
    rates, generator = [0.3, 1.2], [[-1e-9, 1e-9], [0.02, -0.02]]
    model = pq.Model([job("a", pq.MMPP(rates=rates, generator=generator), 1)])
    expected = modulated_quantile(rates, generator, 1e-8)
    assert Chain(model, "a", "response", 1e-8).quantile() == pytest.approx(expected, 2e-4)


@pytest.mark.parametrize("scheduler", [pq.StrictPriority(), pq.PreemptivePriority()])
def test_the_transform_of_batches_against_the_other_one(scheduler):
    batches = pq.Batch(rate=0.2, size=pq.Discrete(values=[1, 30], probs=[1 - 1e-6, 1e-6]))
    model = pq.Model([job("h", batches, 1), job("a", batches, 0.5), job("l", 0.1, 2)], scheduler)
    expected = truth.precise_tail(model, "a", 60.0, terms=30)
    assert Transform(model, "a", "response", 1e-8).tail(60.0) == pytest.approx(expected, 1e-6)


def test_the_transform_of_a_jackson_path():
    path = jackson_path(0.2, [0.5, 0.3, 0.6])
    found = Transform(path, "a", "response", 1e-9).tail(jackson_quantile(path, 1e-9))
    assert found == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_a_lone_packet_keeps_its_size():
    idle = {"name": "a", "arrivals": pq.Poisson(rate=0), "size": pq.IMIX}
    hops = [pq.Hop(pq.Model.from_link(rate, [idle])) for rate in ("8 Gbit/s", "4 Gbit/s")]
    flow = pq.Flow("a", arrivals=pq.Poisson(rate=1e-7), size=pq.Exponential(mean=1000))
    found = LoneJob(pq.Path(flow, hops), "a", "response", 1e-6).tail(30.0)
    assert found == pytest.approx(math.exp(-10), 1e-6)


def test_every_case_is_stored():
    names = [f"{family.__name__} {seed}" for family, n in FAMILIES.items() for seed in range(n)]
    assert sorted(json.loads(rare_cases.STORE.read_text())) == sorted(names)
    assert len(rare_models.cells()) >= 250 and len(rare_second.cells()) >= 100


@pytest.mark.parametrize(
    "family",
    [rare_models.component, rare_models.pool_loss, rare_second.crowd, rare_second.far_bin],
)
def test_the_stored_figures_are_those_of_the_generator(family):
    stored = json.loads(rare_cases.STORE.read_text())[f"{family.__name__} 1"]
    assert rare_cases.solve(family, 1) == pytest.approx(stored, rel=1e-4, abs=0)


def test_a_run_is_judged_in_half_widths_and_a_crash_is_counted():
    model = pq.Model([job("a", 0.5, 1)])
    cell = rare_cases.cell_of("easy", rare_cases.Case(model, 1.0, 1e-6))
    right = replace(cell, truth=pq.exact.quantile(model, 0, tail=1e-6))
    assert rare.attempt(cell, 0).wrong and not rare.attempt(right, 0).wrong
    assert "ModelError" in rare.attempt(replace(cell, tail=2.0), 0).crash
