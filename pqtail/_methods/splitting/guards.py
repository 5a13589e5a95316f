"""The guard against inputs that a run of splitting has not tried enough."""

import math
from collections.abc import Iterator

import numpy as np

from pqtail._methods.inputs import ENOUGH, UNSEEN, Kind, Seldom, unseen
from pqtail._methods.splitting.plan import Accounts, Splitting
from pqtail._methods.splitting.stations import Sketch
from pqtail._problems import Problem
from pqtail._run.sample import Sample
from pqtail._sampling.plans import Array

#: An input that needs more events than this to be tried is out of reach.
_HOPELESS = 1e10


def untried(
    sketches: list[Sketch], sample: Sample, scarcity: float, tail: float, error: float, rough: float
) -> list[Problem]:
    """Those that could move the ``tail`` by more than its relative ``error``.

    A ``rough`` look asks so many times less.
    """
    accounts = Accounts.of(sample.sums.extras)
    tried = [
        (each.name + sketch.where, each.influence, count, each.enough // rough)
        for sketch, each, count in _counts(sketches, sample)
    ]
    shares = scarcity * _at_once(sketches, accounts.depths.size)
    for count in np.flatnonzero(shares[1:-1] > tail) + 2:
        name = f"the times at which {count} rare inputs coincide"
        tried.append((name, shares[count], accounts.depths[count - 1], ENOUGH // rough))
    return unseen(tried, error * rough * tail)


def lacking(sketches: list[Sketch], sample: Sample, tail: float) -> dict[Seldom, float]:
    """By input, the further share of the time with which as long a run would try it enough."""
    assert isinstance(sample.plan, Splitting)
    # A tagged job's cycle counts no time. An instant stands for that, in the inputs' own unit.
    instant = 1e-100 * max((each.lasting for sketch in sketches for each in sketch.rare), default=0)
    time, found = max(Accounts.of(sample.sums.extras).time, instant, 1e-300), {}
    shares = {
        each: planned.share
        for sketch, station in zip(sketches, sample.plan.stations, strict=True)
        for each, planned in zip(sketch.rare, station.inputs, strict=True)
    }
    for _, each, count in _counts(sketches, sample):
        wanting = max(each.needed(tail) - count, 0.0)
        found[each] = wanting * max(each.lasting / time, shares.get(each, 0.0) / (count + 1))
    return found


def merged(sample: Sample) -> list[Problem]:
    """Merged copies are unbiased, but so heavy that a run may meet none of those that count."""
    if Accounts.of(sample.sums.extras).merged:
        return [
            Problem("the run had no time for all the copies that its plan called for", "unexplored")
        ]
    return []


def out_of_reach(sketches: list[Sketch], tail: float, error: float) -> list[Problem]:
    for sketch in sketches:
        longest = _HOPELESS / ENOUGH / max(sketch.layout.event_rate, 1e-300)
        far = [each for each in sketch.inputs if each.lasting > longest]
        if sum(each.influence for each in far) > error * tail:
            return [
                Problem(
                    f"{far[0].name}{sketch.where} can last for longer than any run", "endless_input"
                )
            ]
    return []


def _counts(sketches: list[Sketch], sample: Sample) -> Iterator[tuple[Sketch, Seldom, float]]:
    """How often each input has come. Only the rare ones are counted; the others go by the time."""
    extras, tail = sample.sums.extras, math.exp(sample.log_scale)
    plan, accounts = sample.plan, Accounts.of(extras)
    assert isinstance(plan, Splitting)
    time, least = accounts.time, UNSEEN * accounts.moments[0]
    for k, sketch in enumerate(sketches):
        counts = {}
        for each, (tries, credit, exposed) in zip(sketch.rare, extras[f"inputs {k}"], strict=False):
            met = tries if len(sketches) > 1 else _exposures(sketch, each, tail, tries, exposed)
            counts[each] = met if credit > least or plan.loss else met / _misses(each)
        # A replica starts in each phase with its long-run chance.
        starts = sample.cycles * (f"clumps {k}" in extras)
        for each in sketch.inputs:
            yield sketch, each, counts.get(each, each.rate * time + starts * min(each.share, 1.0))


def _misses(each: Seldom) -> float:
    """A giant that could make the tail many times over may make only one job in so many late."""
    giant = each.band and each.bulk >= 1 and not each.major
    return min(max(each.worth, 1.0), ENOUGH) if giant else 1.0


def _exposures(sketch: Sketch, each: Seldom, tail: float, tries: float, exposed: float) -> float:
    """An input that makes much of a delay shows nothing unless a job of the target meets it.

    The core counts those jobs if they are rare inputs too. On a path, they are given.
    """
    layout = sketch.layout
    brings_job = each.lane in layout.sources(layout.target)
    brings_job &= layout.response or each.kind != Kind.SIZE
    if brings_job or not each.bulky or each.share < UNSEEN * tail:
        return tries
    return min(tries, tries * sketch.meeting_rate * each.lasting or exposed)


def _at_once(sketches: list[Sketch], most: int) -> Array:
    """The shares of the time for which at least 0 to ``most`` major inputs are live."""
    majors = [(k, each) for k, sketch in enumerate(sketches) for each in sketch.rare if each.major]
    mean = sum(each.share for _, each in majors if each.band)
    law = np.array([mean**count / math.factorial(count) for count in range(most + 1)])
    phases: dict[tuple[int, int], float] = {}
    for k, each in majors:
        if not each.band:  # A lane is in one at a time.
            phases[k, each.lane] = phases.get((k, each.lane), 0.0) + each.share
    for share in phases.values():
        law = np.convolve(law, [1.0, share])[: most + 1]
    return np.asarray(law[::-1].cumsum()[::-1] / law.sum())
