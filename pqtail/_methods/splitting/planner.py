"""Plans for splitting cycles: regimes from theory, and windows from what earlier runs have seen."""

import math

import numpy as np

from pqtail._methods.splitting.clumps import Clumps
from pqtail._methods.splitting.effort import Effort
from pqtail._methods.splitting.floors import SeenTail
from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.plan import Splitting, Windows
from pqtail._methods.splitting.regimes import Regimes
from pqtail._methods.splitting.sizes import blocked_share, giant_tail, is_heavy, lane_sizes
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array

#: A pilot's levels, 2.5% apart, in units of its aim, which has the place AIM among them.
PILOT_LEVELS, AIM = np.r_[0.0, 1.025 ** np.arange(-240.0, 81.0)], 241
#: The tail is believed to be at least this share of the time for which one job blocks that long.
_BLOCKED = 0.5
#: Untilted shoots play roulette at this many times the floor, and no sooner than at this over
#: the tail. Less would kill the copies as soon as they are made.
_SLACK, _LEAST_SLACK = 12.0, 0.3
#: Untilted escorts are this share of the tilted shoots, over the last so many factors of e.
_ESCORT, _ESCORT_FOLDS = 0.2, 4.0
#: Tilted shoots play roulette at this over the tail, for each unit of effort: about two factors of
#: e past the level, under a perfect tilt.
_CEILING = 0.75
#: A cycle lasts at least this many strides, since its end kills its shoots.
_CYCLE_STRIDES = 8
#: Copies for age may cost this many times their usual share of the trunk's events, and on top of
#: that this many events and this many typical shoots at a time. Beyond that they are merged.
_ALLOWANCE, _BUDGET_EVENTS, _BUDGET_SHOOTS = 30.0, 1e6, 100
#: With strides up to the first, each delay is weighed at once. With longer ones that costs too
#: much, and the escorts are near enough. Up to the second, one job can move the floor a lot, so a
#: delay at which the floor is 1 is a checkpoint.
_WEIGHING_STRIDE, _ALARM_STRIDE = 32, 6
#: Giant jobs matter if theory gives them this share of the tail.
GIANTS_MATTER = 0.1
#: Regimes serve levels this near to their own, and tails whose logs are this near.
_NEARBY, _LIKE_FOLDS = 1.12, 1.3
#: They are never aimed below this share of a mean service time, where no tilt can help.
_LEAST_REACH = 0.5
_MOST_FOLDS = 690.0
#: If the system never empties, a cycle's lead must hold the whole climb to a long delay. It lasts
#: so many levels, or with a heavy tail the second number, and so many memories for each factor e of
#: the tail. The cycle is so many times as long.
_LEAD_LEVELS, _HEAVY_LEVELS, _LEAD_MEMORIES, _CYCLE_LEADS = 3.0, 30.0, 0.5, 5


def escort_floor(floors: Array) -> float:
    return float(floors[-1]) * math.exp(-_ESCORT_FOLDS)


