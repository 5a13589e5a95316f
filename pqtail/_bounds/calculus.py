"""The longest delay at one server, by network calculus.

docs/background/bounds.md has the arguments.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pqtail._bounds.curves import ENDLESS, Curve, least, line, staircase, total
from pqtail._bounds.demands import turns
from pqtail._bounds.relaxed import slowness, token_speed
from pqtail._bounds.supplies import Even, Gated, Shared, Slope, Supply, Window, longest_delay
from pqtail._model import Arrivals, JobClass, Model, Periodic, Renewal
from pqtail._model.charges import byte_time, overhead_time
from pqtail._model.gates import overlap
from pqtail._model.limits import Bucket
from pqtail._model.rules import cells_of, extreme_costs, reserved_cells, tokens_of
from pqtail._model.timing import (
    CUT_ADDS,
    UNCUT,
    has_credit,
    offsets_of,
    overruns,
    ranked,
    slope_of,
    windows,
)
from pqtail._sampling.clocks import clock_of
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Discipline

#: A fragment has at least so many bytes of a frame.
_FRAGMENT = 60
#: Offsets are followed if there are no more arrivals than this in their common period.
_MOST_ARRIVALS = 64
#: A port's shaper holds a job up for at most so many more jobs than a slow link does.
_HELD = 2


class Joining(NamedTuple):
    """A path's flow, as it reaches a hop."""

    job_class: JobClass
    work: Curve
    jobs: Curve


def jobs_of(arrivals: Arrivals) -> Curve:
    if not arrivals.rate:
        return line(0.0, 0.0)
    if isinstance(arrivals, Periodic):
        return staircase(arrivals.flows * arrivals.burst, arrivals.period)
    if isinstance(arrivals, Renewal) and (gap := arrivals.gaps._range[0]):
        return staircase(1, gap)
    return ENDLESS


def passed(model: Model, bucket: Bucket | None, c: JobClass) -> Curve:
    """The work that a token bucket lets by."""
    if not bucket or bucket._credit:
        return ENDLESS
    tokens = tokens_of(model, bucket)
    if math.isinf(speed := token_speed(model, tokens, c)):
        return ENDLESS
    dearest = extreme_costs(model, tokens, c)[1]
    # The core lets by a little more, so that rounding holds up no job.
    depth = tokens.depth * (1 + 2e-9) + 2e-7 * dearest
    return line(speed * (depth + dearest * bucket._owes), speed)


