"""The sampling laws of the shoots in a pool."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pqtail._methods.pool.lifetimes import Lifetime
from pqtail._methods.pool.theory import (
    by_counts,
    held_by,
    held_servers,
    log_full,
    log_giants,
    mean_service,
)
from pqtail._methods.splitting.fluid import Fluid, Tilt
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.plan import MOST_TILTS, Hazard, Weighing
from pqtail._methods.splitting.regimes import MOST_CLIMBERS, MOST_STRIDE, Recipe, Regimes
from pqtail._methods.splitting.sizes import Planted, Sizes, lane_sizes, planted_jobs
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Array, Discipline, Sampler
from pqtail._sampling.traffic import Inflow

#: A lane's sizes are hidden if this share of its jobs outlast the wait. Shorter ones are tilted,
#: and large ones planted, as at one server.
_HIDDEN_SHARE = 1e-3
#: No hazard is lowered to less than this over the tail's factors of e: a wait would overshoot.
_LEAST_FOLDS = 1.5
#: Checkpoints come about as often as a tilt, or the filling of the pool, moves a weight by so many
#: factors of e.
_STRIDE_FOLDS = 1.0
#: That of few ends does not count if it would take this many times the tail's factors of e.
_FAR_FOLDS = 3.0
#: A target with fewer jobs than this between two checkpoints has them hurried, in a regime with
#: this claim on the effort.
_FEW_JOBS, _HURRIED_PRIOR = 0.02, 0.3
#: A pool is filled first if it is full less often than this, or if the tilts are so steep that
#: checkpoints come after fewer events than this.
_SELDOM_FULL, _STEEP_STRIDE = 0.05, 3
#: Sizes that are not hidden help to fill the pool only later, so they get this share of the tilt.
_FILLING_TILT = 0.5
#: What a hidden lane draws in place of a size.
_NO_SIZE = Pieces.atoms(0.0).sampler()


def sees_sizes(layout: Layout, lane: int) -> bool:
    """Whether a job's size bears on when it starts, or on whether it is dropped."""
    buffer = layout.lanes[lane].buffer
    by_work = layout.discipline in (Discipline.DEFICIT, Discipline.FAIR) and lane >= layout.strict
    return by_work or bool(buffer and buffer.by_work)


