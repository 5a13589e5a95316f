"""The sampling laws of the shoots in a pool."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pqtail._methods.inputs import SELDOM, Inputs, Kind, Seldom
from pqtail._methods.pool.lifetimes import Lifetime
from pqtail._methods.pool.theory import by_counts, log_full, mean_service
from pqtail._methods.splitting.fluid import Tilt
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.plan import MOST_TILTS, Hazard, Weighing
from pqtail._methods.splitting.regimes import Regimes
from pqtail._methods.splitting.stations import Recipe, weighing
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Array, Discipline, Sampler
from pqtail._sampling.processes import Inflow

#: A lane's sizes are hidden if this share of its jobs outlast the wait. Shorter ones are tilted as
#: at one server.
_HIDDEN_SHARE = 1e-3
#: No hazard is lowered to less than this over the tail's factors of e: a wait would overshoot.
_LEAST_FOLDS = 1.5
#: The tilt of few ends sets no stride if it would take this many times the tail's factors of e.
_FAR_FOLDS = 3.0
#: A pool is filled first if it is full less often than this, or if the tilts are so steep that
#: checkpoints come after fewer events than this.
_SELDOM_FULL, _STEEP_STRIDE = 0.05, 3
#: Sizes that are not hidden help to fill the pool only later, so they get this share of the tilt.
_FILLING_TILT = 0.5


def sees_sizes(layout: Layout, lane: int) -> bool:
    """Whether a job's size bears on when it starts, or on whether it is dropped; or is given."""
    own = layout.lanes[lane]
    if own.traffic.copies or own.joins is not None or len(layout.sources(lane)) > 1:
        return True
    by_work = layout.discipline in (Discipline.DEFICIT, Discipline.FAIR) and lane >= layout.strict
    return by_work or bool(own.buffer and own.buffer.by_work)