class Server:
    """``own`` is the class that is asked about. At a hop it has the ``flow`` among its sources."""

    def __init__(self, model: Model, layout: Layout, own: JobClass, flow: Joining | None = None):
        self._model, self._layout, self.own, self._flow = model, layout, own, flow
        names = [lane.name for lane in layout.lanes]
        self._classes = [own if c.name == own.name else c for c in ranked(model) if c.name in names]
        self._byte = byte_time(model) if model.express else 0.0
        self._overruns = overruns(model)
        #: By class, the work that starts in any time. Peers rest on each other, so it is refined.
        self._starts = {c.name: passed(model, c.shaper, c) for c in self._classes}
        shares, place = model.scheduler._shares, self._classes.index(own)
        rivals = [
            c for i, c in enumerate(self._classes) if i < place or c.guarantee or own.name in shares
        ]
        # With no limits and no peers, arrivals are all that count.
        for c in (
            rivals * (1 + (own.name in shares)) if model._limited or own.name in shares else ()
        ):
            self._starts[c.name] = self._most_started(c)

    def delay(self, metric: str) -> float:
        own = self.own
        if metric == "wait":
            return self.wait(own)
        if self._layout.preemptive:
            return self._longest(own, whole=True)
        wait, size = self.wait(own), _most(own)
        if not self._is_cut(own) or math.isinf(wait):
            return wait + size
        express = [c for c in self._classes if c.name in self._model.express]
        cuts = total([self._started(c).scaled(self._cutting(c, own)) for c in express])
        return wait + float(Shared(Even(Slope(0.0, 1.0)), cuts).start(np.array([size]))[0])

    def wait(self, c: JobClass) -> float:
        return self._longest(c, whole=False)

    def never_drops(self) -> bool:
        own, model, jobs = self.own, self._model, self._offered(self.own, jobs=True)
        if own.wred or own.patience or (own.buffer and own.buffer.alpha):
            return False
        if own.policer:
            tokens = tokens_of(model, own.policer)
            costs = jobs.scaled(extreme_costs(model, tokens, own)[1])
            if not any(burst <= tokens.depth and rate <= 1 for burst, rate in costs.lines):
                return False
        if not own.buffer:
            return True
        stay = self.delay("response" if self._layout.preemptive else "wait")
        if own.buffer.work:
            return self._offered(own).most(stay) <= own.buffer.work
        return jobs.most(stay) <= (own.buffer.jobs or 0)

    def admitted(self, c: JobClass) -> Curve:
        return least([self._offered(c), self.policed(c)])

    def policed(self, c: JobClass) -> Curve:
        """What its policer lets in, whatever is offered."""
        policer = c.policer if c.policer and not c.policer.congested else None
        return passed(self._model, policer, c)

    def _offered(self, c: JobClass, *, jobs: bool = False) -> Curve:
        sources, flow = c._sources, self._flow if c is self.own else None
        if flow:
            sources = self._model.classes[self._model._position(c.name)]._sources
        curves = [jobs_of(a).scaled(1 if jobs else law._range[1]) for a, law in sources if a.rate]
        if c is self.own and not (c.arrivals.rate or flow):  # A lone job is asked about.
            curves.append(line(1 if jobs else _most(c), 0.0))
        return total(curves + ([flow.jobs if jobs else flow.work] if flow else []))

    def _started(self, c: JobClass) -> Curve:
        return self._starts[c.name]

    def _most_started(self, c: JobClass) -> Curve:
        curves = [passed(self._model, c.shaper, c)]
        if (admitted := self.admitted(c)).lines:
            curves.append(admitted.shifted(self.wait(c)))
        if has_credit(c):
            slope, gate = slope_of(self._model, c), windows(self._model, c)
            rate, lead = slope * gate.share, gate.share * _closed(self._model, c)
            for latency, gain in self._eligible(c).slopes:
                if gain * rate <= 1:
                    curves.append(line(rate * latency + 2 * slope * lead + _most(c), rate))
        return least(curves)

    def _longest(self, c: JobClass, *, whole: bool) -> float:
        """Until its job starts; or if ``whole``, until it has been served."""
        admitted, waiting = self.admitted(c), self._most_waiting(c)
        if math.isinf(_most(c)) or not (admitted.lines or math.isfinite(waiting)):
            return math.inf
        last = 0.0 if whole else self._last(c)
        found = [math.inf]
        if admitted.lines:
            supplies = self._shaped(c, fresh=True) if c.shaper else self._supplies(c, fresh=True)
            found += [longest_delay(admitted, supply, last) for supply in supplies]
        if math.isfinite(waiting):
            ahead = np.array([waiting + 2 * _most(c) * self._layout.preemptive])
            supplies = self._shaped(c, fresh=False) if c.shaper else self._supplies(c, fresh=False)
            found += [float(supply.start(ahead)[0]) for supply in supplies]
        if not (c.shaper or (self._flow and c is self.own)):
            found.append(self._by_offsets(c))
        return min(found)

    def _last(self, c: JobClass) -> float:
        """A curve that counts jobs has the job itself at its source's longest."""
        if c.policer or (self._flow and c is self.own):
            return _least(c)
        return min(law._range[1] for _, law in c._sources)

    def _most_waiting(self, c: JobClass) -> float:
        """The work before a job that is let in."""
        buffer, overhead, rooms = c.buffer, overhead_time(self._model), [math.inf]
        jobs = [buffer.jobs] if buffer and buffer.jobs is not None else []
        works = [buffer.work] if buffer and buffer.work else []
        if buffer and buffer.alpha:
            cells = cells_of(self._model)
            count = cells.size + reserved_cells(self._model, c)
            (works if cells.by_work else jobs).append(count * (cells.cell or 1))  # type: ignore[arg-type]
        if (bare := _least(c) - overhead) > 0:
            rooms += [(work * (1 + 2e-9) - bare) * _least(c) / bare for work in works]
        elif not overhead:
            rooms += [work * (1 + 2e-9) for work in works]
        return max(min(rooms + [(count - 1) * _most(c) for count in jobs]), 0.0)

    def _is_cut(self, c: JobClass) -> bool:
        return bool(self._layout.express) and c.name not in self._model.express

    def _cutting(self, rival: JobClass, c: JobClass) -> float:
        """The time that a rival takes from the class, for each unit of its own."""
        if not self._is_cut(c) or self._is_cut(rival):
            return 1.0
        return 1 + CUT_ADDS * self._byte / _least(rival) if _least(rival) else math.inf

    def _blocking(self, other: JobClass, c: JobClass) -> float:
        if self._is_cut(other) and not self._is_cut(c):
            return min(_most(other), UNCUT * self._byte)
        return _most(other)

    def _near(self, c: JobClass) -> list[JobClass]:
        """The other classes that can be served while its gate is open."""
        others = (x for x in self._classes if x is not c)
        return [x for x in others if self._overruns or overlap(self._model.gates, (x.name, c.name))]

    def _supplies(self, c: JobClass, *, fresh: bool, phase: float | None = None) -> list[Supply]:
        """Each holds while the class has a job that its shaper lets go.

        If ``fresh``, none of its jobs is in service when that time begins.
        """
        shares, near = self._model.scheduler._shares, self._near(c)
        before = self._classes[: self._classes.index(c)]
        higher = [x for x in near if x in before and x.name not in shares]
        peers = [x for x in near if x.name in shares and c.name in shares]
        owed = [x for x in near if x.guarantee and x not in higher]
        plain = [x for x in higher + peers if not x.shaper and windows(self._model, x).always]
        plain *= phase is None
        found = [
            self._shared(
                c, higher + peers, plain if fresh else _among(plain, higher), owed, fresh, phase
            )
        ]
        if peers and self._model.servers == 1 and not c.shaper and windows(self._model, c).always:
            unbounded = [x for x in peers if not self._started(x).lines]
            for counted in {len(peers): peers, len(unbounded): unbounded}.values():
                rivals = higher + [x for x in peers if x not in counted]
                shared = self._shared(c, rivals, _among(plain, higher), owed, False, None)
                found.append(replace(shared, turns=self._turns(c, counted, peers)))
        return list(found)

    def _shared(
        self,
        c: JobClass,
        rivals: list[JobClass],
        plain: list[JobClass],
        owed: list[JobClass],
        fresh: bool,
        phase: float | None,
    ) -> Shared:
        """The time begins when no ``plain`` rival has a job, so only their arrivals count."""
        model, near = self._model, self._near(c)
        curves = [self.admitted(x) if x in plain else self._started(x) for x in rivals]
        curves = [
            curve.scaled(self._cutting(x, c)) for x, curve in zip(rivals, curves, strict=True)
        ]
        for x in (x for x in owed if x not in rivals):
            curves.append(least([passed(model, x.guarantee, x), self._started(x)]))
        blockers = [x for x in near if x not in plain] + [c] * (not fresh)
        if not windows(model, c).always:
            return Shared(self._gated(c, rivals, blockers, phase), total(curves))
        longest = max(map(_most, self._classes))
        blocking = max((self._blocking(x, c) for x in blockers), default=0.0)
        blocking *= not self._layout.preemptive or 0
        if model.tx_ring or model.servers > 1:
            blocking = (model.tx_ring + model.servers) * longest
        blocking += _HELD * longest if self._slowness > 1 else 0.0
        gain = self._slowness / model.servers
        return Shared(Even(Slope(gain * blocking, gain)), total(curves))

    @cached_property
    def _slowness(self) -> float:
        """Of the port's shaper, beside the link."""
        shaper = self._model.shaper
        return max([1.0, *(slowness(self._model, shaper, c) for c in self._classes if shaper)])

    def _gated(
        self, c: JobClass, rivals: list[JobClass], blockers: list[JobClass], phase: float | None
    ) -> Gated:
        model, gate, found = self._model, windows(self._model, c), []
        others = {x.name: (x, windows(model, x)) for x in [*self._near(c), c]}.values()
        loose = [x for x, _ in others if self._overruns and self._is_cut(x)]
        for opens, closes in gate.spans:
            reaching = loose + [x for x, its in others if x is not c and its.holds(opens)]
            within = loose + [x for x in blockers if windows(model, x).meets(opens, closes)]
            sizes = (
                max((self._blocking(x, c) for x in each), default=0.0)
                for each in (reaching, within)
            )
            found.append(Window(opens, closes - _most(c), *sizes))
        ends = [size for x in [c, *rivals] for size in x.service._range]
        smallest = min(ends) * (not loose)
        return Gated(found, gate.cycle, smallest, equal=0 < smallest == max(ends), phase=phase)

    def _turns(self, c: JobClass, counted: list[JobClass], peers: list[JobClass]) -> Slope:
        """What those peers add to the class's own work, the job itself included."""
        layout, size = self._layout, _most(c)
        own, *lanes = (
            replace(layout.lanes[layout.place(x.name)], law=x.service) for x in [c, *counted]
        )
        if layout.discipline == Discipline.FAIR:
            if len(counted) < len(peers) or any(x.shaper for x in peers):
                return Slope(math.inf, math.inf)
            gain = 1 + sum(lane.granted for lane in lanes) / own.granted
            return Slope(gain * size + (1 + gain) * max(map(_most, self._classes)), gain)
        taken = [turns(layout, own, lane) for lane in lanes]
        per_job = sum(each.per_job for each in taken)
        gain = sum(each.gain for each in taken) + (per_job and per_job / (_least(c) or 1e-300))
        return Slope(sum(each.latency for each in taken) + gain * size, 1 + gain)

    def _eligible(self, c: JobClass) -> Supply:
        """From the moment at which its shaper lets a job go."""
        before = self._classes[: self._classes.index(c)]
        plain = any(not x.shaper for x in before) or c.name in self._model.scheduler._shares
        fresh = has_credit(c) and not plain and not self._is_cut(c)
        return self._supplies(c, fresh=fresh)[0]

    def _shaped(self, c: JobClass, *, fresh: bool) -> list[Supply]:
        """If ``fresh``, from the last time at which it had no job and a credit of 0."""
        assert c.shaper
        model, tokens = self._model, tokens_of(self._model, c.shaper)
        pace, cost = slowness(model, c.shaper, c), extreme_costs(model, tokens, c)[1]
        if has_credit(c):
            factor = (1 + CUT_ADDS / _FRAGMENT * self._is_cut(c)) / windows(model, c).share
            pace, wait = tokens.per_time * factor, _closed(model, c) + cost * factor * (not fresh)
            return [Even(*(Slope(wait + a, max(pace, b)) for a, b in self._eligible(c).slopes))]
        # Tokens are lost if the bucket fills while a job waits for the server.
        slack = max(tokens.depth - cost * (not c.shaper.debt), 0.0)
        between = max(slack / pace, _least(c), 1e-300)
        slopes = self._eligible(c).slopes
        return [
            Even(*(Slope(a + cost, max(pace, b) + max(a - slack, 0) / between) for a, b in slopes))
        ]

    def _by_offsets(self, c: JobClass) -> float:
        """If all its arrivals are at fixed times of the gates' cycle, a backlog begins at one."""
        gate, flows = windows(self._model, c), offsets_of(c)
        if gate.always or len(flows) < len(c._sources):
            return math.inf
        period = clock_of([gate.cycle, *(each.period for each in flows)], 0.0).period
        if sum(period / each.period for each in flows) > _MOST_ARRIVALS:
            return math.inf
        jobs = [
            ((a.offset or 0.0) % a.period + k * a.period, a.flows * a.burst * law._range[1])
            for a, (_, law) in zip(flows, c._sources, strict=True)
            for k in range(3 * round(period / a.period))
        ]
        times, works = np.array(sorted(jobs)).T
        longest, count = 0.0, len(jobs) // 3
        for first in range(count):
            since, span = times[first], slice(first, first + 2 * count)
            ahead = np.cumsum(works[span]) - self._last(c)
            supply = self._supplies(c, fresh=True, phase=since)[0]
            starts = since + supply.start(np.maximum(ahead, 0.0))
            ended = starts + _most(c) <= times[first + 1 : first + 2 * count + 1] * (1 + 1e-12)
            if not ended.any() or self._is_cut(c):
                return math.inf
            longest = max(longest, float((starts - times[span])[: ended.argmax() + 1].max()))
        return longest


def _among(classes: list[JobClass], others: list[JobClass]) -> list[JobClass]:
    return [c for c in classes if c in others]


def _least(c: JobClass) -> float:
    return c.service._range[0]


def _most(c: JobClass) -> float:
    return c.service._range[1]


def _closed(model: Model, c: JobClass) -> float:
    """The time in each cycle for which its gate is."""
    gate = windows(model, c)
    return 0.0 if gate.always else gate.cycle * (1 - gate.share)
