"""What the plots share: axes, curves with bands, and labels that stay plain text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pqtail._extras import require
from pqtail._model import Subject
from pqtail._results import Estimate, render
from pqtail._results.flags import flag
from pqtail._results.stretches import OTHER_STRETCH
from pqtail._results.summary import METRIC_NAMES
from pqtail._results.terminal import wrap

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.text import Text

BAND_ALPHA = 0.25
# In inches: a new figure, and the room that its axes keep however large the labels around them.
_SIZE, _AXES_WIDTH, _MARGINS = (8.0, 4.8), 6.0, 0.9
_SPACING = 0.1  # inches between labels
# The name of the figures that are made here, and so may be resized.
_OWN = "pqtail"
#: The letters in a line of a name, and of a title.
NAME_LENGTH, _TITLE_LENGTH = 36, 64
_LEGEND_ROWS = 20
_KEYS = (
    "SLA limit",
    "flagged",
    "present buffer",
    "upper bound",
    "present load",
    "load found",
)  # each stands once in a legend


def axes(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    require("matplotlib", extra="plot")
    from matplotlib import pyplot

    return own_axes(pyplot.figure())


def own_axes(figure: Figure) -> Axes:
    """Set up an empty figure, which will grow to hold its labels."""
    figure.set(size_inches=_SIZE, layout_engine="constrained", gid=_OWN)
    return figure.add_subplot()


def make_room(ax: Axes, labels: Sequence[Artist]) -> None:
    """Enlarge a figure made here, to hold a column of evenly spaced labels beside its axes."""
    figure: Any = ax.figure
    if figure.get_gid() != _OWN or not labels:
        return
    width, height = (
        np.max([label.get_window_extent().size for label in labels], axis=0) / figure.dpi
    )
    needed = (_AXES_WIDTH + width + _MARGINS, (height + _SPACING) * len(labels) + _MARGINS)
    figure.set_size_inches(np.maximum(figure.get_size_inches(), needed))


def wrapped(label: str, length: int = NAME_LENGTH) -> str:
    """A label whole, on as many lines as it needs."""
    return "\n".join(wrap(render.plain(label), length))


def literal(text: Text, length: int = NAME_LENGTH) -> None:
    """Show a label as it is written, even if it is long or holds a name such as ``$x$``."""
    text.set(text=wrapped(text.get_text(), length), parse_math=False, usetex=False)


def add_title(ax: Axes, sentence: str) -> None:
    """Put a line above the title."""
    title = f"{wrapped(sentence, _TITLE_LENGTH)}\n{ax.get_title('left')}"
    ax.set_title(title, loc="left", fontsize=11, parse_math=False, usetex=False)


def time_label(model: Subject, metric: str) -> str:
    """Name an axis of time."""
    return METRIC_NAMES[metric] + (f" ({model.time_unit})" if model.time_unit else "")


def bands(estimates: Sequence[Estimate]) -> str:
    """The end of a title, which says what the bands are, and what is not drawn."""
    level = estimates[0].confidence
    words = ", exact" if level == 1 else f", with {render.percent(level)} bands"
    if any(e.data_ci for e in estimates):
        words += f"; thin lines: {OTHER_STRETCH}"
    if missing := sum(not e._has_run for e in estimates):
        words += f"; {missing} of {len(estimates)} points have no run, and are left out"
    return words


def finish(ax: Axes, *, title: str, x: str, y: str) -> None:
    """Label the axes and tidy their frame."""
    for text in (ax.set_title(title, loc="left", fontsize=11), ax.set_xlabel(x), ax.set_ylabel(y)):
        literal(text, _TITLE_LENGTH)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)


def curve(ax: Axes, x: Sequence[float], estimates: Sequence[Estimate], **style: Any) -> Line2D:
    """Draw the estimates that have a run behind them against ``x``, with their intervals."""
    x = [place for place, e in zip(x, estimates, strict=True) if e._has_run]
    values, low, high = (
        np.array([(e.value, *e.ci) for e in estimates if e._has_run]).reshape(-1, 3).T
    )
    (line,) = ax.plot(x, values, marker=".", markersize=4, **style)
    if len(x) <= 1:
        ax.vlines(x, low, high, color=line.get_color())
    else:
        ax.fill_between(x, low, high, color=line.get_color(), alpha=BAND_ALPHA, linewidth=0)
    if others := [e.data_ci for e in estimates if e._has_run and e.data_ci]:
        other_stretch(ax, x, np.array(others), line)
    return line


def other_stretch(
    ax: Axes, places: Sequence[float], ends: Any, line: Line2D, *, across: bool = False
) -> None:
    """Draw the ends of ``data_ci`` as thin lines, which break where it has none."""
    marker = "|" if across else "_"
    style: dict[str, Any] = {"color": line.get_color(), "linewidth": 0.6, "marker": marker}
    for end in np.where((ends > 0) & np.isfinite(ends), ends, np.nan).T:
        ax.plot(*((end, places) if across else (places, end)), gid="data_ci", **style)


def mark_flagged(
    ax: Axes, points: Sequence[tuple[float, float, Estimate]]
) -> list[tuple[Artist, str]]:
    """Cross out the points that are not to be trusted. Returns their entry for the legend."""
    flagged = [(x, y) for x, y, estimate in points if estimate._has_run and flag(estimate)]
    if not flagged:
        return []
    (marks,) = ax.plot(*zip(*flagged, strict=True), "x", color="black", markersize=7)
    return [(marks, "flagged")]


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Set a legend beside the axes, keeping the entries of what was drawn there before."""
    old = ax.get_legend()
    labelled: dict[Any, str] = dict(zip(*ax.get_legend_handles_labels(), strict=True))
    if old is not None:
        labelled = dict(
            zip(
                old.legend_handles,
                (str(t.get_label() or t.get_text()) for t in old.texts),
                strict=True,
            )
        )
    keys = {label for _, label in entries if label in _KEYS}
    labelled = {k: label for k, label in labelled.items() if label not in keys} | dict(entries)
    # matplotlib drops a label that starts with an underscore, so the words go in afterwards.
    box = ax.legend(
        list(labelled),
        ["-"] * len(labelled),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=-(-len(labelled) // _LEGEND_ROWS),
    )
    for text, label in zip(box.texts, labelled.values(), strict=True):
        text.set(text=label, label=label)
        literal(text)
    make_room(ax, [box])
