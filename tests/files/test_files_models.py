"""load_model: TOML, JSON and class tables."""

import contextlib
import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import model_to_dict

EXAMPLES = Path(__file__).parents[2] / "examples"
ONE = """[[class]]
name = "a"
arrivals = { process = "poisson", rate = 0.1 }
service = { law = "exponential", mean = 1 }
"""
TABLE = """name,traffic,size,law,p,limit
Vidéo,2.5 Mbit/s,200 B,fixed,0.99999,50 µs
=1+1,400 Mbit/s,1400 B,exponential,,
"""


@pytest.fixture
def table(load):
    return lambda content, **options: load(content, "classes.csv", link="1 Gbit/s", **options)


def test_the_switch_port_is_the_reference_model():
    model = pq.load_model(EXAMPLES / "switch_port.toml")
    reference = json.loads((EXAMPLES.parent / "tests/reference.json").read_text())["eight"]
    for ours, theirs in zip(model.classes, reference["classes"], strict=True):
        assert ours.arrivals.rate == pytest.approx(theirs["arrivals"]["rate"], rel=1e-12)
        assert ours.service.mean == pytest.approx(theirs["service"]["mean"], rel=1e-12)
    assert pq.load_model(EXAMPLES / "switch_port.csv", link="3 Gbit/s") == model


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_examples_load_and_save(path, load):
    model = pq.load_model(path)
    assert [s.job_class for s in model.slas if not s.loss] == [c.name for c in model.classes]
    assert load(json.dumps(model_to_dict(model)), "saved.json") == model


def test_keywords_override_the_file():
    model = pq.load_model(EXAMPLES / "drr_port.toml", link="6 Gbit/s", time_unit="ns")
    assert model.load == pytest.approx(1280 / 6000)
    assert model.scheduler.quanta["BE"] == pytest.approx(2000)
    assert model.slas[0].limit == 50_000
    strict = pq.load_model(EXAMPLES / "drr_port.toml", scheduler="strict")
    assert strict.scheduler == pq.StrictPriority()


def test_bare_numbers_stay_in_the_unit_of_the_file(load):
    (only,) = load('time_unit = "ms"\n' + ONE, time_unit="us").classes
    assert (only.arrivals.rate, only.service.mean) == pytest.approx((1e-4, 1000))


def test_a_server_with_units(load):
    model = load(
        """[[class]]
        name = "a"
        service = { law = "discrete", unit = "us", values = [100, 300], probs = [0.5, 0.5] }
        sla = [{ p = 0.99, limit = "1 s" }, { tail = 1e-6, limit = "2 s", metric = "wait" }]
        [class.arrivals]
        process = "mmpp"
        rates = ["2000 req/s", 0]
        generator = [["-3 /s", "3 /s"], ["1 /s", "-1 /s"]]
        """
    )
    assert model.time_unit == "ms" and model.load == pytest.approx(0.1)
    assert model.slas[1] == pq.SLA("a", tail=1e-6, limit=2000, metric="wait")


def test_sizes_from_a_file_beside_the_model(load, table, tmp_path):
    (tmp_path / "sizes.txt").write_text("0 0\n2 100\n")
    model = load(
        """link = "1 Gbit/s"
        [[class]]
        name = "a"
        traffic = "1 Mbit/s"
        size = { file = "sizes.txt", unit = "kB", interpolate = "step" }
        """
    )
    assert model.classes[0].service.mean == pytest.approx(16)
    assert "sizes.txt" in model.notes[0] and "as steps" in model.notes[0]
    assert table("name,traffic,file,unit,interpolate\na,1 Mbit/s,sizes.txt,kB,Step\n") == model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            ONE.replace("mean", "maen"),
            "class 'a': service: unknown key 'maen'. Did you mean 'mean'",
        ),
        (ONE.replace("exponential", "exponental"), "Did you mean 'exponential'"),
        (ONE.replace('law = "exponential", ', ""), "the key 'law' is missing"),
        (ONE.replace("0.1", "nan"), "rate must be finite"),
        (ONE.replace("0.1", '"5 /s"'), "mean is the bare number 1.*time_unit"),
        (ONE.replace("[[class]]", "[class]"), r"write \[\[class\]\]"),
        (ONE.replace("service", "size"), "needs the link's rate"),
        (ONE + "sla = { p = 99.9, limit = 1 }", "write 0.999"),
        (ONE + "oops", "not valid TOML.*end of document"),
        ("format = 2\n" + ONE, "reads format 1"),
        ("shceduler = 1\n" + ONE, "Did you mean 'scheduler'"),
        ("a = " + "[" * 5000 + "]" * 5000, "limit of 32 levels"),
        ("a" + ".a" * 5000 + " = 1", "limit of 32 levels"),
    ],
    ids=range(13),
)
def test_bad_model_files(load, text, message):
    with pytest.raises(pq.ModelError, match=f"model.toml: .*{message}"):
        load(text)


