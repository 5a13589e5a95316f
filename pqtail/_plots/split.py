"""The causes of a class's long delays, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pqtail._plots import canvas
from pqtail._results import render
from pqtail._results.explanation import PART_NAMES, LongDelays
from pqtail._results.flags import flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"in_service": "C7", "backlog": "C0", "later_arrivals": "C1", "own_service": "C2"}
_COLOURS |= {"wait": "C0", "service": "C2", "delay": "C7", "tokens": "C4"}
_MOST_BARS = 24


def plot_explanation(explanation: LongDelays, ax: Axes | None = None) -> Axes:
    """Draw a bar for each cause, with its interval and its share of the delay."""
    ax = canvas.axes(ax)
    causes = [
        cause for cause in explanation._causes() if cause[2].value > 0 and explanation._has_run
    ]
    largest = sorted(range(len(causes)), key=lambda i: -causes[i][2].value)[:_MOST_BARS]
    shown = [causes[i] for i in sorted(largest)]
    for row, (part, _, share) in enumerate(shown):
        ax.barh(row, share.value, color=_COLOURS[part], height=0.7)
        ax.hlines(row, *share.ci, color="black", linewidth=1.2)
        ax.annotate(
            f"{share.value / explanation.mean_delay.value:.1%}",
            (share.ci.high if share.ci.high < float("inf") else share.value, row),
            xytext=(4, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
    labels = [canvas.wrapped(PART_NAMES[part].format(name)) for part, name, _ in shown]
    ax.set_yticks(range(len(shown)), labels, parse_math=False, usetex=False)
    canvas.make_room(ax, ax.get_yticklabels())
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.margins(x=0.1)
    ax.grid(axis="x", color="0.9")

    quantile, unit = explanation.estimate, explanation.model.time_unit
    x = f"mean time{f' ({unit})' if unit else ''}, {render.percent(quantile.confidence)} intervals"
    if len(causes) > len(shown):
        x += f"; {len(causes) - len(shown)} smaller causes are left out"
    if not explanation._has_run:
        x += "; NO RUN"
    elif words := flag(explanation) or flag(quantile):
        x += f"; {words}"
    title = f"Why {quantile.job_class} is late: jobs beyond {explanation._beyond()}"
    canvas.finish(ax, title=title, x=x, y="")
    return ax
