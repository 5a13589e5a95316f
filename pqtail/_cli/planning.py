"""The commands ``check``, ``capacity``, ``headroom`` and ``order``."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pqtail import _planning
from pqtail._cli import flags
from pqtail._cli.estimates import draw_tails, status_of
from pqtail._cli.output import Status, add_output_flags, say, show
from pqtail._errors import ModelError
from pqtail._model import SLA, Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {"met": Status.DONE, "violated": Status.VIOLATED, "undecided": Status.UNSURE}


def add_commands(commands: flags.Commands) -> None:
    """Add the four commands."""
    tails = "the tail curves with their SLAs"
    for name, run, summary, picture in (
        ("check", run_check, "decide whether the SLAs are met", tails),
        ("capacity", run_capacity, "find the least speed that meets the SLAs", tails),
        ("headroom", run_headroom, "find the most traffic that meets them", "delay against load"),
        ("order", run_order, "find the priority order that needs the least speed", tails),
    ):
        parser = flags.add_command(commands, name, run, summary)
        parser.add_argument(
            "--sla",
            action="append",
            nargs=3,
            metavar=("CLASS", "P", "LIMIT"),
            help='use this SLA, such as AF4 0.999 "60 us", not those of the file; may be repeated',
        )
        if run is run_headroom:
            parser.add_argument(
                "--scale",
                "--class",
                action="append",
                metavar="NAME",
                help="a class whose traffic grows; may be repeated (default: every class)",
            )
        flags.add_model_flags(parser)
        flags.add_run_flags(parser, exact=True, cycles=False)
        add_output_flags(parser, picture)


@contextmanager
def _question(args: argparse.Namespace) -> Iterator[tuple[Model, dict[str, Any]]]:
    """Give the model, holding the SLAs to plan for, and the options."""
    model = flags.read_model(args)
    slas = [_read_sla(model, *words) for words in args.sla] if args.sla else model.slas
    if not slas:
        raise ModelError("the model has no SLAs; add some to its file, or give --sla CLASS P LIMIT")
    if args.metric:
        slas = [replace(sla, metric=args.metric) for sla in slas]
    with flags.run_options(args) as options:
        yield (
            replace(model, slas=tuple(slas)),
            options | ({"method": "exact"} if args.exact else {}),
        )


def _read_sla(model: Model, name: str, level: str, limit: str) -> SLA:
    try:
        p = flags.share(level)
    except argparse.ArgumentTypeError as error:
        raise ModelError(f"--sla {name}: P: {error}") from None
    return SLA(name, p=p, limit=flags.read_time(f"--sla {name}: LIMIT", limit, model))


def run_check(args: argparse.Namespace) -> Status:
    """Print a verdict for each SLA."""
    with _question(args) as (model, options):
        result = _planning.check(model, **options)
        show(args, result, lambda ax: _draw_slas(ax, model, result, options))
    return _VERDICTS[result.verdict]


def run_capacity(args: argparse.Namespace) -> Status:
    """Print the least factor on the server's speed."""
    with _question(args) as (model, options):
        result = _planning.min_capacity(model, **options)
        show(args, result, lambda ax: _draw_slas(ax, result.model, result, options))
    return status_of([result])


def run_order(args: argparse.Namespace) -> Status:
    """Print the best priority order, and the speed that it needs."""
    with _question(args) as (model, options):
        result = _planning.best_order(model, **options)
        show(args, result, lambda ax: _draw_slas(ax, result.model, result, options))
    return status_of([result])


def run_headroom(args: argparse.Namespace) -> Status:
    """Print the greatest factor on the traffic."""

    def draw(ax: Axes) -> None:
        sla = result.binding or model.slas[0]
        how = _simulation(result, options) or {}
        _planning.plot_load(
            model, sla.job_class, tail=sla.tail, scale=args.scale, metric=sla.metric, ax=ax, **how
        )

    with _question(args) as (model, options):
        try:
            result = _planning.max_load(model, scale=args.scale, **options)
        except _planning.UnmeetableError as error:
            say(str(error))
            return Status.VIOLATED
        show(args, result, draw)
    return status_of([result])


def _simulation(result: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """The options with which to simulate a result's picture; None if the result was exact."""
    return None if result.exact else options | {"rng": result.seed}


def _draw_slas(ax: Axes, model: Model, result: Any, options: dict[str, Any]) -> None:
    metric = model.slas[0].metric
    slas = [sla for sla in model.slas if sla.metric == metric]
    if len(slas) < len(model.slas):
        say(f"the picture shows only the SLAs on the metric {metric!r}")
    named = {sla.job_class for sla in slas}
    classes = [job_class.name for job_class in model.classes if job_class.name in named]
    draw_tails(ax, model, classes, [s.tail for s in slas], metric, _simulation(result, options))
