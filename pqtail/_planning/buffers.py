"""The least buffer that keeps a class's loss within a limit."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._methods.splitting.limited import LimitedPlanner
from pqtail._methods.splitting.loss import likely_room
from pqtail._model import SLA, Buffer, Model
from pqtail._model.buffers import MAX_BUFFER_JOBS
from pqtail._model.charges import byte_time, overhead_time
from pqtail._model.checks import brief, check_loss
from pqtail._model.model import Overloaded, remade
from pqtail._model.stability import servers_text, sure_shares
from pqtail._model.subjects import single
from pqtail._planning.answer import Answer, warn_if_flagged
from pqtail._planning.arguments import Keywords, showing_options
from pqtail._planning.axes import UnmeetableError
from pqtail._planning.counts import Count, least_count
from pqtail._planning.observations import COARSE, folds
from pqtail._planning.oracle import Oracle
from pqtail._planning.probes import Probe
from pqtail._planning.screens import has_screening, screen
from pqtail._planning.search import USUAL_LOOKS
from pqtail._planning.sizing import RTOL
from pqtail._planning.stretches import leaving_time, with_data
from pqtail._results import Interval, Report, render
from pqtail._results.codec import OPTIONAL
from pqtail._results.flags import flag
from pqtail._results.stretches import OTHER_STRETCH, data_notes
from pqtail._sampling.layout import Layout

#: Of all the looks, about this many lie so near the answer that they could be wrong.
_CLOSE_LOOKS = 3
#: A loss within rtol of its limit is a tie, but one that is further off than this never is.
_CLOSEST_TIE = 0.1
#: Where a look says nothing, a smaller buffer's loss is easier to see; but not for ever.
_MOST_LOOSE = 8
#: A buffer of bytes drops the largest packets first, so its loss can be this many times less than
#: the share of the work that it drops.
_LARGE_FIRST = 50
#: Theory's search for a size starts at so many jobs, and gives up at the second number.
_FEW_JOBS, _MANY_JOBS = 4, 1e5
#: The risk of a run that shows no size to be enough.
_SURE = 3e-5
#: That run has room for so many jobs.
_AMPLE = 10**6


@dataclass(frozen=True, kw_only=True, repr=False)
class BufferSize(Answer):
    """The least buffer, policer's burst or shared memory that keeps a loss within a limit.

    Attributes
    ----------
    value : int
        The size: in bytes on a link, and otherwise in jobs. It is also ``int(result)``.
    ci : Interval
        Any smaller buffer than ``ci.low`` loses too much, and one of ``ci.high`` surely does not.
    unit : str
        ``"B"`` or ``"jobs"``.
    job_class : str
        The name of the class.
    loss : float
        The limit.
    model, original : Model
        The model with that size, and as it was given.
    part : str or None
        ``"burst"`` or ``"memory"``; None for a buffer.
    """

    _kind: ClassVar[str] = "buffer"

    value: int
    ci: Interval
    unit: str
    job_class: str
    loss: float
    model: Model
    original: Model
    part: str | None = field(default=None, metadata=OPTIONAL)

    def __int__(self) -> int:
        return self.value

    def __float__(self) -> float:
        return float(self.value)

    def _subject(self) -> Model:
        return self.original

    def _records(self) -> list[dict[str, Any]]:
        found = {"value": self.value if self._has_value else None, "low": self.ci.low}
        asked = {"class": self.job_class, "loss": self.loss}
        return [asked | found | {"high": self.ci.high, "unit": self.unit} | self._provenance()]

    def _report(self) -> Report:
        part = self.part or "buffer"
        title = f"Least {part} that meets the loss"
        low, high = (f"{end:.0f}" for end in self.ci)
        row = [
            self.job_class,
            f"{self.loss:.6g}",
            self.value if self._has_value else render.MISSING,
        ]
        others = [f"[{ends.low:.0f}, {ends.high:.0f}]" for ends in [self.data_ci] if ends]
        notes = ["The upper end of the interval is the safe one."] * (low != high)
        return Report(
            title=f"{title} ({flag(self)})" if flag(self) else title,
            header=[
                "class",
                "loss",
                f"{part} ({self.unit})",
                f"{render.percent(self.confidence)} interval",
                *[OTHER_STRETCH] * len(others),
            ],
            rows=[[*map(str, row), f"[{low}, {high}]", *others]],
            notes=notes + data_notes(self.data_ci, self.confidence),
            **self._footnotes(),
        )


class Sizes:
    """One class's buffers, by whole steps: of a job, of a byte, or of its one size of packet."""

    part = "buffer"

    def __init__(self, model: Model, position: int) -> None:
        self._model, self._position = model, position
        self.unit, self.least, self.step, self.grain = "jobs", 1, 1.0, 1.0
        if model.link:
            self.unit, self._byte = "B", byte_time(model)
            ends = model.classes[position].service._range
            least, most = (round((end - overhead_time(model)) / self._byte, 6) for end in ends)
            self.step = least if least == most else 1.0
            self.least, self.grain = max(math.ceil(least / self.step), 1), most / self.step

    def size(self, count: float) -> float:
        """In jobs or bytes."""
        return math.ceil(count * self.step) if math.isfinite(count) else count

    def model(self, count: int) -> Model:
        """A share of the memory stays."""
        buffer = (
            Buffer(work=self.size(count) * self._byte) if self._model.link else Buffer(jobs=count)
        )
        if present := self._model.classes[self._position].buffer:
            buffer = replace(buffer, alpha=present.alpha, reserved=present.reserved)
        return self._model.with_buffer(self._position, buffer)

    def guess(self, loss: float) -> int:
        """The count at which theory puts this loss."""
        if self._model._limited:
            return self._limited_guess(loss)
        layout = Layout(self.model(self.least), self._position, "loss")
        room = likely_room(layout, loss) / (self._byte if self._model.link else 1.0)
        return min(max(round(room / self.step), self.least), MAX_BUFFER_JOBS)

    def _limited_guess(self, loss: float) -> int:
        """Its other droppers may hide what this size does, so it stops where the loss does."""

        def log_loss(count: int) -> float:
            return LimitedPlanner(Layout(self.model(count), self._position, "loss")).log_bound(1.0)

        count = max(self.least, round(_FEW_JOBS * min(self.grain, 1e4)))
        before, found = 0.0, log_loss(count)
        while math.log(loss) < found < before - 0.1 or (
            found == 0 and count < _MANY_JOBS * self.least
        ):
            before, found, count = found, log_loss(2 * count), 2 * count
        return max(round(count * min(math.log(loss) / min(found, -1e-9), 1.0)), self.least)


