"""Finding the pressure at which an SLA just holds, and the least of these over several SLAs."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from pqtail._errors import UnsupportedModelError
from pqtail._model import SLA
from pqtail._planning.axes import Axis
from pqtail._planning.gauge import COARSE, FINEST, Gauge
from pqtail._planning.points import FLANK, Point, Points, Root, normal_quantile

_MOST_STEPS, _MOST_UNRELIABLE = 60, 4
# After this many steps, every other one halves the bracket, in case the quantile jumps.
_BISECT_AFTER = 7


class _Stop(Exception):
    """The budget has ended in the middle of an exact search."""


class Search:
    """The search for one SLA's root. It is exact until `pqtail.exact` refuses."""

    def __init__(self, gauge: Gauge, axis: Axis, sla: SLA) -> None:
        self.sla, self._gauge, self._axis = sla, gauge, axis
        self.exact = gauge.may_use_exact
        self.points = Points()
        self.finished = False
        self.looks = 0
        self.problems: list[str] = []

    @property
    def span(self) -> tuple[float, float]:
        return self._axis.span(exact=self.exact)

    def probe(self, pressure: float, *, simulate: bool = True) -> Point | None:
        """Take one quick look, if there is time."""
        if self.exact:
            try:
                return self._exactly(pressure)
            except UnsupportedModelError as error:
                self._simulate_instead(error)
            except _Stop:
                return None
        if not simulate or self._gauge.over():
            return None
        return self._simulated(pressure, COARSE, last=False)

    def root(self) -> Root:
        """What is known so far."""
        if not self.points.all:
            return Root(-math.inf, self._clip(self._axis.start), math.inf)
        safe, value, unsafe = self.points.root()
        if self.exact:
            safe, unsafe = self.points.bracket()
            value = safe if self.finished and math.isfinite(safe) else value
        return Root(safe, self._clip(value), unsafe)

    def settled(self, cap: float) -> bool:
        """Whether the root is known well enough, or lies beyond ``cap`` or the span."""
        safe, value, unsafe = self.root()
        floor, ceiling = self.span
        if safe >= min(cap, ceiling) or unsafe <= floor:
            return True
        factor = self._axis.factor
        off = max(abs(factor(end) / factor(value) - 1) for end in (safe, unsafe))
        return off <= self._gauge.rtol and (self.finished or not self.exact)

    def advance(self, cap: float, *, alone: bool) -> None:
        """Learn more. The root is of no interest if it lies beyond ``cap``."""
        if self.exact:
            try:
                self._solve(cap)
            except UnsupportedModelError as error:
                self._simulate_instead(error)
                return
            except _Stop:
                pass
            self.finished = True
        elif self._gauge.over() or len(self.problems) >= _MOST_UNRELIABLE:
            self.finished = True
        else:
            pressure, rtol, last = self._next(cap)
            self._simulated(pressure, max(rtol, FINEST), last=last and alone)
            self.finished = self.looks >= _MOST_STEPS or rtol < FINEST

    @cached_property
    def _by_probability(self) -> bool:
        """Whether the limit is on a wait so short that its quantile has no relative precision."""
        model = self._axis.model(self._axis.start)
        in_service = sum(each.load * each.service.mean for each in model.classes)
        return self.sla.metric == "wait" and self.sla.limit * model.load < in_service

    def _clip(self, pressure: float) -> float:
        floor, ceiling = self.span
        return min(max(pressure, floor), ceiling)

    def _simulate_instead(self, error: UnsupportedModelError) -> None:
        self._gauge.refused(error)
        self.exact = False

    def _exactly(self, pressure: float) -> Point:
        pressure = self._clip(pressure)
        for point in self.points.all:
            if point.pressure == pressure:
                return point
        if self._gauge.over(exact=True):
            raise _Stop
        reading = self._gauge.exact(self._axis.model(pressure), self.sla)
        return self.points.add(Point.of(pressure, reading, self.sla.limit, 0.0, 1.0))

    def _simulated(self, pressure: float, rtol: float, *, last: bool) -> Point | None:
        pressure, gauge = self._clip(pressure), self._gauge
        self.looks += 1
        model, by_probability = self._axis.model(pressure), self._by_probability
        reading = gauge.simulate(model, self.sla, rtol, last=last, probability=by_probability)
        if reading.problems and not reading.reliable:
            self.problems.append(reading.problems)
        if not math.isfinite(reading.value):
            return None
        # Four standard errors, since one wrong side would mislead all the later steps.
        caution = max(1.0, 4 / normal_quantile(gauge.confidence))
        limit = self.sla.tail if by_probability else self.sla.limit
        return self.points.add(Point.of(pressure, reading, limit, rtol, caution))

    def _solve(self, cap: float) -> None:
        from scipy.optimize import brentq

        def gap(pressure: float) -> float:
            point = self._exactly(pressure)
            size = max(math.tanh(abs(point.gap) / 2), 1e-300)
            return size * (point.violated - point.met)

        near = self._clip(cap if math.isfinite(cap) else self._axis.start)
        if math.isfinite(cap) and gap(near) < 0:
            return
        far, step = near, -math.copysign(0.5, gap(near))
        while gap(near) * math.copysign(1, gap(far)) > 0 and gap(far):
            near, far, step = far, self._clip(far + step), 2 * step
            if far == near:
                return
        root = brentq(gap, near, far, xtol=1e-9, disp=False) if gap(far) else far
        # Step out to where the error bounds leave no doubt of the side.
        for side in (-1, 1):
            step = max(2 * self._exactly(root).spread, 1e-9)
            while step < 10:
                end = self.points.bracket()[side > 0]
                if abs(end - root) <= step or gap(root + side * step) * side > 0:
                    break
                step *= 3

    def _next(self, cap: float) -> tuple[float, float, bool]:
        """Where to simulate next, how precisely, and whether that may well end the search.

        First the root is located roughly, then flanked on both sides to learn the slope, and
        only then measured precisely.
        """
        points = self.points
        if not points.all:
            near = cap <= self._axis.start + 4 * FLANK
            return cap if near else self._axis.start, COARSE, False
        root, slope = points.predict()
        root, coarse = self._clip(root), min(slope * FLANK / 8, COARSE)
        if root >= cap and not points.within(cap, math.inf):
            return cap, min(max(coarse, slope * (root - cap) / 3), COARSE), False
        if not points.within(root - 2 * FLANK, root + 2 * FLANK):
            return root, max(coarse, COARSE / 4), False
        for side, end in zip((-1, 1), self.span, strict=True):
            if points.flank(root, side) is None and abs(end - root) > FLANK / 2:
                place = self._clip(root + side * FLANK)
                return place, points.finer(place, FLANK / 4, coarse), False
        tolerance = min(self._gauge.rtol / self._axis.stretch(root), FLANK)
        fine = min(0.6 * slope * tolerance, coarse)
        safe, unsafe = points.bracket()
        count, missed = len(points.all), all(p.sure for p in points.all[-3:])
        if count >= _BISECT_AFTER and count % 2 and missed and math.isfinite(unsafe - safe):
            root = (safe + unsafe) / 2
        if not any(p.spread <= 4 * fine for p in points.within(root - FLANK / 3, root + FLANK / 3)):
            fine = min(3 * fine, coarse)
        return root, points.finer(root, tolerance / 2, fine), True