class PoolRegimes(Regimes):
    """``level`` is a wait, and ``delay`` is that wait or the response that is asked about."""

    def __init__(self, layout: Layout, level: float, tail: float, delay: float) -> None:
        self.delay, lifetime = delay, cache(Lifetime.of)
        self._wholes = [lifetime(lane.law, level) for lane in layout.lanes]
        #: By lane, the law of the jobs whose sizes are hidden, and what it draws in place of a
        #: size.
        self.hidden: dict[int, tuple[Lifetime, Sampler]] = {}
        self._least_factor = min(_LEAST_FOLDS / (2 - math.log(tail)), 0.5)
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
        filling = 1 / max(math.log(min(layout.load(), 1.0)) ** 2, 1 / TUNING.most_stride)
        self.idle_stride = max(round(filling), layout.servers // 32, 2)
        super().__init__(layout, level, tail)

    def own(self) -> Hazard | None:
        """The target's whole law, if a response can draw its service again."""
        layout = self.layout
        if layout.response and not sees_sizes(layout, layout.target):
            return self._wholes[layout.target].hazard(self.level, np.ones((1, MOST_TILTS)))
        return None

    def fillings(self, log_zs: Array) -> list[Recipe]:
        """Each multiplies the arrivals by z, and divides the hazards by it."""
        return [Recipe("filling", self._filling(log_z), 0.0) for log_z in log_zs.tolist()]

    def by_step(
        self, fillings: list[Recipe], horizon: float
    ) -> tuple[tuple[Weighing, ...], tuple[Hazard | None, ...]]:
        """By lane, with the slopes for a full pool, and then those for each step of filling."""
        steps = [self.recipes, *([each] * len(self.recipes) for each in fillings)]
        weighings, hazards = [], []
        for i in range(len(self.sizes)):
            each = [weighing(self.layout, i, recipes) for recipes in steps]
            slopes, jumps = zip(*((w.slopes, w.log_jumps) for w in each), strict=True)
            weighings.append(Weighing(np.array(slopes), np.array(jumps)))
            factors = np.ones((len(steps), MOST_TILTS))
            factors[:, : len(self.recipes)] = [
                [r.inflows[i].source.hazard for r in s] for s in steps
            ]
            hazards.append(self.hidden[i][0].hazard(horizon, factors) if i in self.hidden else None)
        return tuple(weighings), tuple(hazards)

    def _filling(self, log_z: float) -> list[Inflow]:
        slowing, inflows = -math.expm1(-log_z), []
        for i, lane in enumerate(self.layout.lanes):
            if i in self.hidden:
                inflows.append(_slowed(self._inflow(i, 0.0, log_z), 1 - slowing))
            else:
                theta = min(_FILLING_TILT * slowing / lane.law.mean, self.folds / self.sizes[i].cap)
                inflows.append(self._inflow(i, theta, log_z))
        return inflows

    @property
    def fills(self) -> bool:
        """Whether the climbers need regimes that fill the pool. Else their own will do."""
        return log_full(self.layout) < math.log(_SELDOM_FULL) or self.stride < _STEEP_STRIDE

    def _inputs(self) -> list[Seldom]:
        """A rare job is never hidden. Exponentials are rare or not as a whole."""
        layout, found = self.layout, []
        listing = Inputs(layout, max(self.delay, mean_service(layout)), self.tail)
        for i in layout.relevant:
            whole, lane = self._wholes[i], layout.lanes[i]
            pieces, lasts = whole.pieces, float(whole.survival(np.array(self.level)))
            if sees_sizes(layout, i) or not (whole.memoryless or lasts > _HIDDEN_SHARE):
                found += listing.of({i: (1.0, self.sizes[i].pieces)})
                continue
            shown = lane.traffic.rate * pieces.probs < SELDOM * layout.event_rate
            shown &= whole.mixed
            inputs = listing.of({i: pieces.part(shown) if whole.mixed else (1.0, pieces)})
            lows = [each.low for each in inputs if each.rare and each.kind == Kind.SIZE]
            if not whole.mixed:
                shown = pieces.lows >= min(lows, default=math.inf)
            elif not lows:
                shown[:] = False
            found += inputs
            (share, rare), (rest, usual) = pieces.part(shown), pieces.part(~shown)
            drawn = Pieces.mix([(rest, Pieces.atoms(0.0)), (share, rare)])
            self.hidden[i] = Lifetime(usual if rest else pieces, lane.law.mean), drawn.sampler()
        return found

    def _size(self, lane: int, theta: float) -> Sampler:
        return self.hidden[lane][1] if lane in self.hidden else super()._size(lane, theta)

    def _stride(self) -> int:
        stride = super()._stride()
        if not self._counted or self._counted.decay * self.level > _FAR_FOLDS * self.folds:
            return stride
        # What each job that starts under that tilt adds to the log of its density.
        layout, factor, gain = self.layout, self._factor, 0.0
        for lane, log_z in self._counted.log_zs.items():
            gain += layout.lanes[lane].traffic.rate * _divergence(math.exp(log_z))
        gain = (gain * mean_service(layout) / layout.servers + _divergence(factor)) / factor
        steps = round(min(max(1 / max(gain, 1e-9), 1), TUNING.most_stride))
        counted = all(lane.poisson and not lane.patience for lane in layout.lanes)
        return steps if counted else min(steps, stride)

    def _inflows(self, tilt: Tilt) -> list[Inflow]:
        """The lower classes hold servers too, so their jobs bear the whole price."""
        thetas = dict.fromkeys(self.layout.blockers, tilt.price) | tilt.thetas
        return super()._inflows(replace(tilt, thetas=thetas))

    def _make_inflow(self, lane: int, theta: float, log_z: float) -> Inflow:
        inflow = super()._make_inflow(lane, theta, log_z)
        if not (lane in self.hidden and theta):
            return inflow
        factor = self.hidden[lane][0].factor(theta, self.sizes[lane].cap)
        return _slowed(inflow, max(factor, self._least_factor))


def _slowed(inflow: Inflow, factor: float) -> Inflow:
    return replace(inflow, source=replace(inflow.source, hazard=factor))


def _divergence(factor: float) -> float:
    """Of a Poisson process of this many times the rate, for each true event."""
    return factor * math.log(factor) - factor + 1
