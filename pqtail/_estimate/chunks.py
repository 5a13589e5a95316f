"""One chunk of cycles: a small message in, small sums out. This is what a worker runs."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pqtail._core import Chunk
from pqtail._sampling.plans import Array, Branching, Ladder, Plan

Y, Y2, Y4, YD, LARGEST = range(5)


@dataclass(frozen=True, eq=False)
class Task:
    plan: Plan
    levels: Array
    log_scale: float
    seed: int
    key: tuple[int, ...]
    cycles: int


@dataclass(eq=False)
class Sums:
    """The sums of csrc/tally.pxd over some cycles, and whatever else the plan asked to keep."""

    table: Array
    cycles: int = 0
    d: float = 0.0
    d2: float = 0.0
    events: int = 0
    extras: dict[str, Array] = field(default_factory=dict)
    overflowed: bool = False

    @classmethod
    def empty(cls, levels: int) -> "Sums":
        return cls(np.zeros((levels, 5)))

    def add(self, other: "Sums") -> None:
        self.table[:, :LARGEST] += other.table[:, :LARGEST]
        np.maximum(self.table[:, LARGEST], other.table[:, LARGEST], out=self.table[:, LARGEST])
        self.cycles += other.cycles
        self.d += other.d
        self.d2 += other.d2
        self.events += other.events
        for name, array in other.extras.items():
            if name not in self.extras:
                self.extras[name] = array
            elif name == "maxima":
                self.extras[name] = np.concatenate([self.extras[name], array])
            else:
                self.extras[name] = self.extras[name] + array


def stream_seed(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """A chunk's stream depends on the run's seed and the chunk's own key, and on nothing else."""
    return np.random.SeedSequence(seed, spawn_key=key).generate_state(4, np.uint64)


def run_packed(message: bytes, should_stop: Callable[[], bool]) -> Sums | None:
    """`run_chunk` for a task that the caller has pickled."""
    return run_chunk(pickle.loads(message), should_stop)


def run_chunk(task: Task, should_stop: Callable[[], bool]) -> Sums | None:
    """Return the chunk's sums, or None if it was stopped: a part of a chunk would be biased."""
    if should_stop():
        return None
    plan, lanes = task.plan, len(task.plan.system.lanes)
    seed = stream_seed(task.seed, task.key)
    chunk = Chunk(plan.system, seed, task.levels, task.log_scale, should_stop)
    extras: dict[str, Array] = {}
    if isinstance(plan, Ladder):
        whole = chunk.run_ladder(plan, task.cycles)
    elif isinstance(plan, Branching):
        extras["branches"] = np.zeros(1)
        if plan.credit_level < math.inf:
            extras["credit"] = np.zeros(len(plan.proposals) * (7 * lanes + plan.ages.size + 3) + 2)
        if plan.keep_causes:
            extras["causes"] = np.zeros(3 + 3 * lanes)
        whole = chunk.run_branching(plan, task.cycles, **extras)
    else:
        if plan.keep_maxima:
            extras["maxima"] = np.full(task.cycles, math.nan)
        if plan.keep_moments:
            extras["moments"] = np.zeros(1 + 3 * lanes)
        whole = chunk.run_switching(plan, task.cycles, **extras)
    if chunk.visits is not None:
        extras["visits"] = chunk.visits
    if chunk.overflowed:
        return Sums(np.zeros_like(chunk.sums), overflowed=True)
    return Sums(chunk.sums, task.cycles, *chunk.totals, extras) if whole else None
