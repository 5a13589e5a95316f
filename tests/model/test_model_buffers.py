"""Buffers, the transmit ring and loss SLAs, in models and in their files."""

import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import model_from_dict, model_to_dict, with_speed

UNIT = pq.Exponential(mean=1)


def port(buffer="96 KiB", **keywords):
    video = {"name": "video", "traffic": "2 Gbit/s", "size": "1400 B", "buffer": buffer}
    return pq.Model.from_link("10 Gbit/s", [video], overhead="20 B", **keywords)


def loaded(loads, buffered, scheduler=None):
    classes = [
        pq.JobClass(f"c{i}", arrivals=pq.Poisson(rate=load), service=UNIT, buffer=buffer)
        for i, load in enumerate(loads)
        for buffer in [pq.Buffer(jobs=5) if i in buffered else None]
    ]
    return pq.Model(classes, scheduler)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10 kB", pq.Buffer(work=8)),
        ("64 packets", pq.Buffer(jobs=64)),
        ("64p", pq.Buffer(jobs=64)),
        ("1 job", pq.Buffer(jobs=1)),
        ("2 ms", pq.Buffer(work=2000)),
        ("unlimited", None),
    ],
)
def test_the_ways_to_write_a_buffer(text, expected):
    assert port(text).classes[0].buffer == expected == port().with_buffer(0, text).classes[0].buffer


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: port("-3 KiB"), "buffer.*must be positive"),
        (lambda: port("-3 packets"), "buffer.*positive"),
        (lambda: port("2.5 packets"), "whole number"),
        (lambda: port(64), "needs a unit"),
        (lambda: port("1 Gbit/s"), "must be a size"),
        (lambda: port("1399 B"), "too small for any of its jobs: the smallest is 1,400 B"),
        (lambda: loaded([0.5], []).with_buffer(0, "9 KiB"), "needs a link"),
        (lambda: pq.Buffer(), "exactly one"),
        (lambda: pq.Buffer(jobs=1, work=1), "exactly one"),
        (lambda: pq.Buffer(work=-1), "buffer work"),
        (lambda: pq.JobClass("a", arrivals=pq.Poisson(rate=1), service=UNIT, buffer=9), "Buffer"),
        (lambda: port(tx_ring=4, scheduler="preemptive"), "tx_ring cannot go with preemption"),
        (lambda: port(tx_ring=-1), "tx_ring"),
        (lambda: port(tx_ring=1.5), "tx_ring"),
        (lambda: pq.SLA("a", loss=0), "loss must be a share"),
        (lambda: pq.SLA("a", loss=1e-3, limit=5), "either the loss or a delay"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(pq.ModelError, match=cause):
        build()


def test_a_packet_fits_a_buffer_of_its_own_size_whatever_the_overhead():
    assert "video 1,400 B" in str(pq.check(port("1400 B"), pq.SLA(0, loss=0.5), rng=1))


def test_an_overload_must_be_contained():
    wrr = pq.WRR(weights={0: 1, 1: 3})
    assert loaded([0.3, 2], [1]).load == 2.3
    assert loaded([2, 0.7], [0], wrr).load == 2.7
    for loads, buffered, scheduler in ([2, 0.1], [0], None), ([2, 0.8], [0], wrr):
        with pytest.raises(pq.UnstableModelError, match=r"do not contain it: class 'c1' has none"):
            loaded(loads, buffered, scheduler)


def test_what_a_peer_leaves_goes_to_the_others():
    even = pq.WFQ(weights={0: 1, 1: 1, 2: 1})
    assert loaded([0.1, 0.44, 5], [2], even)
    with pytest.raises(pq.UnstableModelError, match=r"only 0\.45"):
        loaded([0.1, 0.46, 5], [2], even)


@given(jobs=st.integers(1, 10**9), ring=st.integers(0, 4096), loss=st.floats(1e-15, 0.9))
def test_a_model_is_saved_whole(jobs, ring, loss):
    for buffer in (f"{jobs} packets", f"{1400 + jobs} B"):
        model = port(buffer, tx_ring=ring, slas=[pq.SLA(0, loss=loss)])
        assert model_from_dict(model_to_dict(model)) == model == pickle.loads(pickle.dumps(model))
        assert model != replace(model, tx_ring=ring + 1)
        assert model.slas == (pq.SLA("video", loss=loss),)


def test_a_buffer_keeps_its_bytes_on_another_link():
    assert with_speed(port(), 4).classes[0].buffer.work == pytest.approx(78.6432 / 4)


def test_a_class_table_takes_buffers_losses_and_percentages(tmp_path):
    path = tmp_path / "port.csv"
    path.write_text(
        "name,traffic,size,weight,buffer (packets),loss\n"
        "voice,100 Mbit/s,200 B,,16,1e-9\n"
        "video,300 Mbit/s,1400 B,60%,96 KiB,0.001%\n"
        "data,300 Mbit/s,IMIX,40%,,\n"
    )
    model = pq.load_model(path, link="1 Gbit/s", scheduler="drr", tx_ring=4)
    buffers = [pq.Buffer(jobs=16), pq.Buffer(work=786.432), None]
    assert ([c.buffer for c in model.classes], model.tx_ring) == (buffers, 4)
    assert [sla.loss for sla in model.slas] == [1e-9, 1e-5]
    assert dict(model.scheduler.quanta) == pytest.approx({"video": 18.216, "data": 12.144})
    assert "the least is 1518 B" in model.notes[-1]
    wfq = pq.load_model(path, link="1 Gbit/s", scheduler="wfq").scheduler
    assert wfq == pq.WFQ(weights={"video": 60, "data": 40})
    path.write_text(path.read_text().replace("40%", "50%"))
    with pytest.raises(pq.ModelError, match="110%"):
        pq.load_model(path, link="1 Gbit/s", scheduler="drr")
