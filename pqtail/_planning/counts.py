"""The least whole number at which an SLA holds, where its gap falls about in a straight line."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pqtail._planning.observations import COARSE
from pqtail._planning.probes import FLANK, Probe, Probes

#: A search takes about five looks.
_MOST_LOOKS, _MOST_UNRELIABLE = 40, 4
#: A look is placed this share of the tolerance off the root, and its half-width is this share of
#: the gap expected there.
_OFFSET, _NOISE = 0.8, 0.5
#: No step goes further than this factor beyond the counts that have been tried.
_LONGEST_STEP = 4.0
#: The root is located roughly until a look lies within this share of it.
_NEAR = 0.1
#: A side has a rough look first if nothing sure lies within so many times that, in case time ends.
_FAR = 3
#: From so many of the largest job on, a gap is smooth enough to be read off between counts.
_SMOOTH = 30


class Count(NamedTuple):
    """The SLA surely fails below ``low``, and surely holds from ``high`` on."""

    value: int
    low: int
    high: float
    converged: bool

    def at_least(self, other: "Count") -> "Count":
        """For both SLAs together."""
        converged = all(a.converged or a.high <= b.low for a, b in ((self, other), (other, self)))
        value, low = max(self.value, other.value), max(self.low, other.low)
        return Count(value, low, max(self.high, other.high), converged)


def least_count(
    look: Callable[[int, float, bool], Probe | None],
    least: int,
    start: int,
    most: int,
    rtol: float,
    finest: float,
    grain: float = math.inf,
) -> Count:
    """``look`` takes a count, a precision, and whether only the side matters.

    It gives None, and ends the search, if time is up. One job takes at most ``grain`` counts.

    A probe's ``pressure`` is its count, and its gap should be near 1 at a count of 0. A count whose
    gap is within ``finest`` of 0 is left open, as a tie.
    """
    probes: list[Probe] = []
    count, precision, root, fails, holds = start, COARSE, float(start), least - 1, math.inf
    converged, sided = False, True
    for _ in range(_MOST_LOOKS):
        probe = look(count, precision, sided)
        if probe is None or sum(not each.reliable for each in probes) >= _MOST_UNRELIABLE:
            break
        probes.append(probe)
        holds = min((p.pressure for p in probes if p.met), default=math.inf)
        failing = (int(p.pressure) for p in probes if p.violated and p.pressure < holds)
        fails = max(failing, default=least - 1)
        root, slope = _predict(probes)
        tried = [p.pressure for p in probes]
        root = min(max(root, min(tried) / _LONGEST_STEP), max(tried) * _LONGEST_STEP, most)
        # A jump can put the line's root outside the bracket, or keep it at one end.
        stuck = len(probes) > 4 and len(probes) % 2 and all(p.sure for p in probes[-3:])
        if math.isfinite(holds) and (stuck or not fails < root <= holds):
            root = (fails + holds) / 2
        root = max(root, fails + 0.5)
        line = _Line(probes) if root >= max(_SMOOTH * grain, 1 / rtol) else None
        if line and line.flanked:
            root, fails, holds = line.root, max(fails, line.fails), min(holds, line.holds)
        value, tolerance = math.ceil(root), rtol * root
        open_below, open_above = value - fails - 1 > tolerance, holds - value > tolerance
        converged = not (open_below or open_above)
        if converged or fails >= most:
            break
        count, precision, sided = round(root), COARSE, True
        if line and (step_taken := line.next_look(rtol)):
            count, precision, sided = step_taken
            count = min(max(count, least), most)
            continue
        if any(abs(each - root) <= max(_NEAR * root, 1) for each in tried):
            count = math.floor(min(value + _OFFSET * tolerance, holds - 1))
            if not open_above or (open_below and probe.pressure > root):
                count = math.ceil(max(value - 1 - _OFFSET * tolerance, fails + 1))
            if root - fails > _FAR * _NEAR * root:
                count = min(count, math.floor((1 - _NEAR) * root))
            elif holds - root > _FAR * _NEAR * root:
                count = max(count, math.ceil((1 + _NEAR) * root))
            precision = min(max(_NOISE * abs(slope * (count - root)), precision / 64), COARSE)
        count = int(min(max(count, fails + 1), holds - 1, most))
        unsure = [p for p in probes if abs(p.pressure - count) <= tolerance / 4 and not p.sure]
        step = max(math.floor(tolerance / 2), 1)
        beside = [n for n in (count + step, count - step) if fails < n < holds and n not in tried]
        if unsure and beside:  # Bound the answer before splitting hairs.
            count, precision = beside[0], min(_NOISE * abs(slope) * step, COARSE)
        elif unsure:
            reached = min(min(p.rtol, p.spread or p.rtol) for p in unsure)
            precision = min(max(precision, reached / 4), reached / 2)
            if reached <= finest:
                converged = holds - fails <= 2 + 2 * tolerance
                break
        else:
            precision = max(precision, min(p.rtol for p in probes) / 8)
        precision = max(precision, finest)
    return Count(int(min(max(math.ceil(root), fails + 1), holds)), fails + 1, holds, converged)


class _Line:
    """The probes on a scale of logs, on which the root is read off between its two flanks."""

    def __init__(self, probes: list[Probe]) -> None:
        self._probes = Probes()
        self._probes.all = [p._replace(pressure=-math.log(p.pressure), fresh=True) for p in probes]
        safe, self._centre, unsafe = self._probes.root()
        self._open = [side for side in (-1, 1) if not self._probes.flank(self._centre, side)]
        self.flanked = not self._open
        self.root = math.exp(-self._centre)
        self.fails = math.ceil(math.exp(-unsafe)) - 1
        self.holds = math.ceil(math.exp(-safe)) if math.isfinite(safe) else math.inf

    def next_look(self, rtol: float) -> tuple[int, float, bool] | None:
        """None while the root is far from every probe, or if a flank has been tried in vain."""
        probes, centre = self._probes, self._centre
        if not probes.within(centre - FLANK, centre + FLANK):
            return None
        for side in self._open:
            place = centre + side * FLANK
            tried = probes.within(place - FLANK / 4, place + FLANK / 4)
            return None if tried else (round(math.exp(-place)), COARSE, True)
        return round(self.root), min(probes.last_precision(centre, rtol), COARSE), False


def _predict(probes: list[Probe]) -> tuple[float, float]:
    """The root and the slope, from the best probe and the nearest that shows a slope beside it."""
    anchor = min(probes, key=lambda p: abs(p.gap) + p.spread)
    chords = [
        (abs(p.pressure - anchor.pressure), (p.gap - anchor.gap) / (p.pressure - anchor.pressure))
        for p in probes
        if (p.gap - anchor.gap) * math.copysign(1, anchor.pressure - p.pressure)
        > 2 * (p.spread + anchor.spread)
        and p.pressure != anchor.pressure
    ]
    slope = min(chords)[1] if chords else -max(1 - anchor.gap, COARSE) / anchor.pressure
    return anchor.pressure - anchor.gap / slope, slope
