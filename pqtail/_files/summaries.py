"""Well-known outputs that hold too little for a tail: a name, a pattern, and what to export."""

_CAPTURE = "capture the packets with tcpdump -w"
_RATES = f"it has only the mean rate of each interval, and no sizes or bursts; {_CAPTURE}"

JSON = (
    ("k6's JSON", r'\A.{0,200}"type": ?"(Metric|Point)"', "run k6 with --out csv=FILE"),
    ("fio's JSON", r'"fio version" ?:', "run fio with --write_lat_log, and set column=1"),
    ("iperf3's JSON", r'"test_start"\s*+:|"version"\s*+:\s*+"iperf ', _RATES),
    ("k6's JSON summary", r'"root_group"\s*+:', "run k6 with --out csv=FILE"),
    ("vegeta's JSON report", r'\A\s*+\{\s*+"latencies"\s*+:', "run vegeta encode --to csv"),
)

TEXT = (
    (
        "the output of ping, which is not a table",
        r"(?i)^PING(ing)? \S+ ?(\(|\[|with)|\bbytes from \S.{0,200}seq=|^Reply from \S+: bytes=",
        "list its times with: grep -o 'time=[0-9.]*' FILE | cut -d= -f2",
    ),
    (
        "the summary of wrk",
        r"^Running \S+ test @ ",
        "run wrk2 with --latency, which prints the whole spectrum",
    ),
    (
        "the summary of ApacheBench",
        r"^This is ApacheBench|^Percentage of the requests served",
        "run ab with -e FILE",
    ),
    ("the summary of hey", r"^Response time histogram:", "run hey with -o csv"),
    ("the summary of cyclictest", r"^T: ?\d+ \( *\d+\) P:", "run it with -q -h LIMIT"),
    ("the summary of iperf", r"^\[ ID\] Interval", _CAPTURE),
    (
        "the output of ethtool -S",
        r"^NIC statistics:",
        "write its size counters as rows such as '65-127,100', below the header 'size,count'",
    ),
    (
        "tshark's packet summary",
        r"^ *+\d++ ++[\d.:]++ ++\S++ (\u2192|->) \S++ ++[A-Z]",
        "give the capture itself",
    ),
    (
        "the summary of YCSB",
        r"^\[OVERALL\], ?(RunTime|Throughput)",
        "run it with -p measurementtype=raw, and keep one operation with where",
    ),
    (
        "the statistics of Locust",
        r"Request Count\W+Failure Count|User Count\W+Type\W+Name|^Type +Name +# reqs",
        "write a row for each request from its request event",
    ),
    (
        "the output of netperf",
        r"^(MIGRATED |OMNI )[A-Z/ ]+TEST from |^UNIT_USEC +:",
        "write the buckets of its histogram as rows such as '10-20,172', below 'time (us),count'",
    ),
    ("a log of MRTG", r"\A\d{9,10} \d+ \d+\n(\d{9,10}( \d+){4}\n){2}", _RATES),
    ("the output of rrdtool fetch", r"\A[\w \t]*\n\n(\d{9,10}:( +\S+)+\n){2}", _RATES),
    ("the output of sar", r"\bIFACE\W+rxpck/s", _RATES),
    (
        "a summary of JMeter",
        r"Label\W+# ?Samples\W+Average|^summary [+=] +\d+ in ",
        "give the log that it writes with -l FILE",
    ),
    ("the summary of k6", r"^\W*http_req_duration\.{3,}:", "run k6 with --out csv=FILE"),
    ("the report of vegeta", r"^Latencies +\[(min, )?mean, 50", "run vegeta encode --to csv"),
    ("the summary of Gatling", r"^-{4} Global Information -{4}", "give its simulation.log"),
    (
        "the summary of fio",
        r"^ +clat percentiles \(",
        "run fio with --write_lat_log, and set column=1",
    ),
    ("the summary of pgbench", r"^latency average ?[=:] ", "run it with --log, and set column=2"),
    ("the summary of sockperf", r"^sockperf: ", "run it with --full-log FILE"),
    ("the summary of h2load", r"^time for request: ", "run it with --log-file, and set column=2"),
    (
        "the summary of sysbench, redis-benchmark or memtier",
        r"^(SQL|General) statistics:|^ +\d+ requests completed in [\d.]+ seconds|^ALL STATS$",
        "export the latency of each request as a column of CSV",
    ),
    ("the counters of tc", r"^ Sent \d+ bytes \d+ pkt \(dropped", _CAPTURE),
)
