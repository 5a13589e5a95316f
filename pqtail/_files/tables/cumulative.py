"""From a cumulative table to a law: what lies between the rows, and the check on the mean."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables.columns import Column
from pqtail._files.tables.footers import Stated
from pqtail._model import Discrete, Histogram, Law
from pqtail._model.checks import LARGEST

_SAME = 1e-3  # Means this close are the same, but for the rounding of the table.
_TOLERATED = 0.02
_PRECISE = 5e-3  # A stated mean that is rounded by less than this is taken as it stands.
_THIN = 1e-9  # The relative width of the bin that stands for an atom in a histogram.


@dataclass(frozen=True)
class Cumulative:
    """A table of the mass at or below each value.

    ``total`` is the whole mass, in the table's terms. Mass up to the first row sits at that row's
    value, or with ``from_zero`` anywhere from 0 to it. If the values are ranges, each holds its
    own mass. ``sampled`` says that each row's value is the largest of the samples that it adds.
    """

    values: Column
    mass: Column
    total: float
    kind: str
    stated: Stated | None = None
    from_zero: bool = False
    sampled: bool = False

    def read(self, request: Request) -> FoundLaw:
        """Return the law under ``interpolate``, or if that is None the best supported one."""
        low, high, probs = self._bins(request.maximum)
        floor, step = float((low * probs).sum()), float((high * probs).sum())
        linear, stated = (floor + step) / 2, self.stated
        if stated and not stated.allows(floor * (1 - _TOLERATED), step * (1 + _TOLERATED)):
            raise ModelError(
                f"the file states a mean of {stated.value:.7g}, but its rows allow only "
                f"{floor:.7g} to {step:.7g}; it may be cut short, or mix units"
            )
        way, target = self._default(linear, step, float((high - low).sum()))
        way = request.interpolate or way
        if way == "step":
            law: Law = Discrete(values=high, probs=probs)
            note = f"read as steps, mean {step:.7g} (linear interpolation gives {linear:.7g})"
        elif way == "linear":
            law = _histogram(low, high, probs)
            note = f"interpolated linearly, mean {linear:.7g} (steps give {step:.7g})"
        else:
            # Narrow every bin toward one end by the same share: each keeps its count.
            lean = max((target - linear) / (step - linear), -0.999) * (high - low)
            law = _histogram(low + np.maximum(lean, 0), high + np.minimum(lean, 0), probs)
            aim = "match the stated mean," if stated else "allow for the sample at its end, mean"
            note = (
                f"interpolated linearly over the {'upper' if target > linear else 'lower'} part of "
                f"each interval to {aim} {target:.7g} (whole intervals give "
                f"{linear:.7g}, steps {step:.7g})"
            )
        if request.maximum is not None and (beyond := self._overflow()):
            note += f", with a share {beyond:.3g} beyond the last row and up to {request.maximum:g}"
        doubts = []
        if stated and way != "matched":
            note += f"; the file states a mean of {stated.value:.7g}"
            near = law.mean / (1 + _TOLERATED), law.mean / (1 - _TOLERATED)
            if stated.value > 0 and not stated.allows(*near):
                error = law.mean / stated.value - 1
                doubts.append(
                    f"the file states a mean of {stated.value:.7g}, so this reading "
                    f"{'overstates' if error > 0 else 'understates'} the load by {abs(error):.0%}"
                )
        unit, mixed = self.values.unit, self.values.mixed
        return FoundLaw(law, f"{self.kind}, {note}", unit, mixed, binned=True).doubting(*doubts)

    def _default(self, linear: float, step: float, widths: float) -> tuple[str, float]:
        """Return the best supported reading, and its mean. ``widths`` sums the intervals'."""
        smooth = self.sampled or self.from_zero or self.values.lows is not None
        # Otherwise, a table that opens with mass at its first value lists the values that occur.
        smooth = smooth or self.mass.values[0] < _SAME * self.total
        way, target = ("linear", linear) if smooth else ("step", step)
        if self.sampled:  # One sample of each interval is not at its middle, but at its end.
            target = min(linear + widths / 2 / self.total, step)
        if self.stated:
            precise = self.stated.rounding <= _PRECISE * self.stated.value
            target = self.stated.value if precise else self.stated.nearest(target)
        elif not self.sampled:
            return way, target
        if step <= linear or (target >= step * (1 - _SAME) and step - target < target - linear):
            return "step", step
        return ("linear", linear) if abs(target - linear) <= _SAME * target else ("matched", target)

    def _overflow(self) -> float:
        bounded = self.mass.values[np.isfinite(self.values.values)]
        return float(1 - bounded.max(initial=0) / self.total)

    def _bins(self, maximum: float | None) -> tuple[NDArray[np.float64], ...]:
        """Return the lower edges, upper edges and probabilities of the intervals with mass."""
        values, mass = self.values, self.mass
        usable = (values.values >= 0) & ((values.values <= LARGEST) | np.isinf(values.values))
        values.refuse(~usable, "is not a size or a time")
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
        if values.lows is not None:
            before = np.concatenate([[0], high[:-1]])
            low = np.where(np.isnan(values.lows), before, values.lows)
            values._replace(values=low).refuse(low < 0, "is not a size or a time")
            values._replace(values=low).refuse(
                low < before * (1 - _THIN), "starts a range that overlaps the one before it"
            )
            low = np.maximum(low, before)
        if (unbounded := np.isinf(high) & (probs > 0)).any():
            first = int(np.argmax(unbounded))
            if maximum is None or not low[first] < maximum <= LARGEST or unbounded.sum() > 1:
                raise ModelError(
                    f"line {values.lines[first]}: the +Inf bucket holds a share "
                    f"{self._overflow():.3g} of the values, and they decide the far tail; set "
                    f"maximum to the largest value possible, above {low[first]:g}"
                )
            high[first] = maximum
        return low[probs > 0], high[probs > 0], probs[probs > 0]


def from_counts(values: Column, counts: Column, kind: str, stated: Stated | None) -> Cumulative:
    """Return the table for ranges, in any order, that each have their own count."""
    lows = values.values if values.lows is None else values.lows
    lows = np.where(np.isinf(lows), np.nan, lows)
    counts.refuse(~((counts.values >= 0) & (counts.values < LARGEST)), "is not a count or a share")
    order = np.lexsort((lows, values.values))
    ends = values._replace(values=values.values[order], lines=values.lines[order], lows=lows[order])
    mass = Column(counts.values[order].cumsum(), ends.lines)
    return Cumulative(ends, mass, float(mass.values[-1]), kind, stated)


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
