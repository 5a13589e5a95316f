"""Plans for splitting in a pool. The windows go by the wait, whatever the delay that is asked."""

import math
from dataclasses import fields, replace

import numpy as np

from pqtail._methods.chernoff import invert
from pqtail._methods.pool.counts import HeldServers, IdleServers
from pqtail._methods.pool.lifetimes import Lifetime
from pqtail._methods.pool.regimes import PoolRegimes
from pqtail._methods.pool.theory import Waits, held_servers, log_full, log_giants
from pqtail._methods.splitting.floors import SeenTail
from pqtail._methods.splitting.plan import BOOSTED, EVENTS, Pool, Splitting
from pqtail._methods.splitting.planner import PILOT_LEVELS, SplittingPlanner, escort_floor
from pqtail._methods.splitting.regimes import Regimes
from pqtail._run.curve import Curve
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.plans import Array

#: The places of the tallies that steer.
WAITS, HELD = 1, 2
#: A wait of this share of the aim is weighed at once.
_URGENT = 0.5
#: Waits under this share of the aim are common. About so many of them in a cycle show the response
#: well enough, but at least one in the last number is drawn.
_USUAL_WAIT, _ENOUGH_JOBS, _MOST_THINNING = 0.2, 1000, 8.0
#: The horizon of the held servers is kept while the aim is within this factor of it.
_NEAR_HORIZON = 2.0
#: Waits that no run has seen may make this share of a response's tail, if they fall off this many
#: times as slowly as theory says.
_UNSEEN_SHARE, _SLOWER = 0.05, 3.0
#: Or they may be this many times as common as the tail; the second, if no job was seen to wait.
_UNSEEN_WAITS, _UNSEEN_FULL = 2.0, 0.3
#: Giant jobs may flatten the waits' tail, if theory gives them this share of the response's.
_GIANT_SHARE = 1e-3
#: Boosts reach this many times as deep as a run must see.
_DEEPER = 10.0
#: The boosts are lowered if their copies cost more than this many times all the other paths.
_BOOSTED_COST = 1.0
#: A run needs some fifty batches, so shoots need not bring one's relative variance below this.
_BATCH_VARIANCE = 0.1
#: The longer waits at which the response's own service is looked at, in units of the level.
_RESTS = np.linspace(0, 1, 65)