class Outcome(NamedTuple):
    """The greatest pressure at which all the SLAs hold."""

    root: Root
    #: The SLA that gives way first; None if all hold up to the end of the span.
    binding: SLA | None
    #: Whether that SLA is violated even at the least pressure.
    unmeetable: bool
    converged: bool
    #: Why estimates were unreliable, if that kept the search from converging.
    problems: tuple[str, ...]


def solve(gauge: Gauge, axis: Axis, slas: Sequence[SLA]) -> Outcome:
    """Always advance the SLA that seems to give way first, so that the others need few looks."""
    searches = [Search(gauge, axis, sla) for sla in slas]
    for search in searches:
        if search.exact and len(searches) > 1:
            search.probe(axis.start, simulate=False)
    cap, waiting = math.inf, list(searches)
    while waiting:
        search = min(waiting, key=lambda each: (not each.exact, each.looks > 0, each.root().value))
        if not (search.finished or search.settled(cap)):
            search.advance(cap, alone=len(waiting) == 1)
            continue
        waiting.remove(search)
        if search.root().unsafe <= search.span[0]:
            return Outcome(search.root(), search.sla, True, True, ())
        if search.settled(math.inf):
            cap = min(cap, search.root().value)

    rivals = [each for each in searches if each.root().safe < cap or each.root().value <= cap]
    first = min(rivals, key=lambda each: (each.root().value, each.root().unsafe))
    roots = [each.root() for each in rivals]
    # The least of several noisy roots is biased low, so their upper ends must hold together.
    noisy = max(1, sum(not each.exact for each in rivals))
    widen = normal_quantile(1 - (1 - gauge.confidence) / noisy) / normal_quantile(gauge.confidence)
    unsafe = min(
        r.unsafe if each.exact else r.value + widen * (r.unsafe - r.value)
        for each, r in zip(rivals, roots, strict=True)
    )
    open_searches = [each for each in rivals if not each.settled(cap)]
    return Outcome(
        Root(min(r.safe for r in roots), first.root().value, unsafe),
        None if first.root().safe >= first.span[1] else first.sla,
        False,
        not open_searches,
        tuple(dict.fromkeys(problem for each in open_searches for problem in each.problems)),
    )
