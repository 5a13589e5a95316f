"""Finding the pressure at which an SLA just holds, and the least of these over several SLAs."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from pqtail._errors import UnsupportedModelError
from pqtail._model import SLA
from pqtail._model.subjects import has_pool, servers_of
from pqtail._planning.axes import Axis
from pqtail._planning.fences import Fence, find_fence
from pqtail._planning.observations import COARSE
from pqtail._planning.oracle import FINEST, RETRY_TIME, Oracle
from pqtail._planning.probes import (
    FARTHEST_FLANK,
    FLANK,
    NEAREST_FLANK,
    Probe,
    Probes,
    Root,
    normal_quantile,
)
from pqtail._planning.screens import has_screening, proves

# A search takes about six looks; one that takes this many has met a quantile that it cannot pin.
_MOST_LOOKS = 60
# After this many unreliable estimates or loose bounds, the next is unlikely to be better.
_MOST_UNRELIABLE = 4
# After this many looks, every other one halves the bracket, in case the quantile jumps.
_BISECT_AFTER = 7
# The bracket is halved only if so many looks in a row have landed clear of the root.
_MISSES = 3
# A side is sure at this many standard errors, since a wrong one would mislead all later steps.
_SURE_ERRORS = 4
#: The quantiles that the binding SLA usually takes; each other SLA takes one or two.
USUAL_LOOKS = 6
# A cap within this pressure of the start is near enough to be the first place to look.
_NEAR_CAP = 4 * FLANK
# A flank's half-width is this share of the rise that it is to measure.
_FLANK_NOISE = 1 / 8
# A look at the cap has a half-width of this share of the gap that is expected there.
_CAP_NOISE = 1 / 3
# A look that only locates the root is never finer than this.
_LOCATING_RTOL = COARSE / 4
# A bound is sought at these distances in pressure below the first that has none.
_BOUND_STEPS = (0.7, 2.0, 5.0)
# In pressure: an exact search's first step, its precision, and its longest step to a sure side.
_FIRST_STEP, _EXACT_TOLERANCE, _LONGEST_STEP = 0.5, 1e-9, 10


class _Stop(Exception):
    """The budget has ended in the middle of an exact search."""


class Search:
    """The search for one SLA's root. It is exact until `pqtail.exact` refuses."""

    def __init__(self, oracle: Oracle, axis: Axis, sla: SLA, start: float | None = None) -> None:
        self.sla, self._oracle, self._axis = sla, oracle, axis
        self.start = axis.start if start is None else start
        self.exact = oracle.may_use_exact
        self.probes = Probes()
        self.finished = False
        self.looks = 0
        self.problems: list[str] = []
        #: The pressure of the last look, if that gave a loose bound.
        self._blank: float | None = None
        #: Bounds have proved it met at the first pressure, and could not at the second.
        self._proved, self._unproved = -math.inf, math.inf
        self._bounded = False
        #: A short plain run has shown it to be violated here.
        self.refuted = math.inf
        #: The looks that told nothing in their time: the pressure and the seconds of each.
        self._failures: list[tuple[float, float]] = []

    @property
    def span(self) -> tuple[float, float]:
        return self._axis.span(exact=self.exact)

    def probe(self, pressure: float, *, simulate: bool = True, rough: bool = False) -> Probe | None:
        """Take one quick look, if there is time. A ``rough`` one need not be reliable."""
        if self.exact:
            try:
                return self._exactly(pressure)
            except UnsupportedModelError as error:
                self._simulate_instead(error)
            except _Stop:
                return None
        if not simulate or self._oracle.over():
            return None
        return self._simulated(pressure, COARSE, last=False, rough=rough)

    def is_proved(self, pressure: float) -> bool:
        """Whether a bound shows the SLA to hold there. One at a flank's distance saves the next."""
        for each in map(self._clip, (pressure + FLANK, pressure)):
            if self._proved < self._clip(pressure) and each < self._unproved:
                self._try_bound(each)
        return self._proved >= self._clip(pressure)

    def start_by_bounds(self, rival: float) -> None:
        """Start where the bounds give way, if they do. The root is seldom far beyond that.

        Or else at the root of a ``rival``, if that is finite: it may be all that needs to be known.
        """
        first = self._unproved
        for step in _BOUND_STEPS if math.isfinite(first) and not self._bounded else ():
            if math.isinf(self._proved):
                self._try_bound(self._clip(first - step))
        self._bounded = True
        if math.isfinite(self._unproved - self._proved):
            while self._unproved - self._proved > FLANK / 2:
                self._try_bound((self._proved + self._unproved) / 2)
            self.start = min(max(rival, self._unproved), self._unproved + FARTHEST_FLANK)
            self.start = self.start if math.isfinite(rival) else self._unproved
            self.probes.stride = FLANK

    def start_below(self, fence: float) -> None:
        """Where the bounds are weak, a look near them would be far from the root, and costly."""
        if not self.looks and self.start < fence - 2 * FARTHEST_FLANK < math.inf:
            self.start, self.probes = fence - FARTHEST_FLANK, Probes()
        self.start = min(self.start, fence)

    def _try_bound(self, pressure: float) -> None:
        if proves(self._oracle, self._axis.model(pressure), self.sla):
            self._proved, self.start = pressure, max(self.start, pressure)
        else:
            self._unproved = pressure

    def root(self) -> Root:
        """What is known so far."""
        if not self.probes.all:
            return Root(self._proved, self._clip(self.start), self.refuted)
        safe, value, unsafe = self.probes.root()
        if self.exact:
            safe, unsafe = self.probes.bracket()
            value = safe if self.finished and math.isfinite(safe) else value
        if safe < self._proved < unsafe:
            safe, value = self._proved, max(value, self._proved)
        if safe < self.refuted < unsafe:
            unsafe, value = self.refuted, min(value, self.refuted)
        return Root(safe, self._clip(value), unsafe)

    def settled(self, cap: float) -> bool:
        """Whether the root is known well enough, or lies beyond ``cap`` or the span."""
        safe, value, unsafe = self.root()
        floor, ceiling = self.span
        if safe >= min(cap, ceiling) or unsafe <= floor:
            return True
        factor = self._axis.factor
        off = max(abs(factor(end) / factor(value) - 1) for end in (safe, unsafe))
        return off <= self._oracle.rtol and (self.finished or not self.exact)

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
        elif self._oracle.over() or len(self.problems) >= _MOST_UNRELIABLE:
            self.finished = True
        else:
            pressure, rtol, last = self._next(cap)
            if (place := self._affordable(self._clip(pressure), last and alone)) is not None:
                self._simulated(place, max(rtol, FINEST), last=last and alone, fresh=last)
            self.finished = place is None or self.looks >= _MOST_LOOKS or rtol < FINEST

    def _affordable(self, pressure: float, last: bool) -> float | None:
        """No look is repeated in little more time. It goes halfway back to what is known."""
        seconds = self._oracle.search_seconds(last=last)
        failed = [place for place, given in self._failures if seconds < RETRY_TIME * given]
        known = [p.pressure for p in self.probes.all if p.reliable] or [self._proved]
        back = min(known, key=lambda each: abs(each - pressure))
        while any(abs(pressure - place) < NEAREST_FLANK for place in failed):
            if not NEAREST_FLANK < abs(pressure - back) < math.inf:
                return None
            pressure = (pressure + back) / 2
        return pressure

    @cached_property
    def _by_probability(self) -> bool:
        """Whether the limit is on a wait so short that its quantile has no relative precision.

        In a pool it can be 0 at any limit.
        """
        model = self._axis.model(self._axis.start)
        classes = [each for server in servers_of(model) for each in server.classes]
        in_service = sum(each.load * each.service.mean for each in classes)
        return self.sla.metric == "wait" and (
            has_pool(model) or self.sla.limit * model.load < in_service
        )

    def _clip(self, pressure: float) -> float:
        floor, ceiling = self.span
        return min(max(pressure, floor), ceiling)

    def _simulate_instead(self, error: UnsupportedModelError) -> None:
        self._oracle.refused(error)
        self.exact = False

    def _exactly(self, pressure: float) -> Probe:
        pressure = self._clip(pressure)
        for probe in self.probes.all:
            if probe.pressure == pressure:
                return probe
        if self._oracle.over(exact=True):
            raise _Stop
        observation = self._oracle.exact(self._axis.model(pressure), self.sla)
        if observation is None:
            raise _Stop
        return self.probes.add(Probe.of(pressure, observation, self.sla.limit, 0.0, 1.0))

    def _simulated(
        self, pressure: float, rtol: float, *, last: bool, rough: bool = False, fresh: bool = False
    ) -> Probe | None:
        pressure, oracle = self._clip(pressure), self._oracle
        self.looks += 1
        model, by_probability = self._axis.model(pressure), self._by_probability
        seconds = oracle.search_seconds(last=last)
        observation = oracle.simulate(
            model, self.sla, rtol, seconds, fresh=fresh, probability=by_probability, rough=rough
        )
        if observation.cut_short and not observation.reliable:
            self._failures.append((pressure, seconds))
            if rough:
                return None
        if observation.complaint:
            self.problems.append(observation.complaint)
        self._blank = pressure if observation.loose else None
        if not math.isfinite(observation.value):
            return None
        caution = max(1.0, _SURE_ERRORS / normal_quantile(oracle.confidence))
        limit = self.sla.tail if by_probability else self.sla.limit
        probe = Probe.of(pressure, observation, limit, rtol, caution)
        return self.probes.add(probe._replace(fresh=fresh))

    def _solve(self, cap: float) -> None:
        from scipy.optimize import brentq

        def gap(pressure: float) -> float:
            probe = self._exactly(pressure)
            size = max(math.tanh(abs(probe.gap) / 2), 1e-300)
            return size * (probe.violated - probe.met)

        near = self._clip(cap if math.isfinite(cap) else self.start)
        if math.isfinite(cap) and gap(near) < 0:
            return
        far, step = near, -math.copysign(_FIRST_STEP, gap(near))
        while gap(near) * math.copysign(1, gap(far)) > 0 and gap(far):
            near, far, step = far, self._clip(far + step), 2 * step
            if far == near:
                return
        root = brentq(gap, near, far, xtol=_EXACT_TOLERANCE, disp=False) if gap(far) else far
        # Step out to where the error bounds leave no doubt of the side.
        for side in (-1, 1):
            step = max(2 * self._exactly(root).spread, _EXACT_TOLERANCE)
            while step < _LONGEST_STEP:
                end = self.probes.bracket()[side > 0]
                if abs(end - root) <= step or gap(root + side * step) * side > 0:
                    break
                step *= 3

    def _next(self, cap: float) -> tuple[float, float, bool]:
        """Where to simulate next, how precisely, and whether that may well end the search.

        First the root is located roughly, then flanked on both sides to learn the slope, and
        only then measured precisely.
        """
        probes = self.probes
        # A loose bound points nowhere. But more pressure makes a loss easier to see.
        if self._blank is not None:
            return self._blank + FARTHEST_FLANK * max(len(self.problems), 1), COARSE, False
        if not probes.all:
            near = cap <= self.start + _NEAR_CAP
            return cap if near else self.start, COARSE, False
        root, slope = probes.predict()
        root, coarse = self._clip(root), min(slope * FLANK * _FLANK_NOISE, COARSE)
        if root >= cap and not probes.within(cap, math.inf):
            return cap, min(max(coarse, slope * (root - cap) * _CAP_NOISE), COARSE), False
        if not probes.within(root - FARTHEST_FLANK, root + FARTHEST_FLANK):
            return root, max(coarse, _LOCATING_RTOL), False
        for side, end in zip((-1, 1), self.span, strict=True):
            if probes.flank(root, side) is None and abs(end - root) > FLANK / 2:
                place = self._clip(root + side * FLANK)
                return place, probes.finer(place, FLANK / 4, coarse), False
        tolerance = min(self._oracle.rtol / self._axis.stretch(root), FLANK)
        safe, unsafe = probes.bracket()
        count, missed = len(probes.all), all(p.sure for p in probes.all[-_MISSES:])
        if count >= _BISECT_AFTER and count % 2 and missed and math.isfinite(unsafe - safe):
            root = (safe + unsafe) / 2
        return root, min(probes.last_precision(root, tolerance), coarse), True


