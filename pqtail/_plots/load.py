"""A quantile against the load."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._estimate import quantile
from pqtail._estimate.api import QUANTILE_RTOL, check_keywords
from pqtail._model import Model, check_metric, class_index, resolve_tail, with_traffic
from pqtail._model.checks import check_array
from pqtail._plots import canvas
from pqtail._results import Estimate, render
from pqtail._results.exact import exact_quantile

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_POINTS = 12
_TOP = 0.85  # of the way from no scaled traffic to a full server


def plot_load(
    model: Model,
    job_class: str | int,
    *,
    p: float | None = None,
    tail: float | None = None,
    loads: Iterable[float] | None = None,
    scale: Iterable[str | int] | str | int | None = None,
    metric: str = "response",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw how a quantile of one class grows with the load, with its SLA and today's load.

    The points are exact where `pqtail.exact` serves the model and no ``method`` is given.
    Elsewhere they are simulated, all from one seed. This needs the ``plot`` extra.

    Parameters
    ----------
    model, job_class, p, tail, metric
        As for `quantile`.
    loads
        The total loads to draw, each under 1. By default a dozen, up to about 0.85.
    scale
        The classes whose arrival rates change to reach those loads; by default all.
    ax
        The axes to draw on, and to return; by default those of a new figure.
    **options
        Passed to `quantile` for each point that is simulated.
    """
    position = class_index(model, job_class)
    name = model.classes[position].name
    tail, metric = resolve_tail(p, tail), check_metric(metric)
    models = _at_loads(model, loads, scale)
    estimates = _quantiles(models, name, tail, metric, options)

    ax = canvas.axes(ax)
    x = [each.load for each in models]
    line = canvas.curve(ax, x, estimates)
    entries: list[tuple[Artist, str]] = [(line, f"{canvas.short(name)}, p = {render.level(tail)}")]
    for sla in model.slas:
        if (sla.job_class, sla.tail, sla.metric) == (name, tail, metric):
            limit = ax.axhline(sla.limit, color=line.get_color(), linestyle="--", linewidth=1)
            entries.append((limit, "SLA limit"))
    entries.append((ax.axvline(model.load, color="0.4", linestyle=":"), "present load"))
    entries += canvas.mark_flagged(ax, [(e.model.load, e.value, e) for e in estimates])
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    ax.grid(color="0.9")
    title = f"Quantile against load{canvas.bands(estimates)}"
    canvas.finish(ax, title=title, x="load", y=canvas.time_label(model, metric))
    canvas.legend(ax, entries)
    return ax


def _at_loads(model: Model, loads: Iterable[float] | None, scale: Any) -> list[Model]:
    if isinstance(scale, Iterable) and not isinstance(scale, str):
        scale = tuple(scale)
    fixed = with_traffic(model, 0, scale).load
    if fixed == model.load:
        raise ModelError("scale: these classes have no traffic, so they cannot change the load")
    if loads is None:
        top = max(fixed + _TOP * (1 - fixed), model.load)
        loads = np.linspace(fixed, top, _POINTS + 1)[1:]
    wanted = np.unique(check_array("loads", loads))
    if wanted[0] < fixed or wanted[-1] >= 1:
        raise ModelError(f"loads must be at least {fixed:.6g} and under 1")
    return [with_traffic(model, (load - fixed) / (model.load - fixed), scale) for load in wanted]


def _quantiles(
    models: list[Model], name: str, tail: float, metric: str, options: Any
) -> list[Estimate]:
    # This refuses a bad option even if no point needs a simulation.
    seed = check_keywords(QUANTILE_RTOL, options).seed
    if "method" not in options:
        try:
            return [exact_quantile(each, name, tail=tail, metric=metric) for each in models]
        except UnsupportedModelError:
            pass
    options = {**options, "rng": seed}
    return [quantile(each, name, tail=tail, metric=metric, **options) for each in models]
