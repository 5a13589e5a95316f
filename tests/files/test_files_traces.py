"""Traces from captures, logs and tables, alone and in model files."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from files_writers import pcap

import pqtail as pq

INPUTS = Path(__file__).parent / "inputs"
TABLE = "time_s,size\n0,100\n0.5,1500\n2,60\n"
TCPDUMP = "".join(
    f"10:15:{time} 02:00:00:00:00:01 > 02:00:00:00:00:02, ethertype IPv4 (0x0800), length {n}: "
    f"192.0.2.1.5 > 192.0.2.2.6: UDP, length {n - 42}\n"
    for time, n in (("10.0", 100), ("10.5", 1500), ("12.0", 60))
)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TABLE, {}),
        pytest.param(gzip.compress(TABLE.encode()), {}, id="gzip"),
        (TABLE.replace(",", ";").replace(".", ","), {}),
        ("0 100\n0.5 1500\n2 60\n", {"sizes": 1, "times": 0, "time_unit": "s"}),
        ("id,t,n\n1,7,.1\n2,7.5,1.5\n3,9,.06\n", {"times": "t", "sizes": "n", "unit": "kB"}),
        (pcap([100, 1500, 60], [0, 500_000_000, 2_000_000_000]), {}),
        (pcap([96, 1496, 56], [0, 500_000_000, 2_000_000_000]), {"checksum": "add"}),
        (TCPDUMP, {}),
        ("time_s,size\n-5,1\n0,100\n0.5,1500\n2,60\n9,1\n", {"window": ("5 s", 8)}),
    ],
)
def test_each_form_gives_the_same_trace(write, content, options):
    trace = pq.read_trace(write(content), **options)
    assert trace.times == pytest.approx([0, 0.5, 2])
    assert trace.sizes == pytest.approx([100, 1500, 60])


def test_durations_take_the_unit_of_the_times(write):
    trace = pq.read_trace(write("time (s),duration (ms)\n0,250\n1,500\n"))
    assert (trace.durations.tolist(), trace.time_unit) == ([0.25, 0.5], "s")


def test_a_jmeter_log_keeps_each_duration_with_its_start():
    rows = np.loadtxt(INPUTS / "jmeter.jtl", delimiter=",", skiprows=1, usecols=(0, 1))
    times, durations = rows[np.argsort(rows[:, 0], kind="stable")].T
    trace = pq.read_trace(INPUTS / "jmeter.jtl", durations="elapsed")
    assert trace == pq.Trace(times=times, durations=durations, time_unit="ms")


def test_a_k6_log_warns_that_it_stamps_replies():
    with pytest.warns(pq.AccuracyWarning, match="times of replies"):
        assert pq.read_trace(INPUTS / "k6.csv").durations.mean() == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time\n0\n1\n", {}, "times alone"),
        ("time,a,b\n0,1,2\n1,1,2\n", {}, "which column to replay"),
        ("time,size\n0,1\n1,-2\n", {}, "line 3"),
        ("time,size\n0,1\n1,\n2,5\n", {"blanks": "refuse"}, "line 3"),
        (TABLE, {"time_unit": "ms"}, "times are in s"),
        (TABLE, {"sizes": "time_s"}, "holds the times"),
        (TABLE, {"sizes": 1, "durations": 1}, "not both"),
        (TABLE, {"window": (5, 9)}, "fewer than two jobs"),
        ("time_s,duration\n0,1\n1,1\n", {}, "durations have no unit"),
    ],
)
def test_what_is_unclear_is_refused(write, content, options, message):
    with pytest.raises(pq.ModelError, match=message):
        pq.read_trace(write(content), **options)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.toml", '[[class]]\nname = "a"\ntrace = { file = "t.csv", copies = 4 }\n'),
        ("m.csv", "name,trace,copies\na,t.csv,4\n"),
    ],
)
def test_a_model_names_a_trace(write, load, name, content):
    write(TABLE, "t.csv")
    assert load(content, name, link="1 Mbit/s").load == pytest.approx(4 * 1660 * 8 / 3 / 1e6)
