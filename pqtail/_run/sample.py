"""A growing sample of cycles from one plan. Its chunks depend on the seed and the sums alone."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from pqtail._run.chunks import Sums, Task
from pqtail._run.curve import Curve, batch_curve, cycle_curve, with_caution
from pqtail._sampling.plans import Array, Plan

# Events in a chunk: enough to dwarf its overhead, few enough to share a round among many workers.
_LEAST_EVENTS, _MOST_EVENTS, _CHUNKS = 150_000, 10_000_000, 64
#: Events in a cycle, until a run has shown them.
USUAL_COST = 20.0
#: More events a second than a core could hope for.
BEST_SPEED = 1e8
#: The cost of a cycle may be far off. So a round has at most so many times the cycles run so far,
#: or as many as should fill so many chunks.
_MOST_GROWTH, _FIRST_CHUNKS = 64, 8

_T = TypeVar("_T")


class CycleTooLongError(Exception):
    """A cycle passed the core's bound on memory. Dropping it would bias the estimate."""


@dataclass(frozen=True)
class Round:
    """Chunks that may run at once. Their sums go to ``sample.absorb``, in order."""

    sample: "Sample"
    cycles: int
    chunks: int

    def tasks(self) -> Iterator[Task]:
        sample, first = self.sample, self.sample.chunks
        size, longer = divmod(self.cycles, self.chunks)
        return (
            Task(
                sample.plan,
                sample.levels,
                sample.log_scale,
                sample.streams.seed,
                (*sample.key, first + i),
                size + (i < longer),
            )
            for i in range(self.chunks)
        )


#: A computation that yields the rounds it needs run, and returns a value.
Steps: TypeAlias = Generator[Round, None, _T]


class Streams:
    """Names the sample of one class in one run, and counts all their work."""

    def __init__(self, seed: int, job_class: int) -> None:
        self.seed, self.job_class = seed, job_class
        self.cycles = self.events = 0
        self._count = itertools.count()

    def next_key(self) -> tuple[int, int]:
        return self.job_class, next(self._count)


class Sample:
    """It has ``levels`` for each lane that the plan watches.

    Chunks are dealt in turn to ``batches`` batches, if intervals are to come from batches.

    ``plain``, if given, is the sample that estimates the denominator. It runs ``plain_cycles``
    cycles, or else as many as this one.
    """

    def __init__(
        self,
        streams: Streams,
        plan: Plan,
        levels: Sequence[Array],
        log_scale: float,
        *,
        cost: float = USUAL_COST,
        batches: int = 0,
        plain: "Sample | None" = None,
    ) -> None:
        self.streams, self.key = streams, streams.next_key()
        self.plan, self.levels, self.log_scale = plan, levels, log_scale
        self.sums = Sums.empty(levels)
        self.batches = [Sums.empty(levels) for _ in range(batches)]
        self.plain = plain
        self.plain_cycles: int | None = None
        self.chunks = 0
        self._cost = cost

    @property
    def cycles(self) -> int:
        return self.sums.cycles

    @property
    def cost(self) -> float:
        """Events per cycle."""
        return max(self.sums.events / self.cycles, 1.0) if self.cycles else self._cost

    def grow_to(self, cycles: int) -> Steps[None]:
        """Run until there are this many cycles, learning what they cost on the way."""
        batches = max(len(self.batches), 1)
        if self.plain:
            yield from self.plain.grow_to(self.plain_cycles or cycles)
        while self.cycles < cycles:
            more = cycles - self.cycles
            first = round(_FIRST_CHUNKS * _LEAST_EVENTS / self.cost)
            step = max(_MOST_GROWTH * self.cycles, first, batches)
            more = more if more < 2 * step else step
            events = more * self.cost
            chunks = round(events / min(max(events / _CHUNKS, _LEAST_EVENTS), _MOST_EVENTS))
            chunks += chunks % 2 * (events > _LEAST_EVENTS)  # No worker of two should stand idle.
            yield Round(self, more, min(max(chunks // batches, 1) * batches, more))

    def on_levels(self, levels: Sequence[Array]) -> "Sample":
        """An empty sample of the same plan, on other levels."""
        plain = self.plain.on_levels(self.plain.levels) if self.plain else None
        sample = Sample(
            self.streams,
            self.plan,
            levels,
            self.log_scale,
            cost=self.cost,
            batches=len(self.batches),
            plain=plain,
        )
        sample.plain_cycles = self.plain_cycles
        return sample

    def absorb(self, sums: Sums) -> None:
        if sums.overflowed:
            raise CycleTooLongError
        self.sums.add(sums)
        if self.batches:
            self.batches[self.chunks % len(self.batches)].add(sums)
        self.chunks += 1
        self.streams.cycles += sums.cycles
        self.streams.events += sums.events

    def curve(self, watched: int = 0) -> Curve:
        levels = self.levels[watched]
        if self.plain is None:
            curve = cycle_curve(levels, self.log_scale, self.sums, watched)
            return curve if self.plan.bounded_weights else with_caution(curve)
        pairs = list(zip(self.batches, self.plain.batches, strict=True))
        return batch_curve(levels, self.log_scale, self.sums, self.plain.sums, pairs)
