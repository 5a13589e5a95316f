"""Where an answer would lie for another stretch of the same traffic, going by resampled traces."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pqtail._errors import UnstableModelError
from pqtail._model import Arrivals, Flow, JobClass, Law, Model, Subject
from pqtail._model.model import Overloaded, remade
from pqtail._model.paths import Hop, OverloadedPath, remade_path
from pqtail._model.recordings import Recorded, Replay, Series
from pqtail._model.sources import Pair, joined, parted
from pqtail._model.subjects import check_stable, servers_of
from pqtail._model.transform import with_padded
from pqtail._results import Interval
from pqtail._run.student import critical_value

#: A resample is so many blocks, each of so many cells of the trace. A cell ends at its longest gap,
#: so that no burst is cut in two and joined to another.
BLOCKS, _CELLS = 8, 8
#: The resamples of a model in which nothing else is random, of any other, and the fewest that do.
_MANY, _SOME, FEWEST = 32, 12, 6
#: The share of a call's time that the answer itself may take.
OWN_SHARE = 0.6

_Owner = TypeVar("_Owner", JobClass, Flow)


def resamples(model: Subject, seed: int) -> Iterator[Subject]:
    """Each has the other's traces drawn anew. It may be unstable."""
    copies = [_copies(c) for server in servers_of(model) for c in server.classes if c.arrivals.rate]
    lone = isinstance(model, Model) and copies == [1]
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0, 0)))

    def server(each: Model) -> Model:
        return remade(each, Overloaded, classes=[_resampled(c, random) for c in each.classes])

    for _ in range(_MANY if lone else _SOME):
        if isinstance(model, Model):
            yield server(model)
        else:
            drawn = {id(hop.model): server(hop.model) for hop in model.hops}
            hops = [Hop(drawn[id(hop.model)], hop.delay) for hop in model.hops]
            yield remade_path(model, OverloadedPath, flow=_resampled(model.flow, random), hops=hops)


def is_stable(model: Subject) -> bool:
    try:
        check_stable(model)
    except UnstableModelError:
        return False
    return True


def _copies(owner: JobClass) -> int:
    return owner.arrivals.copies if isinstance(owner.arrivals, Replay) else 0


def data_interval(
    value: float, others: Sequence[float], confidence: float, least: float, unseen: float
) -> Interval:
    """``others`` are the resamples' answers. Differences under ``least`` are of no account.

    No resample has a burst that the trace lacks. That adds ``unseen``, in logs, on the side of more
    traffic: the upper if it is positive.
    """
    if len(others) < FEWEST or not all(map(math.isfinite, [value, *others])):
        return Interval(0.0, math.inf)
    logs = np.log((np.array(others) + least) / (value + least))
    # The other stretch is as random as this one.
    half = critical_value(confidence, BLOCKS - 1) * math.sqrt(2 * float(np.mean(logs**2)))
    unseen *= critical_value(confidence, BLOCKS - 1) / critical_value(0.95, BLOCKS - 1)
    down, up = (min(math.hypot(half, max(side * unseen, 0.0)), 300) for side in (-1, 1))
    low, high = ((value + least) * math.exp(each) - least for each in (-down, up))
    return Interval(min(max(low, 0.0), value), max(high, value))


def _resampled(owner: _Owner, random: np.random.Generator) -> _Owner:
    key = "service" if owner.service else "size"
    pairs = parted(owner.arrivals, getattr(owner, key))
    arrivals, law = joined([_stretch(*pair, random) for pair in pairs])
    return replace(owner, arrivals=arrivals, **{key: law})  # type: ignore[arg-type]


def _stretch(arrivals: Arrivals, law: Law, random: np.random.Generator) -> Pair:
    if not (isinstance(arrivals, Replay) and isinstance(law, Recorded)):
        return arrivals, law
    count, times = arrivals.jobs, arrivals.times.values
    gaps = np.diff(times, append=arrivals.period)
    edges = np.unique(np.linspace(0, count, BLOCKS * _CELLS + 1).astype(int))
    cuts = np.array([a + 1 + np.argmax(gaps[a:b]) for a, b in pairwise(edges)])
    cells, cuts = cuts.size, np.r_[cuts, cuts + count]
    length = math.ceil(cells / BLOCKS)
    while True:
        starts = random.integers(cells, size=BLOCKS)
        places = np.concatenate([np.arange(cuts[i], cuts[i + length]) for i in starts]) % count
        times, amounts = np.r_[0.0, np.cumsum(gaps[places][:-1])], law.amounts.values[places]
        if times[-1] and amounts.any():
            break
    drawn = replace(law, amounts=Series(amounts))
    arrivals = replace(arrivals, times=Series(times), resampled=True)
    return arrivals, with_padded(drawn, *law._padded) if law._padded else drawn
