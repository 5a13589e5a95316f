"""Whole models: their checks, their transformations and their saved form."""

import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import (
    class_index,
    model_from_dict,
    model_to_dict,
    with_order,
    with_speed,
    with_traffic,
)

TWO = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])

sizes = st.floats(1, 2000)
size_lists = st.lists(sizes, min_size=3, max_size=3)
probs = size_lists.map(lambda xs: [x / sum(xs) for x in xs])
laws = st.one_of(
    st.builds(pq.Exponential, mean=sizes),
    st.builds(pq.Deterministic, value=sizes),
    st.builds(pq.Gamma, shape=sizes, mean=sizes),
    st.builds(pq.LogNormal, cv=sizes, mean=sizes),
    st.builds(pq.Weibull, shape=sizes, mean=sizes),
    st.builds(pq.Pareto, shape=st.floats(1.1, 9), mean=sizes),
    st.builds(pq.HyperExponential, probs=probs, means=size_lists),
    st.builds(pq.Discrete, probs=probs, values=size_lists),
    st.builds(pq.Histogram, probs=probs, edges=st.just([0, 50, 99.5, 1500])),
    st.builds(pq.Empirical, samples=size_lists),
)
rates = st.floats(1e-6, 1e-3)
arrivals = st.one_of(
    st.builds(pq.Poisson, rate=rates),
    st.builds(pq.OnOff, rate=rates, mean_on=sizes, mean_off=sizes),
    st.builds(pq.Batch, rate=rates, size=st.sampled_from([3, pq.IMIX])),
    st.builds(lambda r, q: pq.MMPP(rates=[r, 0], generator=[[-q, q], [1, -1]]), rates, sizes),
)
schedulers = st.sampled_from(
    [
        pq.StrictPriority(),
        pq.PreemptivePriority(),
        pq.DRR(quanta={1: 1500}),
        pq.WFQ(weights={0: 0.5, 1: 2}),
        pq.WRR(weights={1: 3}),
    ]
)


@st.composite
def link_models(draw):
    names = draw(
        st.lists(
            st.text("a=$ é\n", min_size=1).filter(str.strip), min_size=2, max_size=4, unique=True
        )
    )
    return pq.Model.from_link(
        "1 Gbit/s",
        [{"name": name, "arrivals": draw(arrivals), "size": draw(laws)} for name in names],
        overhead=draw(st.sampled_from(["0 B", "20 B"])),
        min_frame=draw(st.sampled_from(["0 B", "64 B"])),
        scheduler=draw(schedulers),
        slas=[pq.SLA(1, p=0.999, limit=draw(sizes), metric="wait")],
    )


@given(link_models())
def test_saved_models_load_back_equal(model):
    saved = json.dumps(model_to_dict(model), allow_nan=False)
    for copy in (model_from_dict(json.loads(saved)), pickle.loads(pickle.dumps(model))):
        assert copy == model and hash(copy) == hash(model)


@given(link_models(), st.floats(0.5, 4))
def test_speed_and_traffic_scale_the_load(model, factor):
    faster = with_speed(model, factor)
    assert faster.load == pytest.approx(model.load / factor)
    assert faster.link.rate == pytest.approx(1e9 * factor)
    assert faster.slas == model.slas
    assert with_traffic(model, factor).load == pytest.approx(model.load * factor)
    extra = (factor - 1) * model.classes[1].load
    assert with_traffic(model, factor, [1]).load == pytest.approx(model.load + extra)


def test_from_rates_takes_rates_not_means():
    model = pq.Model.from_rates(arrival_rates=[0.2, 0], service_rates=[4, 1])
    assert model.classes[0].service == pq.Exponential(mean=0.25)
    assert model.load == 0.05 and model.scheduler == pq.StrictPriority()


def test_positions_become_names_and_survive_reordering():
    model = pq.Model(TWO.classes, pq.DRR(quanta={1: 3}), slas=[pq.SLA(0, tail=0.1, limit=1)])
    turned = with_speed(with_order(model, ["low", "high"]), 2)
    assert [c.name for c in turned.classes] == ["low", "high"]
    assert turned.scheduler.quanta == {"low": 1.5}
    assert turned.slas[0].job_class == "high"
    with pytest.raises(TypeError):
        turned.scheduler.quanta["low"] = 1


def test_digits_are_positions_unless_classes_are_numbered():
    assert class_index(TWO, "1") == 1
    numbered = pq.Model.from_rates([0.1, 0.1], [1, 1], names=["7", "6"])
    assert class_index(numbered, "6") == 1
    with pytest.raises(pq.ModelError, match="unknown class '0'"):
        class_index(numbered, "0")


def test_notes_travel_but_are_not_compared():
    noted = pq.Model(TWO.classes, notes=["Read as steps."])
    assert noted == TWO
    derived = with_order(with_traffic(with_speed(noted, 2), 2), [1, 0])
    assert model_from_dict(model_to_dict(derived)).notes == ("Read as steps.",)


@pytest.mark.parametrize(("rates", "load"), [([0.5, 0.75], "1.25"), ([0.1, 0.2, 0.7], "1,")])
def test_overload_states_the_load(rates, load):
    with pytest.raises(pq.UnstableModelError, match=f"the load is {load}"):
        pq.Model.from_rates(rates, [1] * len(rates))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pq.Model([]), "at least one class"),
        (lambda: pq.Model(TWO.classes * 2), "duplicate name: 'high'"),
        (lambda: pq.Model(set(TWO.classes)), "must be a list"),
        (lambda: pq.Model(TWO.classes, pq.StrictPriority), "scheduler must be an object"),
        (lambda: pq.Model(TWO.classes, pq.WFQ(weights={"lo": 1})), "Did you mean 'low'"),
        (lambda: pq.Model(TWO.classes, pq.WFQ(weights={"low": 1, 1: 2})), "'low' twice"),
        (lambda: pq.Model.from_rates([0.1], [1, 1]), "service_rates has 2"),
        (lambda: pq.Model.from_rates([0.1, -1], [1, 1]), r"arrival_rates\[1\]"),
        (lambda: pq.Model.from_rates([0] * 257, [1] * 257), "the limit is 256"),
        (lambda: pq.JobClass("a", arrivals=0.1, service=pq.IMIX), "arrivals of 'a'"),
        (lambda: class_index(TWO, -1), "from 0 to 1"),
        (lambda: with_order(TWO, ["low", "low"]), "exactly once"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(pq.ModelError, match=message):
        build()
