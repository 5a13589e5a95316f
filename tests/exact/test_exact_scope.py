"""Which classes of weighted and bursty models have a formula, and what the others are told."""

from dataclasses import replace

import pytest
import reference
from exact_helpers import queue, truth

import pqtail as pq

LAWS = [pq.Exponential(mean=mean) for mean in (0.5, 1, 2)]
LOADS = [0.1, 0.2, 0.3]
BURSTS = [
    pq.OnOff(rate=0.2, mean_on=5, mean_off=15),
    pq.MMPP(rates=[0.1, 0.3], generator=[[-1, 1], [1, -1]]),
    pq.Batch(rate=0.2, size=3),
]


def with_arrivals(model, k, arrivals):
    classes = list(model.classes)
    classes[k] = replace(classes[k], arrivals=arrivals)
    return replace(model, classes=classes)


def deep(model, k):
    return pq.exact.quantile(model, k, tail=1e-10)


def test_a_strict_class_above_drr_agrees_with_plain_simulation():
    for row in reference.rows("drr")[:2]:
        value = pq.exact.quantile(reference.model("drr"), row["class"], tail=row["tail"])
        assert value == pytest.approx(row["value"], abs=3 * row["error"])


@pytest.mark.parametrize(
    "scheduler", [pq.DRR(quanta={0: 1}), pq.WFQ(weights={0: 1}), pq.WRR(weights={0: 1})]
)
def test_a_group_of_one_is_the_lowest_class_wherever_it_is_listed(scheduler):
    model = queue(LAWS, LOADS, scheduler)
    strict = queue([*LAWS[1:], LAWS[0]], [*LOADS[1:], LOADS[0]])
    for k in range(3):
        assert deep(model, k) == pytest.approx(deep(strict, (k - 1) % 3), rel=1e-12)


def test_a_class_that_shares_the_server_is_refused():
    scheduler = pq.WFQ(weights={1: 1, 2: 3})
    for call in (deep, pq.exact.mean, lambda m, k: pq.exact.tail_probability(m, k, 5)):
        with pytest.raises(pq.UnsupportedModelError, match="WFQ.*pq.quantile"):
            call(queue(LAWS, LOADS, scheduler), 1)
    alone = [0.1, 0.2, 0]
    assert deep(queue(LAWS, alone, scheduler), 1) == deep(queue(LAWS, alone), 1)
    with pytest.raises(pq.UnsupportedModelError):
        deep(queue(LAWS, alone, scheduler), 2)


@pytest.mark.parametrize("arrivals", BURSTS)
def test_bursts_matter_only_at_or_above_the_class(arrivals):
    model = with_arrivals(queue(LAWS, LOADS), 1, arrivals)
    assert deep(model, 0) == pytest.approx(deep(queue(LAWS, LOADS), 0), rel=1e-12)
    for k in (1, 2):
        with pytest.raises(pq.UnsupportedModelError, match=type(arrivals).__name__):
            deep(model, k)


def test_the_batch_solution_gives_the_closed_form_for_geometric_batches():
    # A geometric batch of exponential jobs is one exponential job, and so is any job's share.
    sizes = pq.Discrete(values=range(1, 46), probs=[0.5**n for n in range(1, 46)])
    model = with_arrivals(queue(LAWS[1:2], [0.4]), 0, pq.Batch(rate=0.4, size=sizes))
    expected = pq.exact.tail_probability(queue(LAWS[2:], [0.4]), 0, 30)
    assert truth.precise_tail(model, 0, 30, terms=25) == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_mean_lets_no_warning_of_numpy_through():
    model = queue([pq.LogNormal(mean=1, cv=1)], [0.5])
    assert pq.exact.mean(model, 0) == pytest.approx(2)
