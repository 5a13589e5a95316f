"""The command ``bursts``, which fits an arrival process to a capture."""

import argparse
import json
import re
import sys
from dataclasses import replace
from typing import Any

from pqtail._cli import flags
from pqtail._cli.output import Status, add_form_flags, write_data
from pqtail._errors import ModelError
from pqtail._files.reading import Times
from pqtail._files.text.cells import unit_ratio
from pqtail._files.text.selection import Selection
from pqtail._files.timestamps import are_finer_than_seconds
from pqtail._fitting.burst_checks import Check
from pqtail._fitting.bursts import Pace, fit_times, read_capture
from pqtail._model.saving import plain
from pqtail._model.scales import TimeScale
from pqtail._results import render
from pqtail._results.base import FORMAT
from pqtail._version import __version__

_UNITS = dict.fromkeys(["rate", "rates", "generator"], "/s")
_UNITS |= dict.fromkeys(["mean_on", "mean_off", "period", "mean"], "s")


def add_commands(commands: flags.Commands) -> None:
    """Add the command."""
    parser = flags.add_command(
        commands, "bursts", run_bursts, "fit an arrival process to the timestamps of a capture"
    )
    add = parser.add_argument
    add("capture", metavar="CAPTURE", help="a pcap or pcapng capture, or a file of timestamps")
    add("--column", metavar="NAME", help='a heading, or a position from 0 (default: "time")')
    add("--sizes", metavar="NAME", help="the column of sizes or durations (default: the plain one)")
    add("--time-unit", metavar="UNIT", help="the timestamps' unit (default: the file's, or s)")
    flags.add_where(parser)
    add("--direction", metavar="WAY", help='"from ADDRESS", "to ADDRESS", in, out or both')
    add("--sheet", metavar="NAME", help="the sheet to read, in a workbook with several")
    add(
        "--blanks",
        metavar="RULE",
        help="skip or refuse rows with no size (default: skip, and warn)",
    )
    add("--hidden", metavar="RULE", help="skip or keep hidden rows (default: skip, and warn)")
    add("--max-phases", type=int, metavar="N", help="the most phases to try, 1 to 8 (default: 4)")
    add("--seed", "--rng", dest="rng", type=int, metavar="N", help="for the checks of the fit")
    add("--max-seconds", type=float, default=60, metavar="S", help="the time budget (default: 60)")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on standard error (default: if that is a terminal)",
    )
    add_form_flags(parser)


def run_bursts(args: argparse.Namespace) -> Status:
    """Print how well the process fits, and the line that puts it in a model file."""
    pace = Pace(args.max_seconds, sys.stderr.isatty() if args.progress is None else args.progress)
    times = read_capture(
        args.capture, _column(args.column), _column(args.sizes), Selection.of(vars(args))
    )
    options = {k: vars(args)[k] for k in ("max_phases", "rng") if vars(args)[k] is not None}
    fit = replace(fit_times(times, _seconds(times, args.time_unit), pace, **options), time_unit="s")
    arrivals = _with_unit(plain(fit.arrivals), None)
    if fit.problems:  # It reads best at the end of the line.
        arrivals["poor_fit"] = arrivals.pop("poor_fit")
    if args.json:
        document = {
            "format": FORMAT,
            "version": __version__,
            "arrivals": arrivals,
            "count": fit.count,
            "verdict": fit.verdict,
            "problems": fit.problems,
            "checks": [check._asdict() for check in fit.checks],
        }
        write_data(json.dumps(document, indent=2, allow_nan=False) + "\n")
    elif args.csv:
        write_data(render.csv_text(Check._fields, fit.checks))
    else:
        print(f"{fit}\n\nFor a class in a model file:\narrivals = {_toml(arrivals)}")
    return Status.DONE if fit.verdict == "good" else Status.UNSURE


def _column(flag: str | None) -> str | int | None:
    return int(flag) if flag and re.fullmatch(r"\d{1,9}", flag) else flag


def _seconds(times: Times, flag: str | None) -> float:
    """Return the length of the timestamps' unit, on which the file and the flag must agree."""
    stated = unit_ratio(times.unit or "s", "s")
    if flag is None:
        if are_finer_than_seconds(times):
            raise ModelError(
                f"the timestamps start at {times.origin:.4g}, too large for seconds; "
                "set --time-unit, as to ms, us or ns"
            )
        return stated
    given = TimeScale(flag, "s", on_link=False).time("--time-unit", 1)
    if times.unit and given != stated:
        raise ModelError(
            f"--time-unit is {flag}, but the file gives its times in {times.unit}; leave it out"
        )
    return given


def _with_unit(value: Any, unit: str | None) -> Any:
    if isinstance(value, dict):
        return {key: _with_unit(item, _UNITS.get(key)) for key, item in value.items()}
    if unit is None:
        return value
    return [_with_unit(v, unit) for v in value] if isinstance(value, list) else f"{value!r} {unit}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)
