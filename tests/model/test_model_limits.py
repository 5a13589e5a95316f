"""Buckets, WRED and a shared memory in a model: their units, their stability and their errors."""

import json
import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import model_from_dict, model_to_dict, with_speed
from pqtail._model.rules import speed_of, tokens_of
from pqtail._model.stability import sure_shares

BUCKET = {"rate": "300 Mbit/s", "burst": "3000 B"}
WRED = {"min": "40 packets", "max": "120 packets", "probability": 0.1, "weight": 0.0625}


def own(traffic=100, name="a", **settings):
    return {"name": name, "traffic": f"{traffic} Mbit/s", "size": "1000 B"} | settings


def port(*classes, **settings):
    return pq.Model.from_link("1 Gbit/s", classes or [own()], **settings)


WHOLE = port(
    own(policer=BUCKET | {"congested": True}, shaper={"rate": "30%", "burst": "4 ms"}),
    own(name="b", size="IMIX", guarantee=BUCKET | {"first": True}, wred=WRED),
    own(name="c", buffer={"alpha": 2, "reserved": "1518 B", "size": "64 packets"}),
    shaper={"rate": "500 Mbit/s", "burst": "6000 B", "debt": True, "charge": "size + 20 B"},
    memory={"size": "500 KiB", "cell": "208 B"},
    scheduler={"kind": "drr", "quanta": {"b": "1500 B", "c": "3000 B"}, "debt": True},
    overhead="20 B",
    min_frame="96 B",
    slas=[pq.SLA("a", mean=50), pq.SLA("b", p=0.99, limit=9, metric="jitter")],
)


def test_a_model_is_saved_whole():
    copy = model_from_dict(json.loads(json.dumps(model_to_dict(WHOLE))))
    assert copy == WHOLE == pickle.loads(pickle.dumps(WHOLE))
    assert copy.classes[1].service._padded == WHOLE.classes[1].service._padded != ()
    assert replace(WHOLE, shaper=replace(WHOLE.shaper, debt=False)) != WHOLE


def test_objects_and_tables_make_the_same_model():
    by_objects = port(own(wred=pq.WRED(**WRED)), shaper=pq.Shaper(**BUCKET))
    assert by_objects == port(own(wred=WRED), shaper=BUCKET)


@pytest.mark.parametrize(
    ("shaper", "speed", "depth"),
    [
        (BUCKET, 0.3 * 1020 / 1000, 80),
        (BUCKET | {"charge": "wire"}, 0.3, 80),
        (BUCKET | {"charge": "size + 500 B"}, 0.3 * 1020 / 1500, 80),
        ({"rate": "25%", "burst": "4 ms"}, 0.25 * 1020 / 1000, 4000),
        ({"rate": "50 kpps", "burst": "10 packets"}, 0.05 * 8.16, 200),
    ],
)
def test_a_bucket_in_the_models_units(shaper, speed, depth):
    model = port(own(shaper=shaper), overhead="20 B")
    (each,) = model.classes
    assert speed_of(model, each.shaper, each) == pytest.approx(speed)
    assert tokens_of(model, each.shaper).depth == pytest.approx(depth)


@given(st.floats(0.5, 20))
def test_a_rate_stays_on_another_link_and_a_percentage_follows(factor):
    model = port(own(50, shaper=BUCKET), own(50, "b", shaper=BUCKET | {"rate": "30%"}))
    faster = with_speed(model, factor)
    fixed, following = (speed_of(faster, c.shaper, c) for c in faster.classes)
    assert (fixed * factor, following) == pytest.approx((0.3, 0.3))
    behind = with_speed(replace(model, shaper=pq.Shaper(**BUCKET)), factor)
    assert speed_of(behind, behind.classes[1].shaper, behind.classes[1]) * factor == pytest.approx(
        0.09
    )


@pytest.mark.parametrize(
    ("classes", "settings", "shares"),
    [
        ([own(400, policer=BUCKET), own(100, "b")], {}, [1, 0.7]),
        ([own(100), own(50, "b")], {"shaper": BUCKET}, [0.3, 0.2]),
        ([own(900, buffer="9 p"), own(200, "b", guarantee=BUCKET)], {}, [0.8, 0.3]),
        ([own(400, buffer="9 p", shaper=BUCKET), own(100, "b")], {}, [0.3, 0.7]),
        (
            [own(900, buffer="9 p"), own(900, "b", buffer="9 p", guarantee=BUCKET)],
            {"scheduler": {"kind": "wrr", "weights": {"a": 1, "b": 1}}},
            [0.35, 0.65],
        ),
    ],
)
def test_the_share_that_a_class_can_count_on(classes, settings, shares):
    assert list(sure_shares(port(*classes, **settings)).values()) == pytest.approx(shares)


