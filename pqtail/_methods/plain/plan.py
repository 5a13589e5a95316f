"""The plan of plain simulation (csrc/plain.pxd)."""

from collections.abc import Sequence
from dataclasses import dataclass

from pqtail._core import Chunk
from pqtail._model.shortcuts import LONE_JOB
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Cycles, Plan, System

#: Events in a cycle for each further lane that is watched, so that closing it costs little.
_EVENTS_A_LANE = 2


@dataclass(frozen=True, eq=False)
class Plain(Plan):
    system: System
    cycles: Cycles
    #: Of each tally's jobs; only replicas need them.
    rates: tuple[float, ...] = ()
    #: Whether a job that finds the system empty may start without the scheduler.
    skips_queue: bool = False

    @classmethod
    def of(cls, layout: Layout, watched: Sequence[int] = (), lasting: float = 0.0) -> "Plain":
        system = layout.system(watched)
        cycles = layout.cycles(_EVENTS_A_LANE * (len(system.watched) - 1), lasting)
        rates = tuple(map(layout.rate_of, system.watched))
        return cls(system, cycles, rates, LONE_JOB.serves(layout.features))

    @property
    def cost(self) -> float:
        """A first guess at the events in a cycle."""
        return 4.0 + self.cycles.least_events

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        return chunk.extras if chunk.run_plain(self, cycles) else None
