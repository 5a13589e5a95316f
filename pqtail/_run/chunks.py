"""One chunk of cycles: a small message in, small sums out. This is what a worker runs."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pqtail._core import Chunk
from pqtail._sampling.plans import Array, Plan

#: The columns of a tally. YD is the first of as many as there are figures: D and the controls.
Y, Y2, Y4, LARGEST, YD = range(5)
_FIGURES = 3
_HEAVIEST = 1024


@dataclass(frozen=True, eq=False)
class Task:
    plan: Plan
    levels: Sequence[Array]  # for each lane that the plan watches
    log_scale: float
    seed: int
    key: tuple[int, ...]
    cycles: int


@dataclass(eq=False)
class Tally:
    """The sums of csrc/tally.pxd for one lane."""

    table: Array
    d: Array
    d2: Array

    def add(self, other: "Tally") -> None:
        largest = np.maximum(self.table[:, LARGEST], other.table[:, LARGEST])
        with np.errstate(over="ignore", invalid="ignore"):  # Y^4, in a pilot that is aimed far off
            self.table += other.table
        self.table[:, LARGEST] = largest
        self.d += other.d
        self.d2 += other.d2


@dataclass(eq=False)
class Sums:
    """The tallies of some cycles, and whatever else the plan keeps."""

    tallies: list[Tally]
    cycles: int = 0
    events: int = 0
    extras: dict[str, Array] = field(default_factory=dict)
    overflowed: bool = False
    #: The CPU time that they took. No result depends on it.
    seconds: float = 0.0

    @classmethod
    def empty(cls, levels: Sequence[Array]) -> "Sums":
        tables = [np.zeros((each.size, YD + _FIGURES)) for each in levels]
        return cls([Tally(t, np.zeros(_FIGURES), np.zeros((_FIGURES, _FIGURES))) for t in tables])

    def add(self, other: "Sums") -> None:
        for tally, more in zip(self.tallies, other.tallies, strict=True):
            tally.add(more)
        self.cycles += other.cycles
        self.events += other.events
        self.seconds += other.seconds
        for name, array in other.extras.items():
            merge = _MERGES.get(name, np.add)
            self.extras[name] = merge(self.extras[name], array) if name in self.extras else array


def heaviest(*weights: Array) -> Array:
    """As many of the largest as it takes to judge their tail, in ascending order."""
    return np.sort(np.concatenate(weights))[-_HEAVIEST:].copy()


#: The extras that are not sums.
_MERGES: dict[str, Callable[[Array, Array], Array]] = {"maxima": np.append, "heaviest": heaviest}


def stream_seed(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """A chunk's stream depends on the run's seed and the chunk's own key, and on nothing else."""
    return np.random.SeedSequence(seed, spawn_key=key).generate_state(4, np.uint64)


def run_packed(message: bytes, should_stop: Callable[[], bool], call: bytes) -> Sums | None:
    """`run_chunk` for a task that the caller has pickled.

    ``call`` is unique to the call. Dask merges equal tasks, and would cancel them together.
    """
    return run_chunk(pickle.loads(message), should_stop)


def run_chunk(task: Task, should_stop: Callable[[], bool]) -> Sums | None:
    """Return the chunk's sums, or None if it was stopped: a part of a chunk would be biased."""
    if should_stop():
        return None
    began = time.thread_time()
    chunk = Chunk(stream_seed(task.seed, task.key), task.levels, should_stop)
    extras = task.plan.run(chunk, task.cycles, task.log_scale)
    if extras is None:
        return Sums([], overflowed=True) if chunk.overflowed else None
    tallies = [Tally(table, *d) for table, d in zip(chunk.sums, chunk.denominators, strict=True)]
    return Sums(tallies, task.cycles, chunk.events, extras, seconds=time.thread_time() - began)