@pytest.mark.parametrize(
    ("classes", "settings", "cause"),
    [
        ([own(400, shaper=BUCKET)], {}, "class 'a' outruns its shaper: it sends 1.33333 times"),
        ([own(200), own(200, "b")], {"shaper": BUCKET}, "outrun the port's shaper.*class 'b'"),
        ([own(900, policer=BUCKET), own(750, "b")], {}, "class 'b' has none"),
        ([own(750), own(400, "b", buffer="9 p", guarantee=BUCKET)], {}, "class 'a' has none"),
    ],
)
def test_stability_follows_the_limits(classes, settings, cause):
    with pytest.raises(pq.UnstableModelError, match=cause):
        port(*classes, **settings)


@pytest.mark.parametrize(
    "dropper", [{"buffer": "9 p"}, {"wred": WRED}, {"policer": BUCKET | {"rate": "20%"}}]
)
def test_a_class_that_drops_may_outrun_its_shaper_and_the_link(dropper):
    assert port(own(2000, shaper=BUCKET, **dropper), own(500, "b")).load == 2.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"shaper": BUCKET | {"burst": "900 B"}}, "the largest is 1,000 B.*debt = true"),
        ({"shaper": BUCKET, "size": {"law": "exponential", "mean": "99 B"}}, "no bound.*debt"),
        ({"policer": BUCKET | {"burst": "900 B"}}, "policer burst, 900 B, is too small"),
        ({"shaper": {"rate": "1 Mbit/s"}}, "shaper: .*'burst' is missing"),
        ({"shaper": BUCKET | {"dept": True}}, "shaper: .*'debt'"),
        ({"shaper": BUCKET | {"debt": "no"}}, "shaper debt must be true or false"),
        ({"shaper": BUCKET | {"rate": 300}}, "need units"),
        ({"shaper": BUCKET | {"rate": "3 ms"}}, "shaper rate must be"),
        ({"shaper": BUCKET | {"rate": "-5%"}}, "shaper rate must be"),
        ({"guarantee": BUCKET | {"burst": "5 packets"}}, "count different things"),
        ({"wred": WRED | {"min": 40}}, "wred min must be such as"),
        ({"wred": WRED | {"min": "200 packets"}}, "is above max"),
        ({"wred": WRED | {"min": "9 kB"}}, "count different things"),
        ({"wred": WRED | {"weight": 9}}, "exponent"),
        ({"wred": WRED | {"min": "10%", "max": "90%"}}, "needs a buffer"),
        ({"buffer": {"alpha": 1}}, "needs a memory"),
        ({"buffer": {"reserved": "9 kB"}}, "needs alpha"),
    ],
)
def test_a_bad_setting_is_refused_with_its_class_and_its_cause(settings, cause):
    with pytest.raises(pq.ModelError, match=f"class 'a'.*{cause}"):
        port(own(**settings))


def test_a_memory_must_be_shared_and_hold_a_job():
    with pytest.raises(pq.ModelError, match="no class shares it"):
        port(memory="9 kB")
    with pytest.raises(pq.ModelError, match="too small for any of its jobs"):
        port(own(buffer={"alpha": 0.1}), memory="9 kB")


def test_a_class_table_has_a_column_for_each_setting(tmp_path):
    (table := tmp_path / "port.csv").write_text(
        "name,traffic,size,policer (Mbit/s),policer burst,congested,shaper rate,shaper burst,debt,"
        "wred min (packets),wred max (packets),wred probability,wred weight,alpha,buffer,sla mean\n"
        "a,100 Mbit/s,1000 B,300,3000 B,yes,,,no,,,,,2,64 packets,\n"
        "b,100 Mbit/s,1000 B,,,,30%,4 ms,yes,40,120,10%,0.0625,,,50 us\n"
    )
    a, b = (model := pq.load_model(table, link="1G", memory="80 jobs", shaper=BUCKET)).classes
    assert speed_of(model, a.policer, a) == pytest.approx(0.3)
    assert (a.policer.congested, a.shaper, a.buffer) == (True, None, pq.Buffer(jobs=64, alpha=2))
    assert (b.shaper.debt, b.wred.probability, b.wred.weight) == (True, 0.1, 0.0625)
    assert (model.slas, model.memory.size) == ((pq.SLA("b", mean=50),), "80 jobs")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"servers": 2}, "several servers"),
        ({"scheduler": "preemptive"}, "preemption"),
        ({"scheduler": {"kind": "wfq", "weights": {"a": 1, "b": 2}}}, "use DRR"),
    ],
)
def test_what_cannot_be_simulated_is_refused(settings, cause):
    with pytest.raises(pq.UnsupportedModelError, match=cause):
        pq.quantile(port(own(), own(name="b"), shaper=BUCKET, **settings), "a", 0.99)
