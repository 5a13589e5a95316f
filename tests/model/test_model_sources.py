"""A class of several sources, in Python, in files and when saved."""

import json
from dataclasses import replace

import pytest

import pqtail as pq
from pqtail._model.subjects import model_from_dict, model_to_dict, with_traffic

CALLS = pq.Source(arrivals=pq.Poisson(rate=0.25), service=pq.Exponential(mean=1))
TOML = """
link = "8 Mbit/s"
min_frame = "64 B"
scheduler = { kind = "drr", quanta = { mixed = "1500 B", data = "1500 B" }, charge = "size" }

[[class]]
name = "mixed"
buffer = "30 packets"

[[class.source]]
arrivals = { process = "periodic", period = "100 ms", flows = 2, burst = 5 }
size = "1000 B"

[[class.source]]
traffic = "500 pps"
size = "40 B"

[[class]]
name = "data"
traffic = "100 pps"
size = "1000 B"
"""
TABLE = """name,source,traffic,period,flows,burst,size,buffer,quantum
mixed,video,,100 ms,2,5,1000 B,30 packets,1500 B
data,,100 pps,,,,1000 B,,1500 B
mixed,acks,500 pps,,,,40 B,,
"""


@pytest.fixture
def load(tmp_path):
    def load(text, name="m.toml", **options):
        (tmp_path / name).write_text(text)
        return pq.load_model(tmp_path / name, **options)

    return load


def test_a_file_and_a_table_give_one_model_that_survives_saving(load):
    model = load(TOML)
    assert model.classes[0].load == pytest.approx(0.1 + 500 * 64e-6)
    assert load(TABLE, "m.csv", link="8 Mbit/s", min_frame="64 B", charge="size") == model
    assert model_from_dict(json.loads(json.dumps(model_to_dict(model)))) == model


def test_every_source_follows_the_link_and_the_traffic(load):
    model = load(TOML)
    assert model.with_link("4 Mbit/s").load == pytest.approx(2 * model.load)
    assert with_traffic(model, 3, ["mixed", "data"]).load == pytest.approx(3 * model.load)


def test_a_source_on_a_link_may_be_an_object():
    sources = [pq.Source(traffic="1 Mbit/s", size="IMIX"), {"traffic": "2 Mbit/s", "size": "9 B"}]
    assert pq.Model.from_link(
        "10 Mbit/s", [{"name": "a", "source": sources}]
    ).load == pytest.approx(0.3)


def test_one_source_is_a_plain_class():
    plain = pq.JobClass("a", arrivals=CALLS.arrivals, service=CALLS.service)
    assert pq.JobClass("a", sources=[CALLS]) == plain


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pq.JobClass("a", sources=[]), "1 to 32 sources"),
        (lambda: pq.JobClass("a", sources=[CALLS], service=CALLS.service), "in place of"),
        (lambda: pq.JobClass("a", sources=[CALLS, 3]), "such as pq.Source"),
        (lambda: pq.JobClass("a", sources=[pq.Source(size="9 B")]), "from_link"),
        (
            lambda: replace(pq.JobClass("a", sources=[CALLS] * 2), service=CALLS.service),
            "go together",
        ),
    ],
)
def test_bad_sources_are_refused(make, message):
    with pytest.raises(pq.ModelError, match=message):
        make()


def test_a_misplaced_or_disputed_setting_is_refused(load):
    with pytest.raises(pq.ModelError, match="source 2: buffer is the whole class's"):
        load(TOML.replace('"40 B"', '"40 B"\nbuffer = "9 packets"'))
    with pytest.raises(pq.ModelError, match="line 4: the sources of a class share its name"):
        load(TABLE.replace("mixed,acks", "Mixed,acks"), "m.csv", link="8 Mbit/s")
    with pytest.raises(pq.ModelError, match="line 4: the sources of a class share its buffer"):
        load(TABLE.replace("40 B,,", "40 B,9 packets,"), "m.csv", link="8 Mbit/s")
