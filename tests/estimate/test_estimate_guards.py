"""Each reason to distrust a run, on a run that has it; and what a run says when time ends."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import reference

import pqtail as pq
from pqtail._methods.splitting.port import PortPlanner
from pqtail._run.chunks import run_chunk
from pqtail._run.curve import cycle_curve
from pqtail._run.sample import Sample, Streams
from pqtail._sampling.layout import Layout

UNIT = pq.Exponential(mean=1)
STORM = pq.MMPP(rates=[0.2, 1.5], generator=[[-1e-6, 1e-6], [0.1, -0.1]])


def lone(arrivals, law=UNIT):
    return pq.Model([pq.JobClass("a", arrivals=arrivals, service=law)])


def test_a_plain_run_that_has_met_no_storm_is_flagged():
    with pytest.warns(pq.AccuracyWarning, match="of the bursts of class 'a'"):
        found = pq.quantile(lone(STORM), 0, tail=2e-3, method="naive", cycles=100_000, rng=1)
    assert not found.reliable and len(found.diagnostics["problems"]) == 1


def test_a_splitting_run_that_spans_too_few_slow_bursts_is_flagged():
    slow = pq.MMPP(rates=[0.3, 0.32], generator=[[-2e-5, 2e-5], [2e-5, -2e-5]])
    with pytest.warns(pq.AccuracyWarning, match="too few of the bursts of class 'a'"):
        assert not pq.quantile(lone(slow), 0, tail=1e-6, cycles=2000, rng=1).reliable


def test_a_run_that_has_met_too_few_giant_jobs_is_flagged():
    model = lone(pq.OnOff(rate=0.3, mean_on=5, mean_off=5), pq.Pareto(shape=3, mean=1))
    with pytest.warns(pq.AccuracyWarning, match="too few of the long jobs of class 'a'"):
        assert not pq.quantile(model, 0, tail=1e-6, cycles=4, rng=1).reliable


def as_bursts(shape):
    """Poisson arrivals that no shortcut knows for such, and the model that says so."""
    even = pq.MMPP(rates=[0.02, 0.02], generator=[[-1, 1], [1, -1]])
    law = pq.Pareto(shape=shape, mean=1)
    return lone(even, law), lone(pq.Poisson(rate=0.02), law)


@pytest.mark.parametrize("shape", [1.4, 2.5])
def test_a_heavy_tail_is_answered_if_its_giants_are_in_reach(shape):
    model, poisson = as_bursts(shape)
    found = pq.quantile(model, 0, tail=0.02, rtol=0.1, rng=1)
    assert abs(found.value - pq.exact.quantile(poisson, 0, tail=0.02)) < 4 * found.stderr


def test_giants_that_outlast_any_run_are_flagged():
    with pytest.warns(pq.AccuracyWarning, match="can last for longer than any run"):
        found = pq.quantile(as_bursts(1.05)[0], 0, tail=0.05, cycles=1000, rng=1)
    assert not found.reliable


def test_the_intervals_of_splitting_allow_for_the_error_of_their_variance():
    plan = PortPlanner(Layout(reference.model("drr"), 2, "response")).plan(60, 1e-6)
    sample = Sample(Streams(1, 0), plan, [np.array([60.0])], 0.0)
    for each in sample.grow_to(300):
        for task in each.tasks():
            sample.absorb(run_chunk(task, lambda: False))
    bare = cycle_curve(sample.levels[0], 0.0, sample.sums)
    widened = sample.curve().relative_error[0] / bare.relative_error[0]
    assert widened == pytest.approx(math.sqrt(1 + 1 / math.sqrt(bare.freedom[0])))
    assert widened > 1.02


def test_a_run_that_ends_early_says_about_how_long_it_needs():
    with pytest.warns(pq.AccuracyWarning, match=r"about [\d.e+]+ s are needed") as caught:
        found = pq.quantile(reference.model("drr"), 2, tail=1e-6, rtol=1e-5, max_seconds=2, rng=1)
    needed = float(re.search(r"about (\S+) s", str(caught[0].message))[1])
    assert found.diagnostics["seconds_needed"] == needed
    # The width falls as the square root of the time.
    assert 0.5 < needed / (2 * ((found.ci.high - found.value) / found.value / 1e-5) ** 2) < 2


def test_a_call_with_no_time_has_no_estimates():
    with pytest.warns(pq.AccuracyWarning, match="no estimate"):
        table = pq.quantiles(reference.model("drr"), p=[0.9, 0.99], max_seconds=1e-9, rng=1)
    assert not any(estimate._has_run for estimate in table)


def test_progress_names_each_class_and_does_not_stand_at_0():
    seen = []
    pq.quantiles(reference.model("drr"), tail=1e-6, rtol=0.002, progress=seen.append, rng=1)
    assert {progress.job_class for progress in seen} <= {"class0", "class1", "class2"}
    assert seen[-1].fraction == 1
    assert seen[len(seen) // 2].fraction > 0


class Clockwork(pq.Poisson):
    pass


class Lottery(pq.StrictPriority):
    pass


class Triangle(pq.Exponential):
    pass


@pytest.mark.parametrize("method", ["auto", "ce", "naive"])
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (lone(Clockwork(rate=0.5)), "Clockwork"),
        (lone(pq.Poisson(rate=0.5), Triangle(mean=1)), "Triangle"),
        (replace(lone(pq.Poisson(rate=0.5)), scheduler=Lottery()), "Lottery"),
    ],
)
def test_a_part_that_no_sampler_knows_is_refused(model, name, method):
    with pytest.raises(pq.UnsupportedModelError, match=name):
        pq.quantile(model, 0, 0.99, method=method)
