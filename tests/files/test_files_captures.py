"""Captures: their lengths, their checksums, and their times in every notation."""

import gzip

import numpy as np
import pytest
from files_writers import START, Pcapng, pcap

import pqtail as pq
from pqtail._files.captures import packets

LENGTHS, NANOSECONDS = [54, 1514, 60, 1514], [0, 1, 3000, 2_000_000_007]
PORT = """link = "8 Gbit/s"
time_unit = "ns"
[[class]]
name = "a"
traffic = "1 kpps"
size = {{ file = "a.pcap"{} }}
"""


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_pcap_gives_lengths_on_the_wire_and_every_nanosecond(read, times, order, pack):
    content = pack(pcap(LENGTHS, NANOSECONDS, order=order))
    assert read(content) == pq.Discrete(values=[54, 60, 1514], probs=[0.25, 0.25, 0.5])
    assert times(content).values * 1e9 == pytest.approx(NANOSECONDS, rel=1e-15)
    coarse = pcap(LENGTHS, NANOSECONDS, order=order, nano=False)
    assert times(coarse).values * 1e6 == pytest.approx([0, 0, 3, 2_000_000])


def test_records_that_straddle_the_blocks_of_the_stream(read, monkeypatch):
    lengths = np.random.default_rng(1).integers(60, 1515, 4000).tolist()
    ng = Pcapng()
    long = ng.section() + ng.interface() + b"".join(ng.packet(n, 0) for n in lengths) * 6
    for content in (pcap(lengths, snap=1514), long):
        assert len(content) > 2**20 and read(content).mean == pytest.approx(np.mean(lengths))
    assert packets.MAX_PACKETS >= 10**7
    monkeypatch.setattr(packets, "MAX_PACKETS", 3000)
    for content in (pcap(lengths), long):
        with pytest.raises(pq.ModelError, match="limit of 3,000 packets"):
            read(content)