@showing_options
def min_buffer(
    model: Model, job_class: str | int, *, loss: float | None = None, **options: Unpack[Keywords]
) -> BufferSize:
    """Find the least buffer with which a class loses at most the share ``loss`` of its jobs.

    The other classes keep the buffers that they have.

    Parameters
    ----------
    model : Model
        The server and its classes. It may be the ``model`` of an `UnstableModelError`.
    job_class : str or int
        A class's name, or its position from 0.
    loss : float, optional
        By default that of the class's SLA in the model.
    rtol : float, optional
        The relative precision of the size, by default 0.01. A size whose loss is this near to the
        limit is left in the interval, as a tie.
    confidence : float, default 0.95
        The level of its interval.
    method, rng, max_seconds, workers, executor, progress
        As for `check`.

    Returns
    -------
    BufferSize
        In bytes on a link, and otherwise in jobs. ``ci.high`` is the safe end.

    Raises
    ------
    ModelError
        If the class sends more than any buffer could hold, or an argument is invalid.
    UnsupportedModelError
        If the method cannot serve buffers, or the class has no traffic.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> pq.min_buffer(pq.Model.from_rates([0.5], [1]), 0, loss=1.3e-9, rng=1).value
    28
    """
    position = single(model, "min_buffer")._position(job_class)
    sla = loss_sla(model, model.classes[position].name, loss)
    refuse_if_hopeless(model, position, sla.limit, "buffer")
    result = least_size(model, Sizes, [sla], options)
    warn_if_flagged(result)
    return result


def least_size(model: Model, kind: type[Sizes], slas: list[SLA], options: Keywords) -> BufferSize:
    """Of that kind, at which all the limits on losses hold."""
    every = [kind(model, model._position(sla.job_class)) for sla in slas]
    sizes, guesses = every[0], [x.guess(sla.limit) for x, sla in zip(every, slas, strict=True)]
    slas = [slas[i] for i in np.argsort(guesses)[::-1]]
    with Oracle(RTOL, options, slas) as oracle:
        if oracle.only_exact:
            raise UnsupportedModelError("pq.exact has no formula for a loss; simulate it instead")
        with leaving_time(oracle, model):
            if model._limited:
                _refuse_if_others_drop(oracle, sizes, slas)
            found, problems = _search(oracle, sizes, slas, max(guesses))
        reason = oracle.ending or "The loss could not be made precise enough"
        unfinished = f"{reason} before the size was known to {oracle.rtol:.3g} of itself."
        result = BufferSize(
            value=int(sizes.size(found.value)),
            ci=Interval(float(sizes.size(found.low)), float(sizes.size(found.high))),
            unit=sizes.unit,
            job_class=str(slas[0].job_class),
            loss=slas[0].limit,
            model=sizes.model(found.value),
            original=model,
            part=None if kind is Sizes else sizes.part,
            converged=found.converged,
            reliable=math.isfinite(found.high),
            **oracle.record([] if found.converged else [*problems[:1], unfinished]),
        )

        def needed(other: Any) -> float:
            own = kind(other, other._position(slas[0].job_class))
            count = _search(oracle, own, slas, max(found.value, own.least))[0]
            return own.size(count.value) if count.high < math.inf else math.nan

        return with_data(oracle, result, slas, needed, step=sizes.step, share=1.0)


