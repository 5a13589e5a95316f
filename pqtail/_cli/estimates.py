"""The commands ``quantile``, ``tail`` and ``explain``."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from pqtail import _estimate
from pqtail._cli import flags
from pqtail._cli.output import Status, add_output_flags, show
from pqtail._errors import ModelError
from pqtail._estimate.api import PROBABILITY_RTOL, Keywords, check_keywords
from pqtail._model import Model, class_index, resolve_tail
from pqtail._planning.budget import Budget
from pqtail._planning.formulas import exact_estimate
from pqtail._results import EstimateTable
from pqtail._results.flags import Flagged, flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SECONDS = 1e-3
_MOST_POINTS = 24


def add_commands(commands: flags.Commands) -> None:
    """Add the three commands."""
    quantile = flags.add_command(commands, "quantile", run_quantile, "estimate quantiles of delay")
    _add_levels(quantile, "; may be repeated")
    tail = flags.add_command(commands, "tail", run_tail, "estimate the chance of a long delay")
    tail.add_argument(
        "--threshold",
        "--limit",
        action="append",
        required=True,
        metavar="TIME",
        help='the time to exceed, such as "60 us"; may be repeated',
    )
    for parser in (quantile, tail):
        _add_class(parser, "may be repeated (default: every class)")
    explain = flags.add_command(commands, "explain", run_explain, "split long delays by cause")
    _add_levels(explain, "")
    _add_class(explain, "the class that is late")
    pictures = {quantile: "the tail curves", tail: "the probabilities", explain: "the split"}
    for parser, picture in pictures.items():
        flags.add_model_flags(parser)
        flags.add_run_flags(parser, exact=parser is not explain)
        add_output_flags(parser, picture)


def _add_levels(parser: argparse.ArgumentParser, more: str) -> None:
    level = parser.add_mutually_exclusive_group(required=True)
    level.add_argument(
        "--p", action="append", type=flags.share, help=f"the level, such as 0.999 or 99.9%%{more}"
    )
    level.add_argument(
        "--tail", action="append", type=flags.share, help=f"one minus the level, such as 1e-5{more}"
    )


def _add_class(parser: argparse.ArgumentParser, more: str) -> None:
    parser.add_argument(
        "--class",
        dest="classes",
        action="append",
        metavar="NAME",
        help=f"a name, or a position from 0; {more}",
    )


def _tails(args: argparse.Namespace) -> list[float]:
    if args.p:
        return [resolve_tail(p, None) for p in args.p]
    return [resolve_tail(None, tail) for tail in args.tail]


def _classes(args: argparse.Namespace, model: Model) -> list[str]:
    names = [job_class.name for job_class in model.classes]
    return list(dict.fromkeys(names[class_index(model, name)] for name in args.classes or names))


def status_of(results: Iterable[Flagged]) -> Status:
    """Done, unless some result is flagged."""
    return Status.UNSURE if any(map(flag, results)) else Status.DONE


def run_quantile(args: argparse.Namespace) -> Status:
    """Print a row for each class and level."""
    model = flags.read_model(args)
    classes, tails, metric = _classes(args, model), _tails(args), args.metric or "response"
    with flags.run_options(args) as options:
        simulation = None if args.exact else _seeded(options)
        table = _quantiles(model, classes, tails, metric, simulation)
        show(args, table, lambda ax: draw_tails(ax, model, classes, tails, metric, simulation))
    return status_of(table)


def run_tail(args: argparse.Namespace) -> Status:
    """Print a row for each class and threshold."""
    model = flags.read_model(args)
    thresholds = [flags.read_time("--threshold", text, model) for text in args.threshold]
    cells = [(name, threshold) for name in _classes(args, model) for threshold in thresholds]
    metric = args.metric or "response"
    with flags.run_options(args) as options:
        if args.exact:
            rows = [
                exact_estimate(model, c, metric, Budget(math.inf), threshold=t) for c, t in cells
            ]
        else:
            shares = _share_budget(_seeded(options), len(cells))
            rows = [
                _estimate.tail_probability(model, *cell, metric=metric, **own)
                for cell, own in zip(cells, shares, strict=True)
            ]
    table = EstimateTable(tuple(rows))
    show(args, table, table.plot)
    return status_of(table)


def run_explain(args: argparse.Namespace) -> Status:
    """Print the causes of one class's long delays."""
    model = flags.read_model(args)
    classes, tails = _classes(args, model), _tails(args)
    if len(classes) > 1 or len(tails) > 1:
        raise ModelError("explain takes one --class, and one --p or --tail")
    with flags.run_options(args) as options:
        metric = args.metric or "response"
        result = _estimate.explain(model, classes[0], tail=tails[0], metric=metric, **options)
    show(args, result, result.plot)
    return status_of([result, result.estimate])


def draw_tails(
    ax: Axes,
    model: Model,
    classes: Sequence[str],
    tails: Sequence[float],
    metric: str,
    simulation: dict[str, Any] | None,
) -> None:
    """Draw whole curves through ``tails``; exact ones if there are no options to simulate by."""
    nines = -math.log10(min(tails))
    step = 0.5 * math.ceil(max(nines, 1) / (0.5 * _MOST_POINTS))
    grid = (10.0 ** -(1 + i * step) for i in range(_MOST_POINTS) if 1 + i * step < nines)
    levels = sorted({*tails, *(float(f"{tail:.3g}") for tail in grid)}, reverse=True)
    _quantiles(model, classes, levels, metric, simulation).plot(ax)


def _quantiles(
    model: Model,
    classes: Sequence[str],
    tails: Sequence[float],
    metric: str,
    simulation: dict[str, Any] | None,
) -> EstimateTable:
    if simulation is not None:
        return _estimate.quantiles(model, tail=tails, classes=classes, metric=metric, **simulation)
    rows = (
        exact_estimate(model, c, metric, Budget(math.inf), tail=tail)
        for c in classes
        for tail in tails
    )
    return EstimateTable(tuple(rows))


def _seeded(options: dict[str, Any]) -> dict[str, Any]:
    """Fix the seed, so that one number repeats every call that a command makes."""
    return options | {"rng": _estimate.resolve_seed(options.get("rng"))}


def _share_budget(options: dict[str, Any], calls: int) -> Iterator[dict[str, Any]]:
    """Give each of the calls an equal part of the time that the ones before it left."""
    end = time.monotonic() + check_keywords(PROBABILITY_RTOL, cast("Keywords", options)).max_seconds
    for left in range(calls, 0, -1):
        yield options | {"max_seconds": max((end - time.monotonic()) / left, _LEAST_SECONDS)}
