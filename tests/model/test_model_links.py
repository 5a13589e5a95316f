"""Units, numerals, and models built in a link's own terms."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model.numerals import to_float
from pqtail._model.units import BIT_RATE, JOB_RATE, SIZE, TIME, parse_quantity

SPELLINGS = {
    (BIT_RATE, 8e6): "8 Mbit/s|8Mbps|8 mbps|8 Mb/s|1 MB/s|1 MBps|8000 kb/s|8 MBIT/S|8e6 bps"
    "|0,008 Gbit/s|1 megabyte per second|8 000 000 bits / sec|1 B/us",
    (SIZE, 2048): "2048 B|2 KiB|2.048 kB|2048 bytes|16384 bit|2048 octets|2\u00a0048\u00a0B",
    (TIME, 0.06): "60 ms|60 MS|0.06 s|60000 us|60000 \u00b5s|60000 \u03bcs|6e7 ns|0.001 min"
    "|60 milliseconds|60 msec",
    (JOB_RATE, 2000): "2 kpps|2000 pps|2000 /s|2000/s|2 /ms|2000 req/s|2k req/s|2000 rps|2 kHz"
    "|120000 requests per minute|0.002 Mpps|2000 packets/s|2000 per second|2000 1/s",
}


@pytest.mark.parametrize(
    ("text", "expected"), [(text, key) for key, x in SPELLINGS.items() for text in x.split("|")]
)
def test_usual_spellings(text, expected):
    kind, value = parse_quantity(text)
    assert (kind, float(value)) == expected


@pytest.mark.parametrize("unit", ["b", "kb", "Mb", "mb/s", "MB/S", "MBPS"])
def test_bits_are_never_guessed(unit):
    with pytest.raises(pq.ModelError, match="bits or bytes"):
        parse_quantity(f"1 {unit}")


@given(st.floats(0, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numerals(number, marks):
    text = f"{number:,.2f}".translate(str.maketrans(",.", marks))
    assert to_float(text) == float(f"{number:.2f}")


@given(st.text("0123456789.,e- kMBbits/p%", max_size=12))
def test_any_text_is_a_quantity_or_a_model_error(text):
    with contextlib.suppress(pq.ModelError):
        assert isinstance(parse_quantity(text), float | tuple)


def link(rate="1 Gbit/s", *, options=None, **changes):
    job_class = {"name": "a", "traffic": "100 Mbit/s", "size": "1000 B"} | changes
    return pq.Model.from_link(rate, [job_class], **(options or {}))


def test_bit_rates_and_packet_rates_agree():
    for traffic in ("100 Mbit/s", "12.5 MB/s", "12.5 kpps"):
        (only,) = link(traffic=traffic).classes
        assert only.arrivals.rate == pytest.approx(0.0125)
        assert only.service.value == pytest.approx(8)


def test_ethernet_framing_adds_to_the_load_and_not_to_the_packet_rate():
    ethernet = {"overhead": "20 B", "min_frame": "64 B"}
    (small,) = link(size="40 B", options=ethernet).classes
    assert small.service.value == pytest.approx(0.672)
    assert small.arrivals.rate == pytest.approx(100 / 320)
    (mix,) = link(size=pq.IMIX, options=ethernet).classes
    assert mix.service.values == pytest.approx((0.672, 4.912, 12.304))


@pytest.mark.parametrize(
    "drr", [pq.DRR(quanta={0: 1000}), {"kind": "drr", "quanta": {"a": "1 kB"}}]
)
def test_a_quantum_of_one_packet_equals_its_service_time(drr):
    model = link("3 Gbit/s", options={"scheduler": drr})
    assert model.scheduler.quanta["a"] == model.classes[0].service.value


def test_traffic_is_the_rate_of_a_burst_process():
    bursts = {"process": "on-off", "mean_on": "1 ms", "mean_off": "3 ms"}
    arrivals = link(arrivals=bursts, options={"time_unit": "ms"}).classes[0].arrivals
    assert arrivals == pq.OnOff(rate=12.5, mean_on=1, mean_off=3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": 1e9}, "link is the bare number"),
        ({"rate": "1 GB"}, "link must be a bit rate"),
        ({"traffic": 100}, "traffic.*bare number"),
        ({"traffic": "-1 Mbit/s"}, "traffic.*zero or positive"),
        ({"size": {"law": "exponential", "mean": 1400}}, "size: mean is the bare number"),
        ({"size": "1,400 B"}, "could be 1400"),
        ({"size": "8 us"}, "must be a size"),
        ({"size": "1e999 B"}, "not finite"),
        ({"sla": {"p": 0.99, "limit": 60}}, "limit is the bare number"),
        ({"arrivals": pq.Poisson(rate=1)}, "both give a rate"),
        ({"options": {"overhead": 20}}, "overhead is the bare number"),
        ({"options": {"time_unit": "ticks"}}, "time_unit must be"),
        ({"traffic": "1.5 Gbit/s"}, "the load is 1.5"),
    ],
)
def test_bad_links(changes, message):
    with pytest.raises(pq.ModelError, match=message):
        link(**changes)


@pytest.mark.parametrize("rate", ["10G", "10 g", "10GbE", "10GE", "10000M", "10Gbit", "0.01 Tbit"])
def test_a_links_rate_as_engineers_write_it(rate):
    assert link(rate, traffic="100Mbit") == link("10 Gbit/s")


@pytest.mark.parametrize(
    "changes", [{"rate": "10GB"}, {"rate": "10Gb"}, {"rate": "10e"}, {"traffic": "100M"}]
)
def test_a_doubtful_rate_is_still_refused(changes):
    with pytest.raises(pq.ModelError):
        link(**changes)


@pytest.mark.parametrize("kind", ["dwrr", "DWRR", "D-WRR"])
def test_dwrr_is_drr(kind):
    model = link(options={"scheduler": {"kind": kind, "quanta": {"a": "1 kB"}}})
    assert model.scheduler == pq.DRR(quanta={"a": 8})
