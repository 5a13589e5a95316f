"""Where a result goes: standard output, a picture, and the exit status."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING

from pqtail._extras import require
from pqtail._plots.canvas import own_axes
from pqtail._results import Result, render
from pqtail._results.writing import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURES = (".png", ".svg", ".pdf")


class Status(IntEnum):
    """The exit statuses."""

    DONE = 0
    VIOLATED = 1
    BAD_INPUT = 2
    UNSURE = 3
    FAULT = 70
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def add_form_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add ``--json`` and ``--csv``, and return their group."""
    group = parser.add_argument_group("output")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the whole result as JSON")
    form.add_argument("--csv", action="store_true", help="print the rows as CSV")
    return group


def add_output_flags(parser: argparse.ArgumentParser, picture: str) -> None:
    """Add ``--json``, ``--csv`` and ``--plot``, which draws ``picture``."""
    add_form_flags(parser).add_argument(
        "--plot", metavar="FILE", type=_picture_path, help=f"draw {picture} as PNG, SVG or PDF"
    )


def _picture_path(text: str) -> Path:
    """Find what would keep a picture from being saved before the run, not after it."""
    path = Path(text)
    if path.suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    require("matplotlib", extra="plot")
    return path


def say(message: str) -> None:
    """Tell the user something on standard error."""
    print("pqtail:", "\n".join(map(render.plain, message.split("\n"))), file=sys.stderr)


def write_data(text: str) -> None:
    """Print text that is meant for a file, which is UTF-8 whatever the terminal's code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)


def show(args: argparse.Namespace, result: Result, draw: Callable[[Axes], object]) -> None:
    """Print the result in the form asked for, then save its picture if one is wanted."""
    if args.json:
        write_data(result.to_json())
    elif args.csv:
        write_data(result.to_csv())
        for note in result._subject().notes:
            say(f"note: {note}")
    else:
        print(result)
    sys.stdout.flush()
    reasons = result._reasons()
    if reasons and not (args.json or args.csv):
        reasons = ["the result is flagged; the reasons are below its table"]
    for reason in reasons:
        say(f"warning: {reason}")
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure()
        draw(own_axes(figure))
        figure.savefig(picture := io.BytesIO(), dpi=150, format=args.plot.suffix[1:].lower())
        write_whole(args.plot, picture.getvalue())
