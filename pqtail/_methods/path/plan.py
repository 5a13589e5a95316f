"""The plan of a path's replicas. The structs of the same names in csrc/ explain each field."""

from dataclasses import dataclass

from pqtail._core import Chunk
from pqtail._methods.splitting.plan import Weighing
from pqtail._sampling.plans import Array, Cycles, Plan, Regime, System

#: Of each score.
BINS = 256
#: The accounts have the trunk's events here, and then the copies made.
TRUNK_EVENTS = 0


@dataclass(frozen=True, eq=False)
class Station:
    system: System
    cycles: Cycles
    regimes: tuple[Regime, ...]
    weighings: tuple[Weighing, ...]
    planting: int | None
    onsets: Array
    keeps: Array
    stride: int
    lead: float = 0.0
    flow_lane: int | None = None
    padded: float = 0.0
    scale: float = 0.0
    gain: float = 0.0
    least: float = 0.0
    room_rate: float = 0.0
    flow_rate: float = 0.0


@dataclass(frozen=True, eq=False)
class Route(Plan):
    stations: tuple[Station, ...]
    by_hop: bool
    loss: bool
    response: bool
    settled: float
    counts_from: float
    counts_until: float
    beyond: float
    due: float
    least: float
    virtual: tuple[float, float]
    lossy_shares: Array
    level: float
    floors: Array
    ceilings: Array
    top_score: float
    base: float
    top: float
    allowance: float
    budget: float
    keep_causes: bool = False

    bounded_weights = False

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        extras: dict[str, Array] = {}
        return extras if chunk.run_path(self, cycles, log_scale, extras) else None
