"""Plans for ladder cycles (csrc/ladder.pxd): one tilt, chosen by the saddle point."""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._core import Chunk
from pqtail._methods.chernoff import AIM, minimise
from pqtail._methods.ladder.trickles import split_trickles
from pqtail._model.shortcuts import LADDER
from pqtail._sampling.laws import needs_reach
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Array, Plan, Sampler
from pqtail._sampling.traffic import Steady

#: A cycle whose remaining terms are worth less than this share of the first plays roulette.
_ROULETTE = 0.25
#: Heights are looked at each time that the weight has moved by this many factors of e.
_STRIDE_FOLDS = 0.4


@dataclass(frozen=True, eq=False)
class Higher:
    mean_gap: float
    drift: float
    size: Sampler
    trickles: Array


@dataclass(frozen=True, eq=False)
class Ladder(Plan):
    tilted: Higher
    natural: Higher
    opening: Sampler
    height: Sampler
    own: Sampler
    own_is_work: bool
    load: float
    higher_load: float
    roulette: float
    stride: int
    trickle_drift: float

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        return {} if chunk.run_ladder(self, cycles, log_scale) else None


def has_ladder(layout: Layout) -> bool:
    return LADDER.serves(layout.features)


@dataclass(frozen=True)
class _Laws:
    higher: Pieces
    height: Pieces
    opening: Pieces
    own: Pieces


class LadderPlanner:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.higher = Steady(math.fsum(layout.lanes[i].traffic.rate for i in layout.higher))
        self.higher_load = layout.load(layout.higher)
        self.load = self.higher_load + layout.own.load
        #: P(wait > 0).
        self.busy = layout.load(layout.relevant)
        self.own_is_work = layout.preemptive
        self._recut = any(needs_reach(layout.lanes[lane].law) for lane in layout.relevant)
        self._kept: _Laws | None = None
        self._solved: dict[float, tuple[_Laws, float, float]] = {}

    def log_bound(self, level: float) -> float:
        """About log P(delay > level), and mostly above it."""
        return self._solve(level)[2]

    def plan(self, level: float) -> Ladder:
        laws, theta, _ = self._solve(level)
        cap = self._cap(level)
        split = split_trickles(self.higher.rate, laws.higher, theta, level, cap)
        rates, least, means = split.trickles.T
        log_gain = theta * least - np.log1p(-theta * means)
        trickle_drift = float(rates @ np.expm1(log_gain))
        trickles = np.c_[rates * np.exp(log_gain), least, means / (1 - theta * means)]
        tilted = _higher(split.rate, split.sizes.sampler(theta, cap), trickles)
        decay = theta - tilted.drift - trickle_drift
        height = laws.height.sampler(theta, cap)
        own_theta, own_cap = (theta, cap) if self.own_is_work else (max(decay, 0.0), level)
        return Ladder(
            tilted=tilted,
            natural=_higher(split.rate, split.sizes.sampler(), split.trickles),
            opening=laws.opening.sampler(theta, cap),
            height=height,
            own=laws.own.sampler(own_theta, own_cap),
            own_is_work=self.own_is_work,
            load=self.load,
            higher_load=self.higher_load,
            roulette=_ROULETTE,
            stride=self._stride(height.log_norm),
            trickle_drift=trickle_drift,
        )

    def _stride(self, log_norm: float) -> int:
        """Look a few times while the likelihood ratio, or the mass left, falls by a factor e."""
        return max(int(_STRIDE_FOLDS / max(log_norm, -math.log(self.load))), 1) if self.load else 1

    def _cap(self, level: float) -> float:
        """This much work, with what arrives above it meanwhile, lasts about as long as level."""
        return level * (1 - self.higher_load)

    def _solve(self, level: float) -> tuple[_Laws, float, float]:
        """The laws, the tilt and the log bound. A search ends on the level that is then planned."""
        if level not in self._solved:
            laws = self._laws(level)
            self._solved = {level: (laws, *self._saddle(laws, level))}
        return self._solved[level]

    def _laws(self, level: float) -> _Laws:
        if self._kept is None or self._recut:
            layout, lanes = self.layout, self.layout.lanes
            cuts = {lane: layout.cut(lane, level) for lane in layout.relevant}
            left = {lane: (lanes[lane].load, cut.residual) for lane, cut in cuts.items()}
            nothing = Pieces.atoms(0.0)
            self._kept = _Laws(
                Pieces.mix((lanes[i].traffic.rate, cuts[i].whole) for i in layout.higher).pooled(),
                Pieces.mix(left[i] for i in [*layout.higher, layout.target]).pooled(),
                Pieces.mix(
                    [(1 - self.busy, nothing), *(left[i] for i in layout.blockers)]
                ).pooled(),
                cuts[layout.target].whole if layout.response else nothing,
            )
        return self._kept

    def _saddle(self, laws: _Laws, level: float) -> tuple[float, float]:
        cap = self._cap(level)

        def bound(tilts: Array) -> Array:
            theta = tilts[0]
            decay = theta - self.higher.growth(laws.higher.log_mgf(theta, cap))
            ladder = np.log1p(-self.load * np.exp(np.minimum(laws.height.log_mgf(theta, cap), 700)))
            own = (
                laws.own.log_mgf(theta, cap)
                if self.own_is_work
                else laws.own.log_mgf(np.maximum(decay, 0), level)
            )
            total = math.log1p(-self.load) - ladder + laws.opening.log_mgf(theta, cap) + own
            return np.asarray(total - decay * AIM * level)[None]

        theta, value = minimise(bound, level)
        return float(theta[0]), float(value[0])


def _higher(rate: float, size: Sampler, trickles: Array) -> Higher:
    """The arrival rate is tilted by the sizes' normalising constant."""
    inflow = Steady(rate).inflow(size, size.log_norm)
    return Higher(inflow.source.mean_gap[0], float(inflow.drift[0]), size, trickles)
