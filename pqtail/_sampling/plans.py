"""The messages that the core reads. The structs of the same names in csrc/ explain each field."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


class Discipline(IntEnum):
    STRICT = 0
    PREEMPTIVE = 1
    DEFICIT = 2
    COUNTED = 3
    FAIR = 4


@dataclass(frozen=True, eq=False)
class Sampler:
    theta: float
    log_norm: float
    cap: float = math.inf
    mean: float = 0.0
    residual: bool = False
    pieces: Array | None = None
    alias: Array | None = None
    values: Array | None = None


@dataclass(frozen=True, eq=False)
class Source:
    size: Sampler
    log_z: float = 0.0
    batch: Sampler | None = None
    mean_stay: Array | None = None
    next_event: Array | None = None
    log_h: Array | None = None


@dataclass(frozen=True, eq=False)
class Regime:
    sources: tuple[Source, ...]
    mean_gap: float
    lane: Array
    drift: float


@dataclass(frozen=True, eq=False)
class Lane:
    rate: float
    phase_rates: Array
    home: int = 0
    share: float = 0.0
    lazy: bool = False


@dataclass(frozen=True, eq=False)
class System:
    lanes: tuple[Lane, ...]
    natural: Regime
    strict: int
    discipline: Discipline
    target: int
    response: bool
    bound: int = 1 << 22


@dataclass(frozen=True, eq=False)
class Switching:
    """The paper's change of measure, or plain simulation when ``tilted`` is None."""

    system: System
    tilted: Regime | None = None
    level: float = math.inf
    patience: int = 1 << 20
    keep_maxima: bool = False
    keep_moments: bool = False


@dataclass(frozen=True, eq=False)
class Ladder:
    system: System
    tilted: Regime
    opening: Sampler
    height: Sampler
    own: Sampler
    own_is_work: bool
    load: float
    higher_load: float
    roulette: float
    stride: int
    natural_trickles: Array
    tilted_trickles: Array
    trickle_drift: float


@dataclass(frozen=True, eq=False)
class Proposal:
    before: Regime
    after: Regime
    anchors: tuple[Sampler, ...]
    own: Sampler
    ahead: Sampler


@dataclass(frozen=True, eq=False)
class Branching:
    """``shares`` is the law of (proposal, anchor lane or none); ``cells[i]``, of i's age cell."""

    system: System
    proposals: tuple[Proposal, ...]
    shares: Array
    ages: Array
    cells: Array
    batches: tuple[Sampler, ...]
    mean_gap: float
    credit_level: float = math.inf
    credit_power: float = 1.0
    keep_causes: bool = False


Plan: TypeAlias = Switching | Ladder | Branching