class Outcome(NamedTuple):
    """The greatest pressure at which all the SLAs hold."""

    root: Root
    #: The SLA that gives way first; None if all hold to the end of the span, or it is unknown.
    binding: SLA | None
    #: Whether that SLA is violated even at the least pressure that can be tried.
    unmeetable: bool
    converged: bool
    #: Sentences on what was wrong with estimates, if that kept the search from converging.
    problems: tuple[str, ...]


def _unproved(waiting: list[Search], cap: float) -> list[Search]:
    """All but those that bounds show to hold where the first of the others seems to give way."""
    if any(each.exact for each in waiting):
        return waiting
    lowest = min([cap, *(each.root().value for each in waiting if each.looks)])
    pressure = lowest if math.isfinite(lowest) else min(each.start for each in waiting)
    while True:
        found = [s for s in waiting if s.looks or not s.is_proved(pressure) or s.settled(cap)]
        if found := found or [each for each in waiting if each.finished]:
            break
        pressure += FARTHEST_FLANK
    for each in found:
        if not each.looks:
            each.start_by_bounds(lowest)
    return found


def _fence(oracle: Oracle, axis: Axis, searches: list[Search]) -> Fence:
    """Of the searches that must simulate. It starts where the first of their bounds gives way."""
    searches = [each for each in searches if not each.exact]
    if not (searches and has_screening(oracle, axis.model(axis.start))):
        return Fence()
    start = min(each.start for each in _unproved(searches, math.inf))
    fence = find_fence(oracle, axis, [each.sla for each in searches], start + FLANK)
    for each in searches:
        each.refuted = fence.pressure if each.sla is fence.sla else math.inf
    return fence