def _refuse_if_others_drop(oracle: Oracle, sizes: Sizes, slas: list[SLA]) -> None:
    """A short plain run may show that another of a class's droppers loses too much by itself."""
    ample = sizes.model(_AMPLE * max(sizes.least, round(min(sizes.grain, 1e4))))
    for sla in slas if has_screening(oracle, ample) else ():
        own = ample.classes[ample._position(sla.job_class)]
        if sum(map(bool, (own.policer, own.wred, own.buffer))) > 1 and screen(
            oracle, ample, [sla], _SURE, quick=True
        ):
            raise UnmeetableError(
                f"no {sizes.part} keeps the loss of class {brief(own.name)} within {sla.limit:g}: "
                "its other limits drop more than that; loss_probability shows the causes"
            )


def _search(oracle: Oracle, sizes: Sizes, slas: list[SLA], start: int) -> tuple[Count, list[str]]:
    """And the complaints of its looks. The SLA that needs most is moved to the front."""
    problems: list[str] = []
    confidence = 1 - (1 - oracle.confidence) / _CLOSE_LOOKS
    oracle.tracker.expected = USUAL_LOOKS * len(slas)

    def look(sla: SLA, count: int, rtol: float, sided: bool) -> Probe | None:
        if oracle.over():
            return None
        seconds = oracle.search_seconds(last=not sided and len(slas) == 1)
        seen = oracle.simulate(
            sizes.model(count), sla, rtol, seconds, confidence=confidence, fresh=True, verdict=sided
        )
        if seen.complaint:
            problems.append(seen.complaint)
        blank = seen.loose or (seen.cut_short and math.isnan(seen.value))
        if blank and count > sizes.least and len(problems) < _MOST_LOOSE:
            return look(sla, max(count // 2, sizes.least), COARSE, True)
        return None if math.isnan(seen.value) else Probe.of(count, seen, sla.limit, rtol, 1.0)

    found = None
    for sla in list(slas):
        if (
            found
            and (probe := look(sla, found.low, COARSE, True))
            and probe.met
            and probe.pressure <= found.low
        ):
            continue
        finest, first = min(oracle.rtol, _CLOSEST_TIE) / folds(sla), found.value if found else start
        own = least_count(
            partial(look, sla),
            sizes.least,
            first,
            MAX_BUFFER_JOBS,
            oracle.rtol,
            finest,
            sizes.grain,
        )
        if found and own.value > found.value:
            slas.insert(0, slas.pop(slas.index(sla)))
        found = found.at_least(own) if found else own
    assert found
    return found, problems


def loss_sla(model: Model, name: str, loss: float | None) -> SLA:
    """By default the class's own."""
    if loss is not None:
        return SLA(name, loss=check_loss("loss", loss))
    limits = [sla.loss for sla in model.slas if sla.job_class == name and sla.loss]
    if not limits:
        raise ModelError(f"loss is missing, and class {brief(name)} has no SLA on its loss")
    return SLA(name, loss=min(limits))


def refuse_if_hopeless(
    model: Model, position: int, loss: float, part: str, *, queued: bool = True
) -> None:
    """No room helps a class that would be overloaded even if the others' all dropped theirs."""
    own = model.classes[position]
    if not own.arrivals.rate:
        raise UnsupportedModelError(f"class {brief(own.name)} has no traffic, so no loss")
    if own.patience:
        raise UnsupportedModelError(
            f"class {brief(own.name)} has patience, so a larger buffer need not lose fewer jobs"
        )
    classes = [
        replace(c, arrivals=c.arrivals._scaled(0.0)) if c._lossy and c is not own else c
        for c in model.classes
    ]
    most = sure_shares(remade(model, Overloaded, classes=classes))[own.name]
    if queued and 1 - most / own.load > loss * (_LARGE_FIRST if model.link else 1):
        raise UnmeetableError(
            f"no {part} keeps the loss of class {brief(own.name)} within {loss:g}: it needs "
            f"{own.load:.6g} {servers_text(model)} and gets at most {most:.6g}; min_capacity finds "
            "a speed that does"
        )
