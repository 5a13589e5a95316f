"""The plan of splitting cycles. The structs of the same names in csrc/ explain each field."""

from dataclasses import dataclass

import numpy as np

from pqtail._core import Chunk
from pqtail._sampling.plans import Array, Cycles, Plan, Regime, System

MOST_TILTS = 8
#: The place of the true laws among the regimes.
NATURAL = MOST_TILTS
#: The rows of the accounts that follow the regimes', and their columns.
BOOSTED, SPLIT, ESCORT, TRUNK = range(MOST_TILTS, MOST_TILTS + 4)
SHOOTS, EVENTS, WEIGHT, GIANTS, SQUARES = range(5)


@dataclass(frozen=True, eq=False)
class Weighing:
    """The fields of the core's Lane that only splitting needs."""

    slopes: Array
    log_jumps: Array
    log_boost: Array
    event_rates: Array
    large: float
    giant: float
    knee_scores: tuple[float, ...]
    knees: tuple[float, ...]
    giant_means: tuple[float, ...]
    planted_theta: float
    planted_offset: float


@dataclass(frozen=True, eq=False)
class Windows:
    climbers: int
    aftermath: int
    launches: Array
    shares: Array
    floors: Array
    top_age: float
    slack: float
    escort: float
    escort_floor: float
    shelter: float
    ceiling: float
    log_loads: list[Array]


@dataclass(frozen=True, eq=False)
class Hazard:
    mixed: bool
    hidden: bool
    pieces: Array
    values: Array | None
    lows: Array
    logs: Array
    per_age: float
    begun: Array
    holds: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Pool:
    hazards: tuple[Hazard | None, ...]
    regimes: tuple[Regime, ...]
    fillings: Array
    idle_floors: Array
    held_boosts: Array
    horizon: float
    usual_hold: float
    usual_wait: float
    thinning: float
    urgent: float
    idle_stride: int


@dataclass(frozen=True, eq=False)
class Splitting(Plan):
    system: System
    cycles: Cycles
    regimes: tuple[Regime, ...]
    weighings: tuple[Weighing, ...]
    windows: Windows
    planting: int | None
    stride: int
    watch_idle: bool
    allowance: float
    budget: float
    lead: int
    counts_jobs: bool
    rate: float
    loss_score: tuple[float, float, float]
    level: float
    weigh_each: bool
    alarm: float
    giant_means: Array
    #: For the guards: the share of the tail that theory gives to giant jobs.
    giant_share: float
    keep_causes: bool = False
    pool: Pool | None = None

    bounded_weights = False

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        extras = {
            "accounts": np.zeros((TRUNK + 1, SQUARES + 1)),
            "moments": np.zeros(5),
        }
        if self.keep_causes:
            extras["causes"] = np.zeros((2, 4 + 3 * len(self.weighings)))
        return extras if chunk.run_splitting(self, cycles, log_scale, **extras) else None
