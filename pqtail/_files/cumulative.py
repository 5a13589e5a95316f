"""From a cumulative table to a law: what lies between the rows, and the check on the mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.columns import Column
from pqtail._model import Discrete, Histogram, Law

_SAME = 1e-3  # Means this close are the same, but for the rounding of the table.
_TOLERATED = 0.02
_THIN = 1e-9  # The relative width of the bin that stands for an atom in a histogram.


class Reading(NamedTuple):
    """A law, a sentence on how it was read, and whether that sentence is a warning."""

    law: Law
    note: str
    doubtful: bool = False


@dataclass(frozen=True)
class Cumulative:
    """A table of the mass at or below each value.

    ``total`` is the whole mass, in the table's terms. Mass up to the first row sits at that row's
    value, or with ``from_zero`` anywhere from 0 to it.
    """

    values: Column
    mass: Column
    total: float
    kind: str
    stated_mean: float | None = None
    from_zero: bool = False

    def read(self, interpolate: str | None, maximum: float | None) -> Reading:
        """Return the law under ``interpolate``, or if that is None the best supported one."""
        low, high, probs = self._bins(maximum)
        floor, step = float((low * probs).sum()), float((high * probs).sum())
        linear, stated = (floor + step) / 2, self.stated_mean
        if stated is not None and not floor * (1 - _TOLERATED) <= stated <= step * (1 + _TOLERATED):
            raise ModelError(
                f"the file states a mean of {stated:.7g}, but its rows allow only {floor:.7g} to "
                f"{step:.7g}; it may be cut short, or mix units"
            )
        way = interpolate or self._default(linear, step)
        if way == "step":
            law: Law = Discrete(values=high, probs=probs)
            note = f"read as steps, mean {step:.7g} (linear interpolation gives {linear:.7g})"
        elif way == "linear" or stated is None:
            law = _histogram(low, high, probs)
            note = f"interpolated linearly, mean {linear:.7g} (steps give {step:.7g})"
        else:
            # Narrow every bin toward one end by the same share: each keeps its count.
            lean = max((stated - linear) / (step - linear), -0.999) * (high - low)
            law = _histogram(low + np.maximum(lean, 0), high + np.minimum(lean, 0), probs)
            note = (
                f"interpolated linearly over the {'upper' if stated > linear else 'lower'} part of "
                f"each interval to match the stated mean, {stated:.7g} (whole intervals give "
                f"{linear:.7g}, steps {step:.7g})"
            )
        if maximum is not None and self._overflow():
            note += (
                f", with a share {self._overflow():.3g} beyond the last row and up to {maximum:g}"
            )
        doubtful = False
        if stated is not None and way != "matched":
            note += f"; the file states a mean of {stated:.7g}"
            if doubtful := abs(law.mean - stated) > _TOLERATED * stated:
                error = law.mean / stated - 1
                verb = "overstates" if error > 0 else "understates"
                note += f", so this reading {verb} the load by {abs(error):.0%}"
        return Reading(law, f"{self.kind}, {note}", doubtful)

    def _default(self, linear: float, step: float) -> str:
        stated = self.stated_mean
        if stated is None:
            # A table that opens with mass at its first value lists the values that occur.
            return (
                "linear" if self.from_zero or self.mass.values[0] < _SAME * self.total else "step"
            )
        if step <= linear or (stated >= step * (1 - _SAME) and step - stated < stated - linear):
            return "step"
        return "linear" if abs(stated - linear) <= _SAME * stated else "matched"

    def _overflow(self) -> float:
        bounded = self.mass.values[np.isfinite(self.values.values)]
        return float(1 - bounded.max(initial=0) / self.total)

    def _bins(self, maximum: float | None) -> tuple[NDArray[np.float64], ...]:
        """Return the lower edges, upper edges and probabilities of the intervals with mass."""
        values, mass = self.values, self.mass
        values.refuse(~(values.values >= 0), "is not a size or a time")
        mass.refuse(~np.isfinite(mass.values) | (mass.values < 0), "is not a count or a share")
        values.refuse(values.falls(), "is below the value before it; sort the table by value")
        mass.refuse(mass.falls(), "is below the entry before it, in a cumulative column")
        mass.refuse(mass.values > self.total * (1 + 1e-9), f"is above the total, {self.total:.12g}")
        if not self.total > 0:
            raise ModelError("the table counts nothing")
        if mass.values[-1] < self.total * (1 - 1e-9):
            raise ModelError(
                f"line {mass.lines[-1]}: the distribution is incomplete: it stops at "
                f"{mass.values[-1]:.12g} of {self.total:.12g}"
            )
        probs = np.diff(mass.values, prepend=0) / mass.values[-1]
        high = values.values.copy()
        low = np.concatenate([[0 if self.from_zero else high[0]], high[:-1]])
        if (unbounded := np.isinf(high) & (probs > 0)).any():
            first = int(np.argmax(unbounded))
            if maximum is None or not maximum > low[first] or unbounded.sum() > 1:
                raise ModelError(
                    f"line {values.lines[first]}: the +Inf bucket holds a share "
                    f"{self._overflow():.3g} of the values, and they decide the far tail; set "
                    f"maximum to the largest value possible, above {low[first]:g}"
                )
            high[first] = maximum
        return low[probs > 0], high[probs > 0], probs[probs > 0]


def _histogram(
    low: NDArray[np.float64], high: NDArray[np.float64], probs: NDArray[np.float64]
) -> Law:
    """Return the law that is uniform on each interval. These are in order, and may be points."""
    points = high - low <= 4 * _THIN * high
    if points.all():
        return Discrete(values=high, probs=probs)
    high = np.where(high == 0, _THIN * high[high > 0].min(), high)
    low = np.where(points & (low > 0), high * (1 - _THIN), low)
    edges = np.unique(np.concatenate([low, high]))
    masses = np.zeros(edges.size - 1)
    # A point's thin bin may split the interval beside it, so share by length.
    first, last = np.searchsorted(edges, low), np.searchsorted(edges, high)
    widths = np.diff(edges)
    for offset in range(int((last - first).max())):
        inside = first + offset < last
        bins = first[inside] + offset
        np.add.at(masses, bins, probs[inside] * widths[bins] / (high - low)[inside])
    return Histogram(edges=edges, probs=masses)
