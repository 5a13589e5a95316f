"""The plan of splitting cycles. The structs of the same names in csrc/ explain each field."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from pqtail._core import Chunk
from pqtail._sampling.plans import Array, Cycles, Plan, Regime, Sampler, System

MOST_TILTS, BINS = 8, 128
#: The first tables of the windows; see csrc/windows.pxd.
CROWDING, HELD, IDLE, CONTEXTS, STAGES = 0, 1, 2, 3, 11
SHOOT, STEM, TRIAL, TRUNK = range(4)


class Accounts(NamedTuple):
    events: Array
    tried: Array
    time: float
    forks: float
    merged: float
    moments: Array
    depths: Array

    @classmethod
    def of(cls, extras: dict[str, Array]) -> Self:
        sums = extras["accounts"]
        time, forks, merged = sums[8:11].tolist()
        return cls(sums[:4], sums[4:8], time, forks, merged, sums[11:16], sums[16:])


@dataclass(frozen=True, eq=False)
class Weighing:
    """The fields of the core's Lane that weigh it under each regime."""

    slopes: Array
    log_jumps: Array


@dataclass(frozen=True, eq=False)
class Input:
    kind: int
    lane: int
    major: bool
    bulky: bool
    followers: bool
    low: float
    high: float
    law: Sampler | None
    gaps: Array | None
    least_gap: float
    share: float
    lasting: float
    trials: float
    draws: float
    rarity: float
    odds: float
    stretch: float
    knees: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Hop:
    lead: float = 0.0
    flow_lane: int | None = None
    padded: float = 0.0
    scale: float = 0.0
    gain: float = 0.0
    least: float = 0.0
    flow_rate: float = 0.0


@dataclass(frozen=True, eq=False)
class Station:
    system: System
    cycles: Cycles
    regimes: tuple[Regime, ...]
    weighings: tuple[Weighing, ...]
    onsets: Array
    keeps: Array
    stride: int
    span: float
    duration: float
    inputs: tuple[Input, ...] = ()
    crowding: tuple[Array, ...] = ()
    room_rate: float = 0.0
    lifts: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 0.0)
    hop: Hop = Hop()


@dataclass(frozen=True, eq=False)
class Windows:
    floors: Array
    ceilings: Array
    top_score: float
    base: float
    top: float
    most_stems: float
    nested_trials: float
    usual: float


@dataclass(frozen=True, eq=False)
class Hazard:
    mixed: bool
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
    own: Hazard | None
    regimes: tuple[Regime, ...]
    fillings: Array
    level: float
    horizon: float
    usual_hold: float
    usual_wait: float
    thinning: float
    idle_stride: int


@dataclass(frozen=True, eq=False)
class Route:
    by_hop: bool
    response: bool
    beyond: float
    least: float
    virtual: tuple[float, float]
    lossy_shares: Array


@dataclass(frozen=True, eq=False)
class Splitting(Plan):
    stations: tuple[Station, ...]
    windows: Windows
    start: float
    end: float
    lead: float
    loss: bool
    rate: float
    level: float
    allowance: float
    budget: float
    control_means: Array
    ring_share: float = 0.0
    counts_jobs: bool = False
    keep_causes: bool = False
    pool: Pool | None = None
    route: Route | None = None

    bounded_weights = False

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        return chunk.extras if chunk.run_splitting(self, cycles, log_scale) else None
