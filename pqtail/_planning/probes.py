"""What a few noisy quantiles, at several pressures, say of where an SLA gives way."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pqtail._planning.observations import Observation

#: The distance from the root, in pressure, at which the slope is measured.
FLANK = 0.35
#: A flank may lie in this range: nearer, noise may hide the slope; farther, curvature does.
NEAREST_FLANK, FARTHEST_FLANK = FLANK / 3, 2 * FLANK
# The slope to assume until one is measured, and the least that is believed.
_FIRST_SLOPE, _LEAST_SLOPE = 0.7, 0.01
# Where a look told nothing, the next has this share of its half-width, at about thrice the cost.
_RETRY_WIDTH = 0.6
# In choosing the probe nearest to the root, a half-width counts this many times as a gap does.
# Two gaps that differ by as many of their half-widths show a slope, and any others may be pooled.
_NOISE_WEIGHT = 3
# The last look takes this share of the tolerance; the rest is for the error of the slope.
_LAST_SHARE = 0.7
# Unless a probe by the root is within _REHEARSED times the last look's half-width, a look
# _REHEARSAL times as wide comes first. It keeps the last on the root, and is pooled with it.
_REHEARSED, _REHEARSAL = 3, 2
# A prediction reaches this far beyond the probes, or half their range if that is more.
_STRIDE = 1.5
# Ratios to the limit are kept in this range, so that 0 and infinity have logarithms.
_LEAST_RATIO, _MOST_RATIO = 1e-9, 1e300


def normal_quantile(confidence: float) -> float:
    """The standard errors in half a normal interval."""
    from statistics import NormalDist

    return max(-NormalDist().inv_cdf((1 - confidence) / 2), 1e-9)


class Root(NamedTuple):
    """Pressures: the SLA holds at ``safe``, fails at ``unsafe``, and turns near ``value``."""

    safe: float
    value: float
    unsafe: float


class Probe(NamedTuple):
    """A quantile as log(quantile / limit), so that the root is where ``gap`` is 0."""

    pressure: float
    gap: float
    low: float
    high: float
    #: The precision that was asked for.
    rtol: float
    reliable: bool
    met: bool
    violated: bool
    #: Whether the gap is only an upper bound. It shows the side, and that slopes are no less.
    bound: bool = False
    #: Whether no other probe shares its random numbers.
    fresh: bool = False

    @classmethod
    def of(
        cls, pressure: float, observation: Observation, limit: float, rtol: float, caution: float
    ) -> Self:
        """A side counts as sure if ``caution`` times the interval lies on it."""
        value, low, high = observation[:3]
        gap, least, most = (
            math.log(min(max(x / limit, _LEAST_RATIO), _MOST_RATIO)) for x in (value, low, high)
        )
        met = observation.reliable and high + (caution - 1) * (high - value) <= limit
        violated = observation.reliable and low - (caution - 1) * (value - low) > limit
        reliable, bound = observation.reliable, observation.bound
        return cls(pressure, gap, least, most, rtol, reliable, met, violated, bound)

    @property
    def spread(self) -> float:
        return 0.0 if self.bound else (self.high - self.low) / 2

    @property
    def sure(self) -> bool:
        return self.met or self.violated

    def differs(self, other: "Probe") -> bool:
        """Whether the two gaps are further apart than any noise would put them."""
        return abs(self.gap - other.gap) > _NOISE_WEIGHT * math.hypot(self.spread, other.spread)


def pooled(probes: Sequence[Probe]) -> Probe:
    """Independent probes as one, at their mean pressure.

    What makes an interval lopsided may be a bias that they share, so that is not averaged away.
    """
    total = math.fsum(p.spread**-2 for p in probes)
    weights = np.array([p.spread**-2 / total for p in probes])
    pressure, gap, low, high = (float(x) for x in weights @ [p[:4] for p in probes])
    noises = weights * [min(p.gap - p.low, p.high - p.gap) for p in probes]
    gain = float(noises.sum() - np.linalg.norm(noises))
    met, violated = any(p.met for p in probes), any(p.violated for p in probes)
    return Probe(pressure, gap, low + gain, high - gain, total**-0.5, True, met, violated)


def _may_pool(probe: Probe) -> bool:
    return probe.reliable and 0 < probe.spread < 1


class Probes:
    """The probes of one SLA. Unreliable ones guide the search, but never bound the root."""

    def __init__(self) -> None:
        self.all: list[Probe] = []
        self.stride = _STRIDE

    def add(self, probe: Probe) -> Probe:
        self.all.append(probe)
        return probe

    def within(self, low: float, high: float) -> list[Probe]:
        return [p for p in self.all if low <= p.pressure <= high]

    def bracket(self) -> tuple[float, float]:
        """The least pressure that surely fails, and below it the greatest that surely holds."""
        unsafe = min((p.pressure for p in self.all if p.violated), default=math.inf)
        held = (p.pressure for p in self.all if p.met and p.pressure < unsafe)
        return max(held, default=-math.inf), unsafe

    def flank(self, centre: float, side: int) -> Probe | None:
        """A probe that is surely on that side of the root, at a distance that shows the slope."""
        fitting = [
            p
            for p in self.all
            if (p.violated if side > 0 else p.met)
            and 0 < (run := side * (p.pressure - centre)) <= FARTHEST_FLANK
            and (run >= NEAREST_FLANK or (p.spread and abs(p.gap) > 2 * _NOISE_WEIGHT * p.spread))
        ]
        return min(
            fitting,
            key=lambda p: p.spread / abs(p.gap or 1) + abs(p.pressure - centre) / 2,
            default=None,
        )

    def finer(self, pressure: float, distance: float, rtol: float) -> float:
        """``rtol``, or less if a look nearby was about as precise and told nothing."""
        nearby = self.within(pressure - distance, pressure + distance)
        return min(
            [rtol, *(_RETRY_WIDTH * min(p.rtol, p.spread or p.rtol) for p in nearby if not p.sure)]
        )

    def last_precision(self, root: float, tolerance: float) -> float:
        """Of a fresh look that, with those that it joins, finds the root to within a pressure."""
        anchor, rtol = self._anchor(), _LAST_SHARE * self.predict()[1] * tolerance
        nearby = self.within(root - NEAREST_FLANK, root + NEAREST_FLANK)
        if not any(p.spread <= _REHEARSED * rtol for p in nearby):
            rtol *= _REHEARSAL
        if not (_may_pool(anchor) and abs(anchor.pressure - root) <= NEAREST_FLANK / 2):
            return self.finer(root, tolerance / 2, rtol)
        wanted = min(rtol, math.sqrt(_RETRY_WIDTH) * anchor.spread)
        return float((wanted**-2 - anchor.spread**-2) ** -0.5)

    def _anchor(self) -> Probe:
        """The probe that says most of the root, pooled with the independent ones beside it."""
        safe, unsafe = self.bracket()
        best = min(self.within(safe, unsafe), key=lambda p: abs(p.gap) + _NOISE_WEIGHT * p.spread)
        nearby = self.within(best.pressure - NEAREST_FLANK / 2, best.pressure + NEAREST_FLANK / 2)
        alike = [p for p in nearby if _may_pool(p) and not p.differs(best)]
        shared = sorted((p for p in alike if not p.fresh), key=lambda p: (p != best, p.spread))
        alike = [p for p in alike if p.fresh] + shared[:1]
        return pooled(alike) if best in alike and len(alike) > 1 else best

    def predict(self) -> tuple[float, float]:
        """The likeliest root, and the slope of the gap there."""
        anchor = self._anchor()
        slope = self._slope(anchor)
        least, most = min(p.pressure for p in self.all), max(p.pressure for p in self.all)
        stride = max(self.stride, (most - least) / 2)
        root = min(max(anchor.pressure - anchor.gap / slope, least - stride), most + stride)
        safe, unsafe = self.bracket()
        if safe < root < unsafe:
            return root, slope
        if math.isfinite(unsafe - safe):
            return (safe + unsafe) / 2, slope
        return (safe + stride if root <= safe else unsafe - stride), slope

    def _slope(self, anchor: Probe) -> float:
        best = []
        for side in (-1, 1):
            found = []
            for p in self.all:
                run, rise = side * (p.pressure - anchor.pressure), side * (p.gap - anchor.gap)
                noise = p.spread + anchor.spread
                if run > 0 and rise > noise:
                    found.append((noise / rise + run / 2, p.bound, run, rise / run))
            if found:
                best.append(min(found))
        # A bound may lie beyond a leap, so its chord is the last resort.
        chords = [each[2:] for each in best if not each[1]] or [each[2:] for each in best]
        if len(chords) == 2:
            (left_run, left), (right_run, right) = chords
            slope = (left * right_run + right * left_run) / (left_run + right_run)
            if abs(anchor.gap) < slope * FLANK / 2:
                return slope
            return left if anchor.gap > 0 else right
        if chords:
            return max(chords[0][1], _LEAST_SLOPE / 10)
        # No change has shown above the noise, so the slope is at most what the noise could hide.
        hidden = (
            (p.spread + anchor.spread) / abs(p.pressure - anchor.pressure)
            for p in self.all
            if p.pressure != anchor.pressure
        )
        return max(min([_FIRST_SLOPE, *hidden]), _LEAST_SLOPE)

    def root(self) -> Root:
        """The root's interval: the sure bracket, narrowed about the best probe if it has flanks.

        Where the gap bends one way, its slope from that probe to the root lies between the
        slopes to the two flanks.
        """
        (safe, unsafe), (value, _), anchor = self.bracket(), self.predict(), self._anchor()
        slopes, steep = [], anchor.sure
        for side in (-1, 1):
            if flank := self.flank(anchor.pressure, side):
                run, noise = flank.pressure - anchor.pressure, (flank.spread + anchor.spread) / 2
                slopes += [(flank.gap - anchor.gap + error) / run for error in (-noise, noise)]
                steep |= flank.bound
        if anchor.reliable and len(slopes) == 4 and min(slopes) > 0:
            ends = [anchor.pressure - g / s for g in (anchor.low, anchor.high) for s in slopes]
            if steep:  # A jump, or a slope that a bound hides, could put the root right beside it.
                ends.append(anchor.pressure)
            safe, unsafe = max(safe, min(*ends, value)), min(unsafe, max(*ends, value))
        return Root(safe, value, unsafe)
