"""The least buffer that keeps a class's loss within a limit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

from pqtail._errors import ModelError, UnsupportedModelError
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
from pqtail._planning.counts import Count, least_count
from pqtail._planning.observations import COARSE, folds
from pqtail._planning.oracle import Oracle
from pqtail._planning.probes import Probe
from pqtail._planning.search import USUAL_LOOKS
from pqtail._planning.sizing import RTOL, UnmeetableError
from pqtail._planning.stretches import leaving_time, with_data
from pqtail._results import Interval, Report, render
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


@dataclass(frozen=True, kw_only=True, repr=False)
class BufferSize(Answer):
    """The least buffer of one class that keeps its loss within a limit.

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
        The model with that buffer, and as it was given.
    """

    _kind: ClassVar[str] = "buffer"

    value: int
    ci: Interval
    unit: str
    job_class: str
    loss: float
    model: Model
    original: Model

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
        title = "Least buffer that meets the loss"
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
                f"buffer ({self.unit})",
                f"{render.percent(self.confidence)} interval",
                *[OTHER_STRETCH] * len(others),
            ],
            rows=[[*map(str, row), f"[{low}, {high}]", *others]],
            notes=notes + data_notes(self.data_ci, self.confidence),
            **self._footnotes(),
        )


class Sizes:
    """One class's buffers, by whole steps: of a job, of a byte, or of its one size of packet."""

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
        if self._model.link:
            buffer = Buffer(work=self.size(count) * self._byte)
            return self._model.with_buffer(self._position, buffer)
        return self._model.with_buffer(self._position, Buffer(jobs=count))

    def guess(self, loss: float) -> int:
        """The count at which theory puts this loss."""
        layout = Layout(self.model(self.least), self._position, "loss")
        room = likely_room(layout, loss) / (self._byte if self._model.link else 1.0)
        return min(max(round(room / self.step), self.least), MAX_BUFFER_JOBS)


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
    name = model.classes[position].name
    sla = SLA(name, loss=_limit(model, name) if loss is None else check_loss("loss", loss))
    _refuse_if_hopeless(model, position, sla.limit)
    sizes = Sizes(model, position)
    with Oracle(RTOL, options) as oracle:
        if oracle.only_exact:
            raise UnsupportedModelError("pq.exact has no formula for a loss; simulate it instead")
        with leaving_time(oracle, model):
            found, problems = _search(oracle, sizes, sla, sizes.guess(sla.limit))
        reason = oracle.ending or "The loss could not be made precise enough"
        unfinished = f"{reason} before the size was known to {oracle.rtol:.3g} of itself."
        result = BufferSize(
            value=int(sizes.size(found.value)),
            ci=Interval(float(sizes.size(found.low)), float(sizes.size(found.high))),
            unit=sizes.unit,
            job_class=name,
            loss=sla.limit,
            model=sizes.model(found.value),
            original=model,
            converged=found.converged,
            reliable=math.isfinite(found.high),
            **oracle.record([] if found.converged else [*problems[:1], unfinished]),
        )

        def needed(other: Any) -> float:
            own = Sizes(other, position)
            count = _search(oracle, own, sla, max(found.value, own.least))[0]
            return own.size(count.value) if count.high < math.inf else math.nan

        result = with_data(oracle, result, [sla], needed, step=sizes.step, share=1.0)
    warn_if_flagged(result)
    return result


def _search(oracle: Oracle, sizes: Sizes, sla: SLA, start: int) -> tuple[Count, list[str]]:
    """And the complaints of its looks."""
    problems: list[str] = []
    confidence = 1 - (1 - oracle.confidence) / _CLOSE_LOOKS
    oracle.tracker.expected = USUAL_LOOKS

    def look(count: int, rtol: float, sided: bool) -> Probe | None:
        if oracle.over():
            return None
        seconds = oracle.search_seconds(last=not sided)
        seen = oracle.simulate(
            sizes.model(count),
            sla,
            rtol,
            seconds,
            confidence=confidence,
            fresh=True,
            verdict=sided,
        )
        if seen.complaint:
            problems.append(seen.complaint)
        blank = seen.loose or (seen.cut_short and math.isnan(seen.value))
        if blank and count > sizes.least and len(problems) < _MOST_LOOSE:
            return look(max(count // 2, sizes.least), COARSE, True)
        return None if math.isnan(seen.value) else Probe.of(count, seen, sla.limit, rtol, 1.0)

    finest = min(oracle.rtol, _CLOSEST_TIE) / folds(sla)
    found = least_count(look, sizes.least, start, MAX_BUFFER_JOBS, oracle.rtol, finest, sizes.grain)
    return found, problems


def _limit(model: Model, name: str) -> float:
    limits = [sla.loss for sla in model.slas if sla.job_class == name and sla.loss]
    if not limits:
        raise ModelError(f"loss is missing, and class {brief(name)} has no SLA on its loss")
    return min(limits)


def _refuse_if_hopeless(model: Model, position: int, loss: float) -> None:
    """No buffer helps a class that would be overloaded even if the others' all dropped theirs."""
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
    if 1 - most / own.load > loss * (_LARGE_FIRST if model.link else 1):
        raise UnmeetableError(
            f"no buffer keeps the loss of class {brief(own.name)} within {loss:g}: it needs "
            f"{own.load:.6g} {servers_text(model)} and gets at most {most:.6g}; min_capacity finds "
            "a speed that does"
        )
