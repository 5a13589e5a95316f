"""The split of long delays."""

import math

import numpy as np
import pytest
import reference
from scipy.integrate import quad

import pqtail as pq


def causes(found):
    return [
        found.in_service,
        found.own_service,
        *found.backlog.values(),
        *found.later_arrivals.values(),
    ]


def assert_near(share, truth, error=0.0):
    assert abs(share.value - truth) < 4.2 * math.hypot(share.stderr, error)


def test_the_paper_s_table_1():
    found = pq.explain(reference.model("blocking"), 0, 0.999, rng=1)
    assert found.reliable and found.converged
    # From 2e7 plain cycles, of which about 10,000 held a long delay.
    assert_near(found.served_before["class0"], 0.111, 0.003)
    assert_near(found.served_before["class1"], 0.888, 0.003)
    assert found.later_arrivals["class0"].value == found.backlog["class1"].value == 0


def test_under_preemption_the_lower_class_is_never_the_cause():
    found = pq.explain(reference.model("blocking_preemptive"), 0, 0.999, rtol=0.01, rng=1)
    assert found.backlog["class1"].value == found.later_arrivals["class1"].value == 0
    assert_near(found.mean_delay, (math.log(1000) + 1) / 1.8)


def test_the_split_of_an_mm1_queue():
    """Given a response r, the jobs ahead are Poisson(load r) and cut it into equal parts."""
    load, level = 0.5, 2 * math.log(1e6)
    found = pq.explain(
        pq.Model.from_rates(arrival_rates=[load], service_rates=[1]), 0, tail=1e-6, rng=1
    )
    own = quad(
        lambda r: -np.expm1(-load * r) / load * math.exp((level - r) / 2) / 2, level, np.inf
    )[0]
    assert_near(found.mean_delay, level + 2)
    assert_near(found.own_service, own)
    assert_near(found.in_service, own)
    assert_near(found.backlog["class0"], level + 2 - 2 * own)


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_the_parts_add_up_to_the_exact_mean_of_the_long_delays(metric):
    model = reference.model("load_095")
    found = pq.explain(model, 1, tail=1e-4, metric=metric, rtol=0.02, rng=1)
    level = pq.exact.quantile(model, 1, tail=1e-4, metric=metric)
    beyond = quad(
        lambda t: pq.exact.tail_probability(model, 1, t, metric=metric) / 1e-4, level, 3 * level
    )
    assert_near(found.mean_delay, level + beyond[0])
    assert sum(share.value for share in causes(found)) == pytest.approx(found.mean_delay.value)
    assert sum(share.value for share in found.served_before.values()) == pytest.approx(1)
    assert (found.own_service.value == 0) == (metric == "wait")


def test_a_split_without_time_promises_nothing():
    with pytest.warns(pq.AccuracyWarning):
        found = pq.explain(reference.model("drr"), 2, tail=1e-9, max_seconds=0.01, rng=1)
    assert not found.reliable and not found.converged
    assert found.mean_delay.ci == (0, math.inf)
