"""Which column is which in a table, and the output of tools: read, doubted or refused."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pqtail as pq

MIX = (7 * 64 + 4 * 594 + 1518) / 12
BCC = """Tracing block device I/O... Hit Ctrl-C to end.
     usecs               : count     distribution
         0 -> 1          : 0        |                    |
         2 -> 3          : 3        |********************|
         4 -> 7          : 1        |******              |
"""
BPFTRACE = "@bytes:\n[1]     1 |@@     |\n[2, 4)  1 |@@     |\n[1K, 2K)   2 |@@@@   |\n"
PLEN = """=======================================================
Packet Lengths:
Topic / Item       Count   Average   Min Val   Max Val   Rate (ms)   Percent   Burst Rate
-------------------------------------------------------
Packet Lengths     10      496.00    54        1514      0.0010      100%      0.0200
 0-19              0       -         -         -         0.0000      0.00%     -
 40-79             7       60.00     54        74        0.0007      70.00%    0.0200
 1280-2559         3       1513.33   1512      1514      0.0003      30.00%    0.0100
 5120 and greater  0       -         -         -         0.0000      0.00%     -
"""
PLEN_CSV = """"Topic / Item","Count","Average","Min Val","Max Val","Rate (ms)","Percent"
"Packet Lengths","10","496,00","54","1514","0,0010","100%"
"40-79","7","60,00","54","74","0,0007","70,00%"
"1280-2559","3","1513,33","1512","1514","0,0003","30,00%"
"""
THREADS = """# Histogram
000001 000003\t000000\t000003
000002 000001\t000004\t000005
# Total: 000000004 000000004 000000008
# Min Latencies: 00001 00002
# Avg Latencies: 00001 00002
# Max Latencies: 00002 00002 00002
# Histogram Overflows: 00000 00000 00000
"""
TCPDUMP_E = "".join(
    f"10:15:58.00{i} 02:00:00:00:00:01 > 02:00:00:00:00:02, ethertype IPv4 (0x0800), length {n}: "
    f"192.0.2.1.5 > 192.0.2.2.6: UDP, length {n - 42}\n"
    for i, n in enumerate((60, 1514, 100))
)
SPACED = (
    '#\tTYPE  a\thistogram\n  a_bucket { "z.y" = "}\\"," , le = "1" , }\t3 1700000000000\n'
    'a_bucket{le="+Inf","z.y"="}\\","} 3 # {trace="x"} 0.5\n'
    f'other{{text="{"x" * 50_000}"}} 1\n# TYPE b_count gauge\nb_count oops\n'
)


def reply(*results, kind="vector"):
    return json.dumps({"status": "success", "data": {"resultType": kind, "result": results}})


NATIVE = reply(
    {
        "metric": {"__name__": "a_seconds"},
        "histogram": [
            1,
            {"count": "4", "sum": "7", "buckets": [[3, "-1e-9", "1e-9", "1"], [0, "2", "4", "3"]]},
        ],
    }
)
MATRIX = reply(
    *({"metric": {"le": x}, "values": [[1, "1"], [2, "5"]]} for x in ("2", "+Inf")), kind="matrix"
)

READ = [
    ("      7 64\n      4 594\n      1 1518\n", {}, MIX),
    ("      1 1518\n      4 594\n      7 64\n", {"column": 1}, MIX),
    ("   1 1518\n   7 64\n   4 594\n", {}, MIX),
    ("64 7\n594 4\n1518 1\n", {"column": 0}, MIX),
    ("7 64\n4 594\n1 1518\n", {"column": 1, "counts": 0}, MIX),
    ("7 64\n4 594\n1 1518\n", {"counts": 0}, MIX),
    ("64 7\n594 4\n1518 1\n", {"column": 0, "counts": False}, 2176 / 3),
    ("0.5 10\n1 30\n2.5 10\n", {}, 1.2),
    ("0 0\n1000 20\n3000 100\n", {"column": 0}, 1700),
    ("x,y\n10,100\n20,400\n", {"cumulative": "y"}, 17.5),
    ("No of packets   Frame size\n7 64\n4 594\n1 1518\n", {}, MIX),
    ("Range,Value\n0-100,3\n100-200,1\n", {}, 75),
    ("594 4 2376\n64 7 448\n1518 1 1518\n", {"column": 0}, MIX),
    ("Packets,Size\n7,64\n4,594\n1,1518\n", {}, MIX),
    ("size,pkts,bytes,% of bytes\n64,7,448,10\n594,4,2376,55\n1518,1,1518,35\n", {}, MIX),
    ("size,byte count,packet count\n64,448,7\n594,2376,4\n1518,1518,1\n", {}, MIX),
    ("size,% packets,CPU %\n10,25,3\n20,75,4\n", {"column": "size"}, 17.5),
    (",count\n64,7\n594,4\n1518,1\n", {}, MIX),
    (",latency\n0,1.5\n1,2.5\n", {}, 2),
    ('"","x"\n"1",1.5\n"2",2.5\n', {}, 2),
    ("timestamp,duration_ms\n1700000000,1.5\n1700000001,2.5\n", {}, 2),
    ("2024-03-05 10:15:58 64\n2024-03-05 10:15:59 100\n", {}, 82),
    ("192.0.2.1\t64\n192.0.2.2\t100\n", {}, 82),
    ("| Size | Count |\n|---|---:|\n| 10 | 1 |\n| 20 | 3 |\n", {}, 17.5),
    ("64 B 7\n594 B 4\n1.518 kB 1\n", {}, MIX),
    ("1.5ms\n2.5 ms\n", {}, 2),
    ("Time (us)\n1 ms\n500\n", {}, 750),
    ("value,unit\n1,ms\n500,us\n", {"scale": 1e3}, 0.75),
    ("Size;Count\n1,5 kB;1\n500 B;1\n", {}, 1000),
    ("size,count\n100\u2013200,1\n0 to 100,3\n", {}, 75),
    ("0 - 100 3\n100 - 200 1\n", {}, 75),
    ('bin,count\n"(0.0, 0.5]",3\n"(0.5, 1.0]",1\n', {}, 0.375),
    ("size,count\n<= 100,3\n101-199,1\n200+,0\n", {}, 75),
    ("size,count\n0-100,3\n>100,1\n", {"maximum": 200}, 75),
    ("size,count\n0-100,3\n100-200,1\n", {"interpolate": "step"}, 125),
    ("size,share\n0-100 B,75%\n0.1-0.2 kB,25%\n", {}, 75),
    ("size,cdf\n0-100,0.75\n100-200,1\n", {}, 75),
    ("size,count\n<=100,3\n<=200,4\n", {"cumulative": "count"}, 75),
    ("lower,upper,count\n0,100,3\n100,200,1\n", {}, 75),
    ("bin_start,bin_end,packets\n0,100,3\n100,200,1\n", {}, 75),
    ("0 100 3\n100 200 1\n200 300 0\n", {}, 75),
    ("le,count\n100,3\n200,1\n", {"counts": "count"}, 75),
    ("le,Value\n100,3\n200,4\n+Inf,4\n", {}, 75),
    ("size,count\n100,3\n# overflow: 1\n", {"maximum": 300}, 125),
    ("size,count\n100,3\n# dropped: 0, overflows: 0\n", {}, 100),
    ("percentile,ms\n0,0\n50,2\n75,4\n", {"maximum": 8}, 2.75),
    ("# mean: 2\n0 0\n4.4 100\n", {}, 2.2),
    ("# mean: 2\n0 0\n6 100\n", {}, 2.5),
    ("# mean: 2.000\n0 0\n6 100\n", {}, 2),
    ("# mean: 2\n2.2\n2.4\n", {}, 2.3),
    ("# mean: 2.000 ms\nus,cdf\n0,0\n6000,1\n", {}, 2000),
    ("Value,Percentile,TotalCount\n1,0,1\n2,0.5,2\n9,1,3\n", {}, 4),
    ("Total Count,Percentile,Value\n1,0,1\n2,0.5,2\n3,1,9\n", {}, 4),
    ("metric,value\na,1\nb,10\na,3\n", {"column": "a"}, 2),
    (BCC, {}, 3.25),
    (BPFTRACE, {}, 769),
    (PLEN, {}, 495.999),
    (PLEN_CSV, {}, 495.999),
    (THREADS, {}, 13 / 8),
    (THREADS, {"counts": 2}, 2),
    (TCPDUMP_E, {}, 558),
    (SPACED, {}, 0.5),
    (NATIVE, {}, 1.75),
]


@pytest.mark.parametrize(("text", "options", "mean"), READ, ids=range(len(READ)))
def test_read_without_a_doubt(read, text, options, mean):
    assert read(text, **options).mean == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("7 64\n4 594\n1 1518\n", {}, "could be counts and then values"),
        ("      1 1518\n      4 594\n      7 64\n", {}, "uniq -c"),
        ("1 64\n2 1518\n3 64\n4 590\n", {}, "row numbers and samples"),
        ("0.001 64\n0.004 1518\n0.013 64\n", {}, "times and lengths"),
        ("410 64\n3120 1518\n3380 64\n9770 64\n", {}, "times and lengths"),
        ("rx_64,500\nrx_65_127,100\n", {}, "passed over"),
        ("bytes,packets,port\n90,2,80\n64,1,22\n90,7,80\n", {"column": 0}, "'packets' may count"),
        ("size,Anzahl\n64,7\n594,4\n1518,1\n", {"column": "size"}, "'Anzahl' may count"),
        ("size,rx count,tx count\n64,7,1\n594,4,2\n", {}, "'rx count'"),
        ("size,count\n" + "".join(f"{i}0,{i * i}\n" for i in range(1, 8)), {}, "only rises"),
        ("latency,bytes\n1.5,64\n2.5,100\n", {}, "and not 'latency'"),
        ("size,count\n10,1\n20,3\nTotal,9\n", {}, "total of 9"),
        ("1\n2\n# 3 samples lost\n", {}, "3 samples lost"),
        ("1\n2\n# dropped_samples=12\n", {}, "dropped_samples=12"),
        ("1\n2\n", {"interpolate": "linear"}, "interpolate has no effect"),
        ("1\n2\n", {"maximum": 5}, "maximum has no effect"),
        ("upper_bound,count\n1,8\n2,9\n", {}, "only rises"),
        ("count\n5\n7\n", {}, "read as the values"),
        ("1 ms\n500 us\n", {}, "read in seconds"),
        ("frame.len\n64\n65226\n", {}, "offloaded aggregates"),
        ("frame.cap_len\n64\n96\n", {}, "captured part"),
        (
            TCPDUMP_E + "\n3 packets captured\n9 packets dropped by kernel\n",
            {},
            "9 packets dropped",
        ),
        (MATRIX, {}, "last time of a range query"),
    ],
)
def test_doubts_are_warned_of_and_noted(read, text, options, message):
    with pytest.warns(pq.AccuracyWarning, match=message) as caught:
        law = read(text, **options)
    assert caught[0].filename.endswith("conftest.py")
    assert "seconds" in message or str(caught[0].message) in law.notes


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Size,Count\nsmall,5\nlarge,3\n", {}, "line 2: 'small' is not a number"),
        ("Bucket,Pkts\n64ish,5\n1518ish,3\n", {}, "'64ish' is not a number"),
        ("port,size\n80,\n22,\n", {}, "a cell is empty, in the column 'size'"),
        ("Counter,Value\nPkts64Octets,5\nPkts65to127Octets,1\n", {}, "counters of sizes"),
        ("bucket,count\n1,8\n2,9\n+Inf,9\n", {}, "set cumulative"),
        ("1m30s\n45s\n", {}, "line 1: '1m30s' is not a number"),
        ("64x,5\n1518x,3\n", {}, "'64x' is not a number"),
        ("size,port\n1k,80\n2k,22\n", {}, "'1k' is not a number"),
        ("size,count,port\n64,1k,80\n100,2k,22\n", {}, "'1k' is not a number"),
        ("percentile,latency\np50,1.2\np99,8\n", {}, "'p50' is not a number"),
        ("count,100\nmean,3\nmin,1\nmax,9\n", {}, "summary statistics"),
        ("timestamp,count\n1700000000,5\n1700000001,3\n", {}, "series over time"),
        ("0 1.2\n50 2.8\n100 18\n", {}, "first column may be the cumulative"),
        ("size,count\n0-100,1\n50-200,1\n", {}, "line 3: 50 starts a range that overlaps"),
        ("size,count\n200-100,1\n", {}, "ends below its start"),
        ("size,count\n0-100,1\n100+,1\n", {}, "set maximum"),
        ("size,count\n<=100,3\n<=200,4\n", {}, "set cumulative"),
        ("size\n0-100\n100-200\n", {}, "holds ranges"),
        ("le,count\n1,5\n2,3\n", {}, "'le' buckets are cumulative"),
        ("1 ms\n5 B\n", {}, "line 2: the units"),
        ("1 ms\n5\n", {}, "line 2: 5 has no unit"),
        ("1\n2\n# overflows: 4\n", {}, "4 overflows"),
        ("# mean: 2.0\n2.2\n2.4\n", {}, "states a mean of 2"),
        ("a,b\n1,2\n", {"column": "a", "counts": "a"}, "named twice"),
        ("a,b\n1,2\n", {"counts": "a", "cumulative": "b"}, "not both"),
        ("a,b\n1,2\n", {"counts": True}, "counts must be a heading"),
        ("metric,value\na,1\nb,10\n", {}, "mix 2 metrics"),
        (SPACED, {"counts": 1}, "counts does not apply"),
        (BCC + BCC, {}, "second histogram"),
        (PLEN.replace("7    ", "6    "), {}, "states 10 packets"),
        (THREADS.replace("000002 000001\t000004\t000005\n", ""), {}, "rows hold fewer"),
        ('# TYPE a summary\na{quantile="0.5"} 1\na_sum 1\na_count 1\n', {}, "summary"),
        ('{"status": "error", "errorType": "bad_data", "error": "oops"}', {}, "oops"),
        (reply(), {}, "no series"),
        (reply({"metric": {}, "value": [1, "2"]}), {}, "result 1: the bucket has no 'le'"),
        ("[1, 2, 3]\n", {}, "JSON"),
        ('<?xml version="1.0"?>\n<testResults version="1.2">\n', {}, "JMeter's XML"),
        ('{"type":"Metric","data":{}}\n', {}, "--out csv"),
        ("    1   0.000000 192.0.2.1 \u2192 192.0.2.2 UDP 64\n", {}, "tshark"),
        (b"\x28\xb5\x2f\xfd1234", {}, "zstd"),
    ],
)
def test_refused_with_the_cause(read, text, options, message):
    with pytest.raises(pq.ModelError, match=message):
        read(text, **options)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 99), st.integers(1, 999)), min_size=1),
    st.sampled_from(["{}-{}", "{} - {} B", '"[{}, {}]"', "{}..{}"]),
    st.randoms(use_true_random=False),
)
def test_ranges_in_any_order_against_their_midpoints(read, rows, shape, random):
    gaps, widths, counts = np.array(rows).T
    highs = np.cumsum(gaps + widths + 1)
    lines = [
        f"{shape.format(h - w, h)},{c}\n" for h, w, c in zip(highs, widths, counts, strict=True)
    ]
    random.shuffle(lines)
    law = read("size,count\n" + "".join(lines), counts="count")
    assert law.mean == pytest.approx(np.average(highs - widths / 2, weights=counts))


def test_a_table_of_many_blocks_keeps_its_rows_together(read):
    sizes = np.arange(1, 30_001)
    rows = "".join(f"{s / 1000:.4f} kB,{s}\n" if s % 2 else f"{s} B,{s}\n" for s in sizes)
    assert read("size,n\n" + rows, counts="n").mean == pytest.approx(sizes @ sizes / sizes.sum())
