"""Path files, and what is wrong with them."""

import json
import pickle
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._model import model_from_dict, model_to_dict

EXAMPLE = Path(__file__).parents[2] / "examples" / "fronthaul_path.toml"
FLOW = '[flow]\nclass = "gold"\ntraffic = "2 Gbit/s"\nsize = "IMIX"\n'
PORT = 'link = "10 Gbit/s"\n[[class]]\nname = "gold"\ntraffic = "3 Gbit/s"\nsize = "500 B"\n'
HOP = "[[hop]]\n" + PORT.replace("[[class]]", "[[hop.class]]")
BARE = '[[hop]]\n[[hop.class]]\nname = "gold"\ntraffic = 0.1\nservice = 1\n'
BARE_FLOW = '[flow]\nclass = "gold"\ntraffic = 0.1\nservice = 2\n'


def load(folder, text, **keywords):
    (folder / "port.toml").write_text(PORT)
    (folder / "port.csv").write_text("name,traffic,size\ngold,3 Gbit/s,500 B\n")
    (folder / "other.toml").write_text(FLOW + '[[hop]]\nmodel = "path.toml"\n')
    (folder / "path.toml").write_text(text)
    return pq.load_model(folder / "path.toml", **keywords)


def with_keys(keys, hop=HOP):
    return hop.replace("[[hop]]\n", f"[[hop]]\n{keys}\n")


def test_hops_are_written_out_repeated_or_named(tmp_path):
    named = '[[hop]]\nmodel = "port.toml"\n[[hop]]\nmodel = "port.csv"\nlink = "10G"\n'
    path = load(tmp_path, FLOW + with_keys('repeat = 2\ndelay = "0.002 ms"') + named)
    port = pq.load_model(tmp_path / "port.toml")
    flow = pq.Flow("gold", arrivals=pq.Poisson(rate=250 / pq.IMIX.mean), size=pq.IMIX)
    assert path == pq.Path(flow=flow, hops=[pq.Hop(port, delay=2)] * 2 + [pq.Hop(port)] * 2)
    assert (path.load, path.time_unit) == (pytest.approx(0.5), "us")


def test_keywords_override_every_hop(tmp_path):
    text = FLOW + with_keys('delay = "2 us"') + '[[hop]]\nmodel = "port.toml"\n'
    path = load(tmp_path, text, link="25G", time_unit="ns", tx_ring=2)
    assert (path.load, path.hops[0].delay) == (pytest.approx(0.2), 2000)
    assert [hop.model.tx_ring for hop in path.hops] == [2, 2]


def test_a_stated_unit_converts_each_hop(tmp_path):
    text = (
        'time_unit = "ms"\n' + BARE_FLOW + BARE + with_keys('time_unit = "us"\ndelay = 500', BARE)
    )
    path = load(tmp_path, text.replace("traffic = 0.1", "traffic = 1e-4"), time_unit="us")
    assert [hop.model.classes[0].service.mean for hop in path.hops] == [1000, 1]
    assert (path.flow.service.mean, path.hops[1].delay) == (2000, 500)


def test_a_path_is_saved_whole(tmp_path):
    for path in (pq.load_model(EXAMPLE), load(tmp_path, BARE_FLOW + BARE * 2)):
        assert model_from_dict(json.loads(json.dumps(model_to_dict(path)))) == path
        assert pickle.loads(pickle.dumps(path)) == path
    assert pq.load_model(EXAMPLE).slas == (pq.SLA("fronthaul", tail=1e-7, limit=100),)


def test_a_hop_s_own_slas_are_said_to_be_left_out(tmp_path):
    path = load(tmp_path, FLOW + HOP + 'sla = { p = 0.9, limit = "9 us" }\n')
    assert not path.slas
    assert "not checked on a path" in path.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FLOW + HOP + HOP.replace("gold", "silver"), "hop 2: it has no class 'gold'"),
        (FLOW + with_keys("repeat = 2") + HOP.replace("3 G", "9 G"), "hop 3: the load is 1.1 with"),
        (FLOW + HOP.replace("3 G", "11 G"), "hop 1: the load is 1.3 with the flow and 1.1 without"),
        (FLOW + HOP + with_keys('delay = "-2 us"'), "hop 2: .*delay must"),
        (FLOW + with_keys("delay = 2"), "hop 1: delay is the bare number 2"),
        (FLOW + HOP + '[[hop]]\nmodel = "gone.toml"', "hop 2: .*gone.toml"),
        (FLOW + '[[hop]]\nmodel = "path.toml"', "hop 1: .*is circular"),
        (FLOW + '[[hop]]\nmodel = "other.toml"', "hop 1: .*cannot be nested"),
        (FLOW + '[[hop]]\nmodel = "."', "hop 1: model must be an ordinary file"),
        (FLOW + with_keys('model = "port.toml"'), "hop 1: unknown key 'class'"),
        (FLOW + HOP + with_keys('time_unit = "ms"'), "hop 2: its unit of time is ms"),
        (BARE_FLOW + BARE + with_keys('time_unit = "s"', BARE), "hop 2: its unit of time is s"),
        (BARE_FLOW + with_keys('delay = "1 ms"', BARE), "hop 1: a time has a unit"),
        (FLOW + HOP + with_keys('time_unit = "us"', BARE), "hop 2: the flow has a size"),
        (
            FLOW + HOP.replace("500 B", "20 B") + 'buffer = "40 B"',
            "hop 1, for the flow: the buffer",
        ),
        (FLOW + with_keys("repeat = 0"), "hop 1: repeat"),
        (FLOW + with_keys("repeat = 20") * 2, "from 1 to 32 hops, not 40"),
        (FLOW + 'buffer = "9 packets"\n' + HOP, "flow: a flow has no buffer"),
        (FLOW.replace("class", "name") + HOP, "flow: write class = 'gold'"),
        (FLOW + 'service = "1 us"\n' + HOP, "flow: it needs exactly one"),
        (FLOW + '[hop]\nlink = "1G"', r"write \[\[hop\]\]"),
        ("hop = [3]\n" + FLOW, "hop 1: expected a table"),
        (FLOW, "the key 'hop' is missing"),
        (HOP, "the key 'flow' is missing"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_what_is_wrong_is_named(text, message, tmp_path):
    with pytest.raises(pq.ModelError, match=message):
        load(tmp_path, text)


def test_bad_objects():
    path = pq.load_model(EXAMPLE)
    for make, message in [
        (lambda: pq.Hop(path), "a hop's model"),
        (lambda: pq.Hop(path.hops[0].model, float("nan")), "delay"),
        (lambda: pq.Flow("a", arrivals=pq.Poisson(rate=1)), "exactly one"),
        (lambda: pq.Flow("a", arrivals=pq.Poisson(rate=1), size=1500), "size must be an object"),
        (lambda: pq.Path(path.flow, [path.hops[0].model]), "hop 1: it must be .*Hop"),
        (lambda: pq.Path(path.flow, []), "from 1 to 32"),
        (lambda: pq.quantile(path, "background", 0.9), "only the flow can be asked about"),
    ]:
        with pytest.raises(pq.ModelError, match=message):
            make()
