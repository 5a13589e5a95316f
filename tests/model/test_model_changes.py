"""Changing a model that is built, and naming its classes."""

import pickle
import unicodedata
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import class_index, with_speed

pytestmark = pytest.mark.filterwarnings("error")
CLASSES = [
    {"name": "voice", "traffic": "100 Mbit/s", "size": "200 B"},
    {"name": "video", "traffic": "400 Mbit/s", "size": pq.IMIX},
]
QUANTA = pq.DRR(quanta={"video": 9000})


def port(rate="1 Gbit/s", **options):
    sla = pq.SLA("video", p=0.999, limit=60)
    return pq.Model.from_link(rate, CLASSES, overhead="20 B", slas=[sla], **options)


@given(st.integers(600, 400_000))
def test_a_new_link_is_as_if_the_model_were_built_on_it(megabits):
    changed = port(scheduler=QUANTA).with_link(f"{megabits}M")
    built = port(f"{megabits} Mbit/s", scheduler=QUANTA)
    assert (changed.link, changed.slas) == (built.link, built.slas)
    assert changed.classes[1].arrivals == built.classes[1].arrivals
    assert changed.classes[1].service.values == pytest.approx(built.classes[1].service.values)
    assert dict(changed.scheduler.quanta) == pytest.approx(dict(built.scheduler.quanta))


@pytest.mark.parametrize(
    "scheduler",
    [QUANTA, {"kind": "drr", "quanta": {"video": "9 kB"}}, pq.WRR(weights={1: 90}), "preemptive"],
)
def test_a_new_scheduler_is_as_if_the_model_were_built_with_it(scheduler):
    changed = port(time_unit="ns").with_scheduler(scheduler)
    assert changed == port(time_unit="ns", scheduler=scheduler)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: replace(m, link=port("10 Gbit/s").link), "with_link"),
        (lambda m: replace(m, link=replace(m.link, overhead=0), classes=m.classes[1:]), "framing"),
        (lambda m: replace(m, link="10 Gbit/s"), "with_link"),
        (lambda m: replace(m, time_unit="ms"), "not convert"),
        (lambda m: m.with_link("100M"), "the load is"),
        (lambda m: m.with_link(1e10), "bare number"),
        (lambda m: m.with_scheduler("drr"), "quanta"),
        (lambda m: pq.Model(m.classes).with_link("1G"), "no link"),
        (
            lambda m: pq.Model(m.classes).with_scheduler({"kind": "drr", "quanta": {0: "1 s"}}),
            "unit",
        ),
    ],
)
def test_a_change_that_would_mislead_is_refused(change, message):
    with pytest.raises(pq.ModelError, match=message):
        change(port())


def test_a_link_may_be_replaced_along_with_the_times():
    faster = with_speed(port(), 2)
    assert replace(port(), classes=faster.classes, link=faster.link) == faster


def test_replaced_quanta_stay_times_and_warn_if_they_look_like_bytes():
    with pytest.warns(pq.AccuracyWarning, match="9000 us.*with_scheduler") as caught:
        model = replace(port(), scheduler=QUANTA)
    assert model.scheduler == QUANTA
    assert caught[0].filename == __file__
    replace(model, slas=())
    replace(port(), scheduler=pq.DRR(quanta={"video": 12}))
    replace(port(), scheduler=pq.WRR(weights={"video": 9000}))
    replace(pq.Model(port().classes), scheduler=QUANTA)


FORMS = st.sampled_from(["NFC", "NFD", "NFKC", "NFKD"])


@given(st.text("\xe9\u212b\ud55c\ufb01\uff76\uff9ea", min_size=1), FORMS, FORMS)
def test_a_name_matches_in_any_normal_form(name, written, asked):
    written, asked = unicodedata.normalize(written, name), unicodedata.normalize(asked, name)
    model = pq.Model.from_rates([0.1, 0.1], [1, 1], names=["other", written])
    model = pq.Model(
        model.classes, pq.WFQ(weights={asked: 1}), slas=[pq.SLA(asked, p=0.9, limit=1)]
    )
    assert class_index(model, asked) == 1
    assert model.slas[0].job_class == written and written in model.scheduler.weights


def test_names_that_differ_only_in_form_stay_apart():
    names = ["\xc5", "A\u030a"]
    model = pq.Model.from_rates([0.1, 0.1], [1, 1], names=names)
    assert [class_index(model, name) for name in names] == [0, 1]
    with pytest.raises(pq.ModelError, match="unknown class"):
        class_index(model, "\u212b")


def test_an_overloaded_model_can_be_cured_and_not_estimated():
    with pytest.raises(pq.UnstableModelError) as caught:
        port("250 Mbit/s")
    model = pickle.loads(pickle.dumps(caught.value)).model
    assert model.with_link("1G") == port()
    for call in (pq.quantile, pq.explain, pq.exact.quantile):
        with pytest.raises(pq.UnstableModelError):
            call(model, "voice", p=0.99)
    for call in (
        pq.check,
        lambda m: pq.quantiles(m, p=0.9),
        lambda m: pq.tail_probability(m, 0, 1),
    ):
        with pytest.raises(pq.UnstableModelError):
            call(model)