def solve(oracle: Oracle, axis: Axis, slas: Sequence[SLA], start: float | None = None) -> Outcome:
    """Always advance the SLA that seems to give way first, so that the others need few looks.

    ``start`` is the pressure at which to look first; by default the model's own.
    """
    searches = [Search(oracle, axis, sla, start) for sla in slas]
    oracle.tracker.expected = USUAL_LOOKS + 2 * len(searches)
    for search in searches:
        if search.exact:
            search.probe(search.start, simulate=False)
    fence = _fence(oracle, axis, searches)
    if fence.hopeless:
        return Outcome(Root(-math.inf, fence.pressure, fence.pressure), fence.sla, True, True, ())
    cap, waiting = math.inf, list(searches)
    while waiting:
        unproved = _unproved(waiting, cap)
        for each in unproved:
            each.start_below(fence.pressure)
        search = min(unproved, key=lambda each: (not each.exact, each.looks > 0, each.root().value))
        if not (search.finished or search.settled(cap)):
            oracle.tracker.expected = max(
                USUAL_LOOKS - max(each.looks for each in searches), 0
            ) + len(waiting)
            search.advance(cap, alone=len(unproved) == 1)
            continue
        waiting.remove(search)
        if search.settled(cap):
            oracle.settle(search.sla)
        if search.root().unsafe <= search.span[0]:
            return Outcome(search.root(), search.sla, True, True, ())
        cap = min(cap, search.root().value if search.settled(math.inf) else search.root().unsafe)

    rivals = [each for each in searches if each.root().safe < cap or each.root().value <= cap]
    first = min(rivals, key=lambda each: (each.root().value, each.root().unsafe))
    roots = [each.root() for each in rivals]
    # The least of several noisy roots is biased low, so their upper ends must hold together.
    noisy = max(1, sum(not each.exact for each in rivals))
    widen = normal_quantile(1 - (1 - oracle.confidence) / noisy) / normal_quantile(
        oracle.confidence
    )
    unsafe = min(
        r.unsafe if each.exact else r.value + widen * (r.unsafe - r.value)
        for each, r in zip(rivals, roots, strict=True)
    )
    open_searches = [each for each in rivals if not each.settled(cap)]
    gives_way = first.root().safe < first.span[1]
    if open_searches:  # Only a failure at a pressure where all the others hold shows which binds.
        fails = first.root().unsafe
        others = (each for each in searches if each is not first)
        gives_way = math.isfinite(fails) and all(each.root().safe >= fails for each in others)
    return Outcome(
        Root(min(r.safe for r in roots), first.root().value, unsafe),
        first.sla if gives_way else None,
        False,
        not open_searches,
        tuple(dict.fromkeys(problem for each in open_searches for problem in each.problems)),
    )