class SplittingPlanner:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.seen, self.effort = SeenTail(), Effort()
        #: The tail of the ages that the windows go by.
        self.ages = self.seen
        self.regimes: Regimes | None = None
        self._clumps: Clumps | None = None
        #: For a loss: the fields of the core's Loss that make its score.
        self.loss_score = (0.0, 0.0, 0.0)

    def log_bound(self, level: float) -> float:
        """About log P(delay > level): by a climb, or by one giant job."""
        sizes = lane_sizes(self.layout, level, math.inf)
        giants = max(giant_tail(self.layout, sizes, level), 1e-300)
        return float(np.logaddexp(-self._folds(level), math.log(giants)))

    def _folds(self, level: float) -> float:
        """Of a climb."""
        layout = self.layout
        fluid = Fluid(layout, lane_sizes(layout, level, math.inf), level)
        tilt = fluid.likeliest()
        folds = tilt.decay * level if tilt else 0.0
        if layout.tx_ring or layout.own.buffer:
            tilt = Limits(fluid, level).draining(tilt, _MOST_FOLDS)
            folds = tilt.worth if tilt else 0.0
        if layout.overloaded and any(layout.lanes[i].buffer for i in layout.higher):
            # Their drops leave it more of the server than theory knows of.
            folds = max(folds, level / layout.settling.warm_up)
        return folds

    def plan(self, level: float, tail: float) -> Splitting:
        """For the delays around ``level``, whose probability is about ``tail``."""
        layout, effort, folds = self.layout, self.effort, 2 - math.log(tail)
        age = self._age(level, tail)
        reach = max(age, _LEAST_REACH * layout.load() / layout.rate)
        if not self._regimes_serve(reach, folds, level):
            self.regimes = self._new_regimes(reach, folds, level)
        regimes = self.regimes
        assert regimes
        scarcity = self._scarcity(reach, folds)
        heavy = is_heavy(layout) and regimes.giant_tail > GIANTS_MATTER * tail
        floors, top_age = self.ages.floors(age or reach, tail, heavy)
        floors = scarcity * effort.floor * floors * (not layout.foregone)
        alarm = top_age * np.count_nonzero(floors < scarcity) / floors.size
        lead = 0
        if layout.never_empties:
            time = (_HEAVY_LEVELS if is_heavy(layout) else _LEAD_LEVELS) * age
            time += (
                _LEAD_MEMORIES * (2 - math.log(self._depth(level, tail))) * layout.settling.memory
            )
            lead = layout.events_in(time) + regimes.stride
        if layout.periodic:
            depth = 2 - math.log(self._depth(level, tail))
            if not (self._clumps and self._clumps.serves(reach, depth)):
                self._clumps = Clumps(layout, reach, depth, regimes.stride, is_heavy(layout))
            cycles = layout.replicas(self._clumps.replicas())
        else:
            cycles = layout.cycles(max(_CYCLE_STRIDES * regimes.stride, _CYCLE_LEADS * lead))
        endless = layout.never_empties or layout.periodic
        return Splitting(
            system=regimes.system,
            cycles=cycles,
            regimes=regimes.regimes,
            weighings=regimes.weighings,
            windows=Windows(
                climbers=regimes.climbers,
                aftermath=regimes.aftermath,
                launches=effort.launches(regimes),
                shares=effort.shares(regimes),
                floors=floors,
                top_age=top_age,
                slack=max(_SLACK, _LEAST_SLACK / effort.floor),
                escort=_ESCORT,
                escort_floor=escort_floor(floors),
                shelter=_LEAD_LEVELS * age if endless else math.inf,
                ceiling=_CEILING * scarcity * max(effort.total, 2.0) / tail,
                log_loads=regimes.log_loads,
            ),
            planting=regimes.planting,
            stride=regimes.stride,
            watch_idle=regimes.watch_idle,
            allowance=_ALLOWANCE * effort.total,
            budget=_BUDGET_EVENTS + _BUDGET_SHOOTS * effort.cost(regimes, regimes.recipes[0]),
            lead=lead,
            counts_jobs=layout.overloaded and layout.own.load > layout.sure_shares[layout.target],
            loss_score=self.loss_score,
            rate=layout.own.traffic.rate,
            level=level,
            weigh_each=regimes.stride <= _WEIGHING_STRIDE,
            alarm=alarm if regimes.stride <= _ALARM_STRIDE else math.inf,
            giant_means=regimes.giant_means * (not layout.periodic),
            giant_share=regimes.giant_tail / tail,
        )

    def tallied(self, levels: Array) -> list[Array]:
        """The levels of each tally of the latest plan, given the target's."""
        return [levels]

    def see(self, pilot: Sample, level: float) -> None:
        """Take in the curve of a pilot run that was aimed at ``level``."""
        curve = pilot.curve()
        # A pilot aimed too high plants no job of middling size, and misses the delays they make.
        # But a job that is dropped delays nobody.
        least = _BLOCKED * blocked_share(self.layout, level, curve.levels) * (not self.layout.drops)
        self.seen.learn(curve, least)

    def _age(self, level: float, tail: float) -> float:
        """The score that the shoots climb to."""
        return level

    def _depth(self, level: float, tail: float) -> float:
        """The tail of the scores that a run must see."""
        return tail

    def _scarcity(self, reach: float, folds: float) -> float:
        """The windows go by the share of time at each age, which is less if the jobs are few."""
        return max(folds / (reach * self.layout.own.traffic.rate), 1.0)

    def _new_regimes(self, reach: float, folds: float, level: float) -> Regimes:
        return Regimes(self.layout, reach, folds)

    @staticmethod
    def _near(level: float, other: float) -> bool:
        return 1 / _NEARBY < level / other < _NEARBY

    def _regimes_serve(self, reach: float, folds: float, level: float) -> bool:
        if self.regimes is None or not self._near(reach, self.regimes.level):
            return False
        # Theory can be far off in how likely it is that a buffer fills.
        return self.layout.unlimited or 1 / _LIKE_FOLDS < folds / self.regimes.folds < _LIKE_FOLDS

    def learn(self, plan: Splitting, extras: dict[str, Array], most_change: float) -> None:
        """Take in what a run of the latest plan kept."""
        assert self.regimes
        self.effort.learn(self.regimes, plan, extras["accounts"], extras["moments"], most_change)
        if self._clumps:
            self._clumps.learn(extras["credits"])
