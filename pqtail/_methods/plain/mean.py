"""Plain simulation in which each job counts by its delay."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from pqtail._methods.inputs import ENOUGH, MOST_UNSEEN, UNSEEN, Seldom, plain_inputs, unseen
from pqtail._methods.plain.plan import Plain
from pqtail._methods.plain.shared import SharedPlain
from pqtail._run.sample import Sample

#: Inputs are listed as for a tail this far out. One that is left out would have to last 1e20 times
#: as long as a job in order to matter.
_DEEPEST = 1e-25


class MeanPlain(SharedPlain):
    """An input delays the jobs of its influence by no longer than it lasts."""

    def doubts(self, sample: Sample) -> list[str]:
        curve, time = sample.curve(), float(sample.sums.extras["elapsed"][0])
        error = min(max(float(curve.relative_error[0]), UNSEEN), MOST_UNSEEN)
        met = ((e.name, e.influence * e.lasting, e.rate * time, ENOUGH) for e in self._seldom)
        return self._unplayed(time) + unseen(met, error * float(curve.tail[0]))

    @cached_property
    def _seldom(self) -> list[Seldom]:
        return plain_inputs(self.layout, self._usual, _DEEPEST)

    @property
    def _usual(self) -> float:
        return self.layout.load() * self.layout.servers / self.layout.rate

    def _plan(self, tail: float, watched: Sequence[int] = ()) -> Plain:
        weighty = (e for e in self._seldom if e.influence * e.lasting > UNSEEN * self._usual)
        plan = self._lasting_plan(watched, max((e.lasting for e in weighty), default=0.0))
        return replace(plan, system=replace(plan.system, sums_delays=True))
