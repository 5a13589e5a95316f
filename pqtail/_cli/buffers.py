"""The command ``loss``, and those that size a room to it."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from pqtail import _estimate, _planning
from pqtail._cli import flags, pictures
from pqtail._cli.estimates import status_of
from pqtail._cli.output import Status, add_output_flags, say, show
from pqtail._errors import ModelError
from pqtail._model import class_index
from pqtail._model.subjects import single
from pqtail._results import EstimateTable

_SIZES: dict[str, tuple[str, Callable[..., _planning.BufferSize]]] = {
    "buffer": ("buffer", _planning.min_buffer),
    "burst": ("burst of a policer", _planning.min_burst),
    "memory": ("shared memory", _planning.min_memory),
}


def add_commands(commands: flags.Commands) -> None:
    """Add the four commands."""
    loss = flags.add_command(commands, "loss", run_loss, "estimate the share of jobs dropped")
    loss.add_argument(
        "--class",
        dest="classes",
        action="append",
        metavar="NAME",
        help="a name, or a position from 0; repeatable (default: every class that can lose jobs)",
    )
    parsers = [loss]
    for name, (what, _) in _SIZES.items():
        parser = flags.add_command(commands, name, run_size, f"find the least {what} for a loss")
        parser.set_defaults(part=name)
        every = " (default: all that share it)" * (name == "memory")
        parser.add_argument(
            "--class",
            dest="name",
            required=not every,
            metavar="NAME",
            help=f"a name, or a position from 0{every}",
        )
        parser.add_argument(
            "--loss",
            type=flags.share,
            help="the most that may be dropped (default: the class's SLA)",
        )
        parsers.append(parser)
    for parser in parsers:
        flags.add_model_flags(parser)
        flags.add_run_flags(parser, exact=False, cycles=parser is loss, metric=False)
        add_output_flags(parser, "loss against size")


def run_loss(args: argparse.Namespace) -> Status:
    """Print a row for each class."""
    model = flags.read_model(args)
    names = args.classes or [c.name for c in model.classes if c._lossy and c.arrivals.rate]
    if not names:
        raise ModelError("no class has a buffer; add one to the file, or give --buffer CLASS SIZE")
    classes = list(dict.fromkeys(class_index(model, name) for name in names))
    with flags.running(args) as run:
        table = EstimateTable(
            tuple(
                _estimate.loss_probability(model, each, **run.share(len(classes) - i))
                for i, each in enumerate(classes)
            )
        )
        show(args, table, lambda ax: pictures.draw_losses(ax, run, model, classes))
    return status_of(table)


def run_size(args: argparse.Namespace) -> Status:
    """Print the least buffer, burst or memory."""
    model = single(flags.read_model(args, overloaded_ok=True), args.part)
    with flags.running(args) as run:
        try:
            result = _SIZES[args.part][1](model, args.name, loss=args.loss, **run.options)
        except _planning.UnmeetableError as error:
            say(str(error))
            return Status.VIOLATED
        show(args, result, lambda ax: pictures.draw_buffer(ax, run, result))
    return status_of([result])
