"""Plans for splitting in a pool. The windows go by the wait, whatever the delay that is asked."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqtail._methods.chernoff import invert
from pqtail._methods.levels import PILOT_LEVELS
from pqtail._methods.pool.lifetimes import Lifetime
from pqtail._methods.pool.regimes import PoolRegimes
from pqtail._methods.pool.theory import Waits, held_servers, log_full
from pqtail._methods.splitting.plan import HELD, IDLE, Pool, Splitting
from pqtail._methods.splitting.port import PortPlanner, climb_folds
from pqtail._methods.splitting.scores import POINTS, SeenTail
from pqtail._methods.splitting.tuning import is_near
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.occupancy import log_idle_at_most
from pqtail._sampling.plans import Array
from pqtail._sampling.surges import surges

#: The place of the tally of waits. A job that does not wait stands at minus the idle servers.
WAITS = 1
#: Waits under this share of the aim are common. About so many of them in a cycle show the response
#: well enough, but at least one in the last number is drawn.
_USUAL_WAIT, _ENOUGH_JOBS, _MOST_THINNING = 0.2, 1000, 8.0
#: The steps of filling.
_STEPS = 12


class PoolPlanner(PortPlanner):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.waits, self.theory = SeenTail(), Waits(self.layout)
        lanes = [self.layout.lanes[i] for i in layout.sources(layout.target)]
        #: The laws of the target's sources, with their shares of its jobs.
        self._own = [
            (q.traffic.rate / self.layout.own_rate, Lifetime.of(q.law, q.law.mean)) for q in lanes
        ]
        self._pool: PoolRegimes | None = None
        self._delay = self._horizon = math.nan

    def log_bound(self, level: float) -> float:
        if self.loss:
            return super().log_bound(level)
        own = sum(share * float(law.survival(np.array(level))) for share, law in self._own)
        own *= self.layout.response
        return max(self._log_wait(level), math.log(max(own, 1e-300)))

    def age(self, level: float, tail: float) -> float:
        """For a response, the wait that is as rare."""
        if self.layout.response and self.waits.reach:
            level = min(self.waits.level_of(tail), level)
        elif self.layout.response:
            full = log_full(self.layout) > math.log(tail)
            level = full and min(invert(self._log_wait, min(math.log(tail), -1.0), level), level)
        return super().age(level, tail)

    def tallied(self, levels: Array) -> list[Array]:
        idle = -0.5 - np.arange(self.layout.servers, 0, -1)
        return [levels, np.r_[idle, self.reach * PILOT_LEVELS]]

    def see(self, pilot: Sample) -> None:
        self.waits.learn(pilot.curve(WAITS).after(self.layout.servers))

    def _log_wait(self, wait: float) -> float:
        layout, folds = self.layout, self.theory.folds(wait)
        if layout.own.lossy or layout.overloaded:
            folds = max(folds, climb_folds(self.layout, wait))
        if bursts := surges(layout, layout.relevant):
            return max(self.theory.log_tail(wait, folds), *(-each.folds(wait) for each in bursts))
        return self.theory.log_tail(wait, folds) + self._log_fate(wait)

    def _late_time(self) -> float:
        """No wait falls off faster than jobs end."""
        return max(self.reach, self.folds * self.theory.mean / self.layout.servers)

    def _serves(self, level: float) -> bool:
        return is_near(level, self._delay)

    def _regimes(self, level: float, tail: float) -> PoolRegimes:
        horizon = max(self.reach, self.theory.mean)
        if not 1 / 2 < horizon / self._horizon < 2:
            self._horizon = horizon
            self.scores.forget(HELD)
        delay = max(level, self.reach) if self.layout.response else self.reach
        self._pool, self._delay = PoolRegimes(self._aimed(level), self.reach, tail, delay), level
        return self._pool

    def _idle(self) -> NDArray[np.intp]:
        """The idle servers at each of the points of their table."""
        return np.floor(self.layout.servers * (1 - POINTS) ** 2).astype(int)

    def _known_folds(self) -> dict[int, Array]:
        """Both are as they would be with Poisson arrivals."""
        layout, known = self.layout, super()._known_folds()
        held, mean = layout.servers * POINTS**2, max(self._held(), 1e-300)
        ratios = np.maximum(held / mean, 1)
        known[HELD] = mean * (ratios * np.log(ratios) - ratios + 1) * (mean > layout.servers / 50)
        if all(lane.poisson for lane in layout.lanes):
            known[IDLE] = -log_idle_at_most(layout.servers, layout.load())[self._idle()]
        return known

    def _held(self) -> float:
        return held_servers(self.layout, self._horizon)

    def _steps(self, tail: float) -> tuple[Array, Array]:
        """Each step's log z, and by idle servers the step, from 1.

        A pool fills as it empties, backwards. So z is the factor by which one more busy server
        makes a state rarer.
        """
        layout = self.layout
        logs = log_idle_at_most(layout.servers, layout.load())
        if not all(lane.poisson for lane in layout.lanes):
            folds = self.scores.folds(1.0)[0][IDLE]
            if folds.any():
                logs = -np.interp(np.arange(logs.size), self._idle()[::-1], folds[::-1])
        slopes = np.r_[0.0, np.diff(logs)]
        most = max(float(slopes[logs >= math.log(tail) - 2].max(initial=0.0)), 1e-6)
        steps = np.clip(np.ceil(slopes / most * _STEPS), 1, _STEPS)
        steps[0] = 0
        return (np.arange(_STEPS) + 0.5) * most / _STEPS, steps

    def _finished(self, fields: dict[str, Any], level: float, tail: float) -> Splitting:
        plan, regimes, layout = super()._finished(fields, level, tail), self._pool, self.layout
        assert regimes
        horizon, (log_zs, steps) = self._horizon, self._steps(tail)
        fillings = regimes.fillings(log_zs) if regimes.fills else []
        weighings, hazards = regimes.by_step(fillings, horizon)
        (station,) = plan.stations
        jobs = station.cycles.least_events * plan.rate / layout.event_rate
        pool = Pool(
            hazards=hazards,
            own=regimes.own(),
            regimes=tuple(regime(each.inflows) for each in fillings),
            fillings=steps * regimes.fills,
            level=level,
            horizon=horizon,
            usual_hold=self._held() / (layout.rate * self.theory.mean),
            usual_wait=_USUAL_WAIT * self.reach,
            thinning=min(max(jobs / _ENOUGH_JOBS, 1.0), _MOST_THINNING),
            idle_stride=regimes.idle_stride,
        )
        return replace(plan, pool=pool, stations=(replace(station, weighings=weighings),))
