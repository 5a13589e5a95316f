"""The command ``bursts``, which fits an arrival process to a capture."""

import argparse
import json
from typing import Any

from pqtail._cli import flags
from pqtail._cli.output import Status, add_form_flags, write_data
from pqtail._fitting import fit_bursts
from pqtail._model.saving import _plain
from pqtail._model.scales import TimeScale
from pqtail._results import render
from pqtail._results.base import FORMAT
from pqtail._version import __version__

_UNITS = {"rate": "/s", "rates": "/s", "generator": "/s", "mean_on": "s", "mean_off": "s"}


def add_commands(commands: flags.Commands) -> None:
    """Add the command."""
    parser = flags.add_command(
        commands, "bursts", run_bursts, "fit an arrival process to the timestamps of a capture"
    )
    add = parser.add_argument
    add("capture", metavar="CAPTURE", help="a file of timestamps, such as a Wireshark CSV export")
    add("--column", metavar="NAME", help='a heading, or a position from 0 (default: "time")')
    add("--time-unit", metavar="UNIT", default="s", help="the unit of the timestamps (default: s)")
    add("--max-phases", type=int, metavar="N", help="the most phases to try, 1 to 8 (default: 4)")
    add("--seed", "--rng", dest="rng", type=int, metavar="N", help="for the checks of the fit")
    add_form_flags(parser)


def run_bursts(args: argparse.Namespace) -> Status:
    """Print how well the process fits, and the line that puts it in a model file."""
    seconds = TimeScale(args.time_unit, "s", on_link=False).time("--time-unit", 1)
    options = {
        k: vars(args)[k] for k in ("column", "max_phases", "rng") if vars(args)[k] is not None
    }
    if args.column is not None and args.column.isdecimal():
        options["column"] = int(args.column)
    fit = fit_bursts(args.capture, scale=seconds, **options)
    arrivals = {
        key: _with_unit(item, _UNITS.get(key)) for key, item in _plain(fit.arrivals).items()
    }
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
        write_data(render.csv_text(fit.checks[0]._fields, fit.checks))
    else:
        print(f"{fit}\n\nFor a class in a model file:\narrivals = {_toml(arrivals)}")
    return Status.DONE if fit.verdict == "good" else Status.UNSURE


def _with_unit(value: Any, unit: str | None) -> Any:
    if unit is None:
        return value
    return [_with_unit(v, unit) for v in value] if isinstance(value, list) else f"{value!r} {unit}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)