class PoolRegimes(Regimes):
    """``level`` is a wait, and ``delay`` is that wait or the response that is asked about."""

    def __init__(self, layout: Layout, level: float, folds: float, delay: float) -> None:
        self.delay = delay
        lifetime = cache(Lifetime)
        self.lifetimes = [lifetime(lane.law, level) for lane in layout.lanes]
        self.hidden = [
            not sees_sizes(layout, i)
            and (each.memoryless or float(each.survival(np.array(level))) > _HIDDEN_SHARE)
            for i, each in enumerate(self.lifetimes)
        ]
        self._own_size = layout.response and sees_sizes(layout, layout.target)
        self._least_factor = min(_LEAST_FOLDS / folds, 0.5)
        counts = by_counts(layout)
        self._counted = counts.likeliest()
        if self._counted:
            own = {layout.target: layout.own.traffic.log_z_for(self._counted.decay)}
            self._counted = replace(self._counted, log_zs=self._counted.log_zs | own)
        if layout.loss_level is not None:
            room = layout.loss_level / layout.own.room
            self._counted = Limits(counts, level).overflow(room)
        price = self._counted.price if self._counted else 0.0
        self._factor = max(1 - price * mean_service(layout), self._least_factor)
        filling = _STRIDE_FOLDS / max(math.log(min(layout.load(), 1.0)) ** 2, 1 / MOST_STRIDE)
        self.idle_stride = max(round(filling), layout.servers // 32, 2)
        super().__init__(layout, level, folds)

    def fillings(self, log_zs: Array) -> list[Recipe]:
        """Each multiplies the arrivals by z, and divides the hazards by it."""
        return [
            Recipe("filling", self._inflows(-math.expm1(-log_z), _FILLING_TILT, log_z), 0.0, 0.0)
            for log_z in log_zs.tolist()
        ]

    def by_step(
        self, fillings: list[Recipe], horizon: float
    ) -> tuple[tuple[Weighing, ...], tuple[Hazard | None, ...]]:
        """By lane, with the slopes for a full pool, and then those for each step of filling."""
        layout, others = self.layout, self.recipes[self.climbers :]
        steps = [self.recipes, *([each] * self.climbers + others for each in fillings)]
        weighings, hazards = [], []
        for i, lifetime in enumerate(self.lifetimes):
            each = [self._weighing(i, recipes) for recipes in steps]
            slopes, jumps = (
                np.array([w.slopes for w in each]),
                np.array([w.log_jumps for w in each]),
            )
            weighings.append(replace(each[0], slopes=slopes, log_jumps=jumps))
            factors = np.ones((len(steps), MOST_TILTS))
            factors[:, : len(self.recipes)] = [
                [r.inflows[i].source.hazard for r in s] for s in steps
            ]
            needed = self.hidden[i] or (i == layout.target and not sees_sizes(layout, i))
            hazards.append(lifetime.hazard(self.hidden[i], horizon, factors) if needed else None)
        return tuple(weighings), tuple(hazards)

    def _inflows(
        self, slowing: float, tilt: float, log_zs: float | dict[int, float]
    ) -> list[Inflow]:
        """Hazards are less by ``slowing``. Other sizes get ``tilt`` times an exponential's tilt."""
        inflows = []
        for i, lane in enumerate(self.layout.lanes):
            log_z = log_zs.get(i, 0.0) if isinstance(log_zs, dict) else log_zs
            if self.hidden[i]:
                inflows.append(_slowed(self._inflow(i, 0.0, log_z, False), 1 - slowing))
            else:
                theta = min(tilt * slowing / lane.law.mean, self.sizes[i].theta)
                inflows.append(self._inflow(i, theta, log_z, False))
        return inflows

    @property
    def fills(self) -> bool:
        """Whether the climbers need regimes that fill the pool. Else their own will do."""
        return log_full(self.layout) < math.log(_SELDOM_FULL) or self.stride < _STEEP_STRIDE

    @property
    def _longest_stride(self) -> int:
        return max(self.stride, min(self.idle_stride, self.layout.servers) * self.fills)

    def _sizes(self) -> list[Sizes]:
        sizes, target = super()._sizes(), self.layout.target
        if self._own_size:
            sizes[target] = lane_sizes(self.layout, self.delay, self.folds)[target]
        return sizes

    def _size(self, lane: int, theta: float) -> Sampler:
        return _NO_SIZE if self.hidden[lane] else super()._size(lane, theta)

    def _stride(self) -> int:
        stride = super()._stride()
        if not self._counted or self._counted.decay * self.level > _FAR_FOLDS * self.folds:
            return stride
        # What each job that starts under that tilt adds to the log of its density.
        layout, factor, gain = self.layout, self._factor, 0.0
        for lane, log_z in self._counted.log_zs.items():
            gain += layout.lanes[lane].traffic.rate * _divergence(math.exp(log_z))
        gain = (gain * mean_service(layout) / layout.servers + _divergence(factor)) / factor
        steps = round(min(max(_STRIDE_FOLDS / max(gain, 1e-9), 1), MOST_STRIDE))
        return steps if all(lane.poisson for lane in layout.lanes) else min(steps, stride)

    def _recipes(self, fluid: Fluid, usual: Tilt | None) -> list[Recipe]:
        recipes = super()._recipes(fluid, usual)
        if self._counted:
            inflows = self._inflows(1 - self._factor, 1.0, self._counted.log_zs)
            recipes.insert(0, Recipe("few ends", inflows, 1.0, self._cost))
        return recipes[: MOST_CLIMBERS - 1]

    def _openers(self) -> list[Recipe]:
        layout, stride = self.layout, self._longest_stride
        own = layout.own.traffic
        if own.rate * stride > _FEW_JOBS * layout.event_rate:
            return []
        tilt = Tilt(0, {}, {layout.target: own.log_z_for(layout.event_rate / stride)})
        return [replace(self._recipe("hurried", tilt, _HURRIED_PRIOR), cost=0.0)]

    def _recipe(self, name: str, tilt: Tilt, prior: float, frozen: bool = False) -> Recipe:
        """The lower classes hold servers too, so their jobs bear the whole price."""
        thetas = dict.fromkeys(self.layout.blockers, tilt.price) | tilt.thetas
        return super()._recipe(name, replace(tilt, thetas=thetas), prior, frozen)

    def _make_inflow(self, lane: int, theta: float, log_z: float, frozen: bool) -> Inflow:
        inflow = super()._make_inflow(lane, theta, log_z, frozen)
        if not (self.hidden[lane] and theta):
            return inflow
        factor = self.lifetimes[lane].factor(theta, self.sizes[lane].giant)
        return _slowed(inflow, max(factor, self._least_factor))

    def _planted(self, decay: float) -> dict[int, Planted]:
        layout, stride = self.layout, self._longest_stride
        lanes = [i for i in layout.relevant if not self.hidden[i]]
        level = max(self.delay if self._own_size else self.level, mean_service(layout))
        if self.level < mean_service(layout):  # No job of the others is a giant beside that.
            lanes = [i for i in lanes if i == layout.target and self._own_size]
        return planted_jobs(layout, self.sizes, lanes, level, self.folds, stride, decay)

    def _giant_tail(self) -> float:
        """Of the planted lanes alone: no hidden job is ever drawn as a giant."""
        layout, delay = self.layout, self.delay
        own = self.lifetimes[layout.target].survival(
            np.array(max(delay, self.sizes[layout.target].giant))
        )
        held = sum(held_by(layout, i, max(delay, self.sizes[i].giant)) for i in self.planted)
        share = held and held / held_servers(layout, delay)
        return float(own) * self._own_size + share * math.exp(log_giants(layout, delay))

    def _idle_times_matter(self) -> bool:
        return False


def _slowed(inflow: Inflow, factor: float) -> Inflow:
    return replace(inflow, source=replace(inflow.source, hazard=factor))


def _divergence(factor: float) -> float:
    """Of a Poisson process of this many times the rate, for each true event."""
    return factor * math.log(factor) - factor + 1
