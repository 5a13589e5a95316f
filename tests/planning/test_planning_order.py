"""pq.best_order, against trying every order."""

from dataclasses import replace
from itertools import permutations

import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq

TWO = reference.model("two")
INVERTED = [pq.SLA("class0", p=0.999, limit=30), pq.SLA("class1", p=0.999, limit=6)]
CLASS = st.tuples(st.floats(0.02, 0.3), st.floats(0.2, 5), st.floats(2, 8), st.floats(20, 100))


@settings(max_examples=2)
@given(st.lists(CLASS, min_size=3, max_size=3), st.booleans())
def test_no_order_needs_less(classes, preemptive):
    model = pq.Model.from_rates(
        [load / mean for load, mean, _, _ in classes],
        [1 / mean for _, mean, _, _ in classes],
        scheduler=pq.PreemptivePriority() if preemptive else None,
    )
    slas = [pq.SLA(f"class{i}", tail=10 ** -c[2], limit=c[3]) for i, c in enumerate(classes)]
    result = pq.best_order(model, slas)
    every = [pq.min_capacity(replace(model, classes=o), slas) for o in permutations(model.classes)]
    assert result.value == pytest.approx(min(each.value for each in every), rel=1e-6)
    assert result.present == pytest.approx(every[0].value, rel=1e-6)
    assert result.order == tuple(c.name for c in result.model.classes)
    assert pq.check(result.model, slas).verdict == "met"


def test_simulation_finds_the_same_order():
    exact, result = pq.best_order(TWO, INVERTED), pq.best_order(TWO, INVERTED, method="auto", rng=1)
    assert result.order == exact.order == ("class1", "class0")
    assert result.value == pytest.approx(exact.value, rel=0.02)


def test_positions_refer_to_the_model_as_given():
    assert pq.best_order(TWO, [pq.SLA(1, p=0.999, limit=6)]).order == ("class1", "class0")


def test_the_present_order_is_kept_if_no_other_is_better():
    model = pq.Model.from_rates([0.1] * 3, [1] * 3)
    slas = [pq.SLA(k, p=0.999, limit=limit) for k, limit in enumerate([3, 500, 100])]
    assert pq.best_order(model, slas).order == ("class0", "class1", "class2")


def test_a_spent_budget_says_that_a_better_order_may_exist():
    with pytest.warns(pq.AccuracyWarning, match="better order may exist"):
        assert not pq.best_order(TWO, INVERTED, method="auto", max_seconds=1e-9).converged


@pytest.mark.parametrize(("name", "cause"), [("drr", "DRR"), ("onoff", "OnOff")])
def test_refusals(name, cause):
    with pytest.raises(pq.UnsupportedModelError, match=f"{cause}.*min_capacity"):
        pq.best_order(reference.model(name), INVERTED)