def test_pcapng_sections_and_interfaces_have_their_own_clocks(read, times):
    little, big = Pcapng("<"), Pcapng(">")
    content = b"".join(
        [
            little.section(),
            little.interface((2, b"eth0")),
            little.interface((2, b"eth1"), (9, b"\x09")),
            little.packet(100, START // 1000 + 5),
            little.block(0xBAD, b"anything"),
            little.packet(200, START + 1, 1),
            big.section(),
            big.interface((2, b"eth0"), (9, b"\x8a"), (14, big.pack("q", START // 10**9))),
            big.packet(600, 512),
        ]
    )
    assert times(content).values * 1e9 == pytest.approx([0, 4999, 499_999_999], rel=1e-15)
    with pytest.warns(pq.AccuracyWarning, match="'eth0', 'eth1' were pooled"):
        assert read(content).mean == pytest.approx(300)
    assert read(content, column="eth0").mean == 350
    with pytest.raises(pq.ModelError, match="no 'wlan0'"):
        read(content, column="wlan0")


def test_what_a_capture_admits_is_warned_of(read, times):
    ng = Pcapng()
    start = ng.section() + ng.interface()
    dropped = ng.block(5, bytes(12), [(5, ng.pack("Q", 17))])
    for content, message in [
        (start + ng.packet(60, 0) + dropped, "17 dropped"),
        (start + ng.packet(60, 0, options=[(4, ng.pack("Q", 3))]), "3 dropped"),
        (pcap(LENGTHS)[:-5], "first 3 packets"),
        (pcap([60, 9014, 9300, 65226]), "share 0.5 of the lengths, up to 65,226 B"),
        (pcap(LENGTHS, link=113), "Linux cooked"),
    ]:
        with pytest.warns(pq.AccuracyWarning, match=message):
            read(content)
    assert "jumbo" in read(pcap([60, 9014])).notes[0]
    simple = start + ng.block(3, ng.pack("I", 70) + bytes(70))
    assert read(simple).mean == 70
    with pytest.raises(pq.ModelError, match="no times"):
        times(simple)


def test_each_right_framing_gives_the_bytes_on_the_wire(load, write):
    wire = (84 + 1538 + 84 + 1538) / 4  # At 8 Gbit/s a byte takes a nanosecond.
    whole = [64, 1518, 64, 1518]
    for content, keys, overhead, least in [
        (pcap(LENGTHS), "", "24 B", "60 B"),
        (pcap(LENGTHS), ', checksum = "add"', "20 B", "64 B"),
        (pcap(whole), ', checksum = "included"', "20 B", "64 B"),
        (pcap(whole, link=0x24000001), "", "20 B", "64 B"),
    ]:
        write(content, "a.pcap")
        model = load(PORT.format(keys), overhead=overhead, min_frame=least)
        assert model.classes[0].service.mean == pytest.approx(wire)


def test_a_wrong_framing_is_warned_of(load, write):
    for content in (pcap(LENGTHS), "Time,Protocol,Length\n0.1,UDP,60\n0.2,UDP,1514\n"):
        write(content, "a.pcap")
        with pytest.warns(pq.AccuracyWarning, match="needs overhead '24 B' and min_frame '60 B'"):
            load(PORT.format(', unit = "B"'), overhead="20 B", min_frame="64 B")
        with pytest.warns(pq.AccuracyWarning, match="needs overhead '20 B'"):
            load(PORT.format(', unit = "B", checksum = "add"'), overhead="24 B", min_frame="60 B")


def test_from_link_warns_of_a_wrong_framing_too(read, recwarn):
    def port(overhead, min_frame, **options):
        spec = {"name": "a", "traffic": "1 kpps", "size": read(pcap(LENGTHS), **options)}
        return pq.Model.from_link("1G", iter([spec]), overhead=overhead, min_frame=min_frame)

    assert port("24 B", "60 B").load == port("20 B", "64 B", checksum="add").load
    assert not recwarn
    with pytest.warns(pq.AccuracyWarning, match="class 'a'.*needs overhead '24 B'"):
        port("20 B", "64 B")
    with pytest.warns(pq.AccuracyWarning, match="needs overhead '20 B'"):
        port("24 B", "60 B", checksum="add")


@pytest.mark.parametrize(
    ("text", "nanoseconds"),
    [
        ("1700000000.000000001\n1700000000.000000004\n", 3),
        ("t_ns\n1700000000000000001\n1700000000000000004\n", 3),
        ("2024-02-28T23:59:59.999999999Z\n2024-02-29T00:00:00.000000002Z\n", 3),
        ("2024-03-31T01:59:59+01:00\n2024-03-31T03:00:00+02:00\n", 1e9),
        ("2024-03-05 10:15:58,001\n2024-03-05 10:15:58,003\n", 2e6),
        ("Mar  5, 2024 10:15:58.000000001 CET\t64\nMar  5, 2024 10:15:58.000000004 CET\t64\n", 3),
        ("[05/Mar/2024:23:59:59 +0000]\n[06/Mar/2024:00:00:01 +0000]\n", 2e9),
        ("12/03/2024 23:59:59\n13/03/2024 00:00:01\n", 2e9),
        ("01/02/2024 11:59:59 AM\n01/02/2024 12:00:01 PM\n", 2e9),
        ("No.,Time\n1,23:59:59.5\n2,00:00:00.25\n", 0.75e9),
        ("Date,Time\n2024-03-05,10:00:00\n2024-03-07,10:00:00\n", 2 * 86_400e9),
        ("frame.time_delta,frame.time_epoch\n0,5.5\n0.25,5.75\n", 0.25e9),
        ("timestamp,response time\n5,1\n7,1\n", 2e9),
        ("1 0.5 64\n2 0.75 1514\n", 0.25e9),
        ("time,size\nus,B\n5,64\n7,64\n", 2e3),
        ("timeMs\n5\n7\n", 2e6),
        ("Time (ms) Length\n5 64\n7 64\n", 2e6),
        ("23:59:59.9 IP a.1 > b.2: UDP\n\t0x0000: 45\n00:00:00.1 ARP, Reply\n", 0.2e9),
        ("1700000000.000000001 eth0  In  IP a.1 > b.2: x\n1700000000.000000004 lo  In  IP6 \n", 3),
    ],
)
def test_notations_of_time(times, text, nanoseconds):
    found = times(text)
    unit = {"": 1e9, "s": 1e9, "ms": 1e6, "Ms": 1e6, "us": 1e3, "ns": 1}[found.unit]
    assert found.values * unit == pytest.approx([0, nanoseconds], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2024 23:59:59\n02/02/2024 00:00:01\n", "order of day, month and year"),
        ("2024-02-30 10:00:00\n", "line 1: '2024-02-30' is not a date"),
        ("2024-03-31 01:59:59 CET\n2024-03-31 03:00:00 CEST\n", "line 2.*time zone"),
        ("15:00:00\n09:00:00\n", "line 2: the time of day goes back"),
        ("10:00:00\n25:00:00\n", "line 2"),
        (
            " 00:00:00.000000 IP a > b: x\n 00:00:00.5 IP a > b: x\n 00:00:00.1 IP a > b: x\n",
            "gaps",
        ),
        ('a_bucket{le="1"} 1\n', "holds no timestamps"),
    ],
)
def test_unclear_times(times, text, message):
    with pytest.raises(pq.ModelError, match=message):
        times(text)
