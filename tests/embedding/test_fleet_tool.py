"""The example that embeds pqtail in a planning tool."""

import runpy
import sys
from pathlib import Path

import pqtail as pq

EXAMPLES = Path(__file__).parents[2] / "examples"
TOOL = runpy.run_path(str(EXAMPLES / "size_fleet.py"))


def test_each_port_gets_the_slowest_speed_that_will_do(monkeypatch, capsys):
    table = str(EXAMPLES / "fleet.csv")
    monkeypatch.setattr(sys, "argv", ["size_fleet.py", table])
    assert TOOL["main"]() == 0
    speeds = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    assert list(speeds) == ["branch-1:", "campus-1:", "core-1:"]
    assert speeds["campus-1:"] == "2.5"
    rows = TOOL["read_fleet"](table)["campus-1"]
    verdicts = [pq.check(TOOL["build_model"](rows, speed)).verdict for speed in (2.5, 1)]
    assert verdicts == ["met", "violated"]


def test_a_bad_port_is_reported_and_not_raised():
    row = {"class": "a", "traffic": "10", "size": "100 B", "p": "0.999", "limit": "1 ms"}
    sized, sentence = TOOL["size_port"]([row])
    assert not sized
    assert "traffic" in sentence