class PoolPlanner(SplittingPlanner):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.ages, self.theory = SeenTail(), Waits(layout)
        self._own = Lifetime(layout.own.law, layout.own.law.mean)
        self._idle, self._held = IdleServers(layout), HeldServers(layout.servers, math.nan)
        self._usual_hold, self._held_scale = 0.0, 1.0
        self._decays: dict[float, float] = {}
        if layout.never_empties:
            self.effort.enough = _BATCH_VARIANCE

    def log_bound(self, level: float) -> float:
        own = float(self._own.survival(np.array(level))) if self.layout.response else 0.0
        return max(self._log_wait(level), math.log(max(own, 1e-300)))

    def plan(self, level: float, tail: float) -> Splitting:
        plan, regimes = super().plan(level, tail), self.regimes
        assert isinstance(regimes, PoolRegimes)
        horizon = max(regimes.level, self.theory.mean)
        if not 1 / _NEAR_HORIZON < horizon / self._held.horizon < _NEAR_HORIZON:
            self._held = HeldServers(self.layout.servers, horizon)
            self._usual_hold = held_servers(self.layout, horizon) / (
                self.layout.rate * self.theory.mean
            )
        least = self._depth(level, tail) / _DEEPER
        log_zs, steps = self._idle.steps(tail / _DEEPER)
        fillings = regimes.fillings(log_zs) if regimes.fills else []
        weighings, hazards = regimes.by_step(fillings, self._held.horizon)
        idle_floors = self.effort.floor * self._idle.rarity(least) * (not self.layout.foregone)
        jobs = plan.cycles.least_events * plan.rate / self.layout.event_rate
        pool = Pool(
            hazards=hazards,
            regimes=tuple(regime(each.inflows) for each in fillings),
            fillings=steps * regimes.fills,
            idle_floors=idle_floors,
            held_boosts=self._held.boosts(least, self._held_scale),
            horizon=self._held.horizon,
            usual_hold=self._usual_hold,
            usual_wait=_USUAL_WAIT * regimes.level,
            thinning=min(max(jobs / _ENOUGH_JOBS, 1.0), _MOST_THINNING),
            urgent=_URGENT * regimes.level if plan.weigh_each else math.inf,
            idle_stride=regimes.idle_stride,
        )
        floors = np.maximum(plan.windows.floors, idle_floors[0])
        windows = replace(plan.windows, floors=floors, escort_floor=escort_floor(floors))
        return replace(plan, pool=pool, weighings=weighings, windows=windows, alarm=math.inf)

    def tallied(self, levels: Array) -> list[Array]:
        assert self.regimes
        waits = np.r_[self._idle.levels, self.regimes.level * PILOT_LEVELS]
        return [levels, waits, self._held.levels]

    def see(self, pilot: Sample, level: float) -> None:
        curve, waits = pilot.curve(), pilot.curve(WAITS)
        self.seen.learn(curve, np.zeros(curve.levels.size))
        self._idle.learn(waits)
        self._held.learn(pilot.curve(HELD))
        arrays = (getattr(waits, field.name) for field in fields(Curve)[:-1])
        waits = Curve(*(array[self.layout.servers :] for array in arrays))
        self.ages.learn(waits, np.zeros(waits.levels.size))

    def learn(self, plan: Splitting, extras: dict[str, Array], most_change: float) -> None:
        super().learn(plan, extras, most_change)
        events = extras["accounts"][:, EVENTS]
        change = _BOOSTED_COST * (events.sum() - events[BOOSTED]) / (events[BOOSTED] + 1)
        change = min(max(change, most_change**-2), most_change)
        self._held_scale = min(self._held_scale * change, 1.0)

    def waits_seen(self, sample: Sample, level: float, tail: float) -> float:
        """The effective cycles at the shortest wait beyond which a response's tail hardly lies."""
        curve = sample.curve(WAITS)
        waits, places = np.unique(np.maximum(curve.levels, 0), return_inverse=True)
        enough = curve.tail <= self._unseen_allowed(level, tail, waits)[places]
        return float(curve.effective_cycles[enough].max(initial=0.0))

    def _unseen_allowed(self, level: float, tail: float, waits: Array) -> Array:
        """By wait: how common longer ones may be, if a run has seen none of them."""
        if level not in self._decays:
            decay = self.theory.folds(level) / level
            if log_giants(self.layout, level) > math.log(_GIANT_SHARE * tail):
                decay = min(decay, (1 - math.log(tail)) / level)
            self._decays[level] = decay
        rests = level * _RESTS
        late = self._own.survival(level - waits[:, None] - rests)
        worst = (late * np.exp(-self._decays[level] / _SLOWER * rests)).max(axis=1)
        outright = np.where(waits > 0, _UNSEEN_WAITS, _UNSEEN_FULL)
        return np.asarray(tail * np.maximum(_UNSEEN_SHARE / np.maximum(worst, 1e-300), outright))

    def _log_wait(self, wait: float) -> float:
        layout, folds = self.layout, self.theory.folds(wait)
        if layout.own.buffer or layout.overloaded:
            folds = max(folds, self._folds(wait))
        return self.theory.log_tail(wait, folds)

    def _age(self, level: float, tail: float) -> float:
        if not self.layout.response:
            return level
        if self.ages.depth < 1:
            return min(self.ages.level_of(tail), level)
        if log_full(self.layout) < math.log(tail):
            return 0.0
        return min(invert(self._log_wait, min(math.log(tail), -1.0), level), level)

    def _depth(self, level: float, tail: float) -> float:
        if not self.layout.response:
            return tail
        return min(max(float(self._unseen_allowed(level, tail, np.zeros(1))[0]), tail), 1.0)

    def _scarcity(self, reach: float, folds: float) -> float:
        """No wait falls off faster than jobs end."""
        return super()._scarcity(max(reach, folds * self.theory.mean / self.layout.servers), folds)

    def _new_regimes(self, reach: float, folds: float, level: float) -> Regimes:
        return PoolRegimes(self.layout, reach, folds, max(level, reach))

    def _regimes_serve(self, reach: float, folds: float, level: float) -> bool:
        if not isinstance(self.regimes, PoolRegimes):
            return False
        return self._near(max(level, reach), self.regimes.delay) and super()._regimes_serve(
            reach, folds, level
        )
