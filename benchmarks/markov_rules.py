"""What one event does to one state of a queue with exponential service, and what drives events.

The functions here look at whether 0, 1 or more jobs of a class wait, and never at how many more.
That lets `markov_states` apply one answer to all the states that look alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import pqtail as pq

Counts = tuple[int, ...]
Floats = NDArray[np.float64]

MANY = 2


class Control(NamedTuple):
    """The state of the server and its scheduler."""

    started: tuple[int, ...] = ()  # The class in service, then those of the jobs it interrupted.
    round: tuple[int, ...] = ()  # The weighted classes with a job waiting, front first.
    spent: int = 0  # Of the front class's quantum. The others have all of theirs.


@dataclass(frozen=True)
class Source:
    """Batches at ``rates[i]`` in phase ``i``; ``sizes`` maps a size to its probability."""

    rates: Floats
    generator: Floats
    sizes: dict[int, float]

    @property
    def mean_size(self) -> float:
        return sum(size * chance for size, chance in self.sizes.items())


def source(arrivals: object) -> Source:
    still = np.zeros((1, 1))
    if isinstance(arrivals, pq.Poisson):
        return Source(np.array([arrivals.rate]), still, {1: 1.0})
    if isinstance(arrivals, pq.MMPP):
        return Source(np.array(arrivals.rates), np.array(arrivals.generator), {1: 1.0})
    if isinstance(arrivals, pq.OnOff):
        start, stop = 1 / arrivals.mean_off, 1 / arrivals.mean_on
        peak = arrivals.rate * (start + stop) / start
        return Source(np.array([0, peak]), np.array([[-start, start], [stop, -stop]]), {1: 1.0})
    if isinstance(arrivals, pq.Batch):
        law = arrivals.size
        pairs = [(law, 1.0)] if isinstance(law, int) else [*zip(law.values, law.probs, strict=True)]
        sizes = {int(n): sum(p for m, p in pairs if m == n) for n, chance in pairs if chance}
        return Source(np.array([arrivals.rate / sum(n * p for n, p in pairs)]), still, sizes)
    raise ValueError(f"{type(arrivals).__name__} arrivals are not solved")


class Rules:
    """A model as a Markov chain. A state is a `Control`, the jobs that wait, and the phases."""

    def __init__(self, model: pq.Model) -> None:
        scheduler = model.scheduler
        if not isinstance(scheduler, pq.StrictPriority | pq.PreemptivePriority | pq.WRR):
            raise ValueError(f"the {type(scheduler).__name__} scheduler is not solved")
        if not all(isinstance(each.service, pq.Exponential) for each in model.classes):
            raise ValueError("only exponential service is solved")
        if len(model.classes) < 2 or not all(each.arrivals.rate for each in model.classes):
            raise ValueError("the solver needs two classes or more, each with some traffic")
        self.names = [each.name for each in model.classes]
        self.load = model.load
        self.rates = np.array([each.arrivals.rate for each in model.classes])
        self.means = np.array([each.service.mean for each in model.classes])
        self.sources = [source(each.arrivals) for each in model.classes]
        self.preemptive = isinstance(scheduler, pq.PreemptivePriority)
        weights = scheduler.weights if isinstance(scheduler, pq.WRR) else {}
        self.weights = {self.names.index(name): weight for name, weight in weights.items()}
        self.strict = [k for k in range(len(self.names)) if k not in self.weights]

    def rivals(self, k: int) -> list[int]:
        """The classes whose waiting jobs can go before a job of class ``k``."""
        if k in self.weights:
            return [other for other in range(len(self.names)) if other != k]
        return self.strict[: self.strict.index(k)]

    def service_rate(self, control: Control) -> float:
        return 1 / self.means[control.started[0]] if control.started else 0.0

    def arrive(
        self, control: Control, waiting: Counts, k: int, jobs: int
    ) -> tuple[Control, Counts]:
        """A batch joins class ``k``, all of it before the server chooses."""
        if k in self.weights and not waiting[k]:
            control = control._replace(round=(*control.round, k))
        return self._dispatch(control, _add(waiting, k, jobs))

    def finish(self, control: Control, waiting: Counts) -> tuple[Control, Counts]:
        """The job in service leaves."""
        return self._dispatch(control._replace(started=control.started[1:]), waiting)

    def endings(
        self, control: Control, waiting: Counts
    ) -> Iterator[tuple[float, tuple[Control, Counts]]]:
        """The rate of each way in which a job can leave, and what follows."""
        if control.started:
            yield self.service_rate(control), self.finish(control, waiting)

    def _dispatch(self, control: Control, waiting: Counts) -> tuple[Control, Counts]:
        started, order, spent = control
        k = next((k for k in self.strict if waiting[k]), None)
        if k is not None and (not started or (self.preemptive and k < started[0])):
            return Control((k, *started), order, spent), _add(waiting, k, -1)
        if started or not order:
            return control, waiting
        # A class that has spent its quantum keeps the front until now, so whoever joined the round
        # during its last job goes before it.
        if spent == self.weights[order[0]]:
            order, spent = (*order[1:], order[0]), 0
        k = order[0]
        after = Control((k,), order, spent + 1) if waiting[k] > 1 else Control((k,), order[1:], 0)
        return after, _add(waiting, k, -1)


def _add(waiting: Counts, k: int, jobs: int) -> Counts:
    return (*waiting[:k], waiting[k] + jobs, *waiting[k + 1 :])