def test_other_failures(load, tmp_path):
    with pytest.raises(pq.UnstableModelError, match="the load is 2"):
        load(ONE.replace("0.1", "2"))
    with pytest.raises(pq.ModelError, match="'class' comes twice"):
        load('{"class": [], "class": []}', "model.json")
    with pytest.raises(pq.ModelError, match="absent.toml: cannot read"):
        pq.load_model(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "variant",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.encode("cp1252"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").replace("1400", "1.400"),
        "sep=|\n" + TABLE.replace(",", "|"),
        "Port 7, March,,\n,,\n" + TABLE.replace("\n", "\n,,,\n") + "Total,402.5\n",
        TABLE.replace("name,traffic", "CLASS , Traffic").replace("fixed", "Fixed"),
        TABLE.replace("1400 B", '"1,400 B"').replace("0.99999", "99.999%"),
        TABLE.replace("é", "e\u0301").replace("400 M", "\uff14\uff10\uff10\u00a0M"),
        "Queue,traffic_mbps,Size [bytes],Law,p99.999 (us)\n"
        "Vidéo,2.5,200,constant,50\n=1+1,400,1400,exponential,-\n",
        "name,traffic,size,law,percentile,limit\n,Mbit/s,B,,,us\n"
        "Vidéo,2.5,200,,99.999,50\n=1+1,400,1400,exponential\n",
    ],
    ids=range(11),
)
def test_untidy_tables_equal_the_clean_one(table, variant):
    assert table(variant) == table(TABLE)


def test_what_a_table_leaves_open_is_noted(table):
    model = table("queue,class,traffic,mean size\n0,a,1 Mbit/s,100 B\n7,b,1 Mbit/s,IMIX\n")
    assert [type(c.service) for c in model.classes] == [pq.Exponential, pq.Discrete]
    assert [c.name for c in model.classes] == ["a", "b"]
    assert "exponential" in model.notes[0] and "'queue' is ignored" in model.notes[1]


def test_schedulers_and_bursts_in_a_table(table):
    text = "name,traffic,size,quantum,batch\na,1 kpps,100 B,,4\nb,1 kpps,100 B,1500 B\n"
    model = table(text)
    assert model.scheduler == pq.DRR(quanta={"b": 12})
    assert model.classes[0].arrivals == pq.Batch(rate=1e-3, size=4)
    weighted = text.replace("quantum", "weight").replace("1500 B", "3")
    assert table(weighted, scheduler="wrr").scheduler == pq.WRR(weights={"b": 3})
    with pytest.raises(pq.ModelError, match="'wfq' or 'wrr'"):
        table(weighted)


def test_an_unknown_code_page_is_asked_for(table):
    content = TABLE.replace("Vidéo", "Видео").replace("µ", "u").encode("cp1251")
    with pytest.raises(pq.ModelError, match="line 2: .*set encoding"):
        table(content)
    assert table(content, encoding="cp1251").classes[0].name == "Видео"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("limit", "limt"), "line 1: unknown column 'limt'. Did you mean 'limit'"),
        (TABLE.replace("200 B", "200"), "line 2.*bare number"),
        (TABLE.replace("2.5", "2,5"), "line 2.*needs quotes"),
        (TABLE.replace(",", ";").replace("1400", "1.400"), "line 3.*could be 1400"),
        (TABLE.replace("0.99999", ""), "line 2: an SLA needs"),
        (TABLE.replace("0.99999", "99.9"), "line 2.*write 0.999"),
        (TABLE.splitlines()[0], "no classes"),
        (TABLE + "a,1 pps,1 B\n" * 300, "the limit is 256"),
    ],
    ids=range(8),
)
def test_bad_tables(table, text, message):
    with pytest.raises(pq.ModelError, match=f"classes.csv: .*{message}"):
        table(text)


@given(st.sampled_from([("t.csv", TABLE, "1 Gbit/s"), ("m.toml", ONE, None)]), st.data())
def test_a_damaged_file_is_a_model_or_a_model_error(case, data):
    name, text, link = case
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.integers(0, 10))
    damaged = text[:start] + data.draw(st.text('019.,;e-"[]{ \n', max_size=3)) + text[end:]
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(pq.ModelError):
        Path(folder, name).write_text(damaged, encoding="utf-8")
        assert 0 <= pq.load_model(Path(folder, name), link=link).load < 1


def test_long_lists_of_numbers_are_converted_as_short_ones(load):
    def text(samples, key="service", **top):
        spec = {"name": "a", "traffic": "1 /s", key: {"law": "empirical", "samples": samples}}
        return json.dumps({"class": [spec], **top})

    samples = [0, 1.5, 3] * 500
    for unit, mean in (("ms", 1.5), ("us", 1500)):
        model = load(text(samples, time_unit="ms"), "a.json", time_unit=unit)
        assert model.classes[0].service.mean == mean
    for bad, message in [
        (text(samples), "give it a unit"),
        (text(samples, "size", link="1G"), "give it a unit"),
        (text([*samples, True], time_unit="ms"), r"samples\[1500\] must be a number"),
        (text([*samples, -1.0], time_unit="ms"), r"samples\[1500\] must be zero or positive"),
    ]:
        with pytest.raises(pq.ModelError, match=message):
            load(bad, "a.json")
