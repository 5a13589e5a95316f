"""The least rate of a shaper at which the SLAs hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

from pqtail._errors import ModelError
from pqtail._model import SLA, Model, Subject
from pqtail._model.changes import shaper_of, shaper_share
from pqtail._model.checks import brief
from pqtail._model.rules import tokens_of
from pqtail._model.subjects import single
from pqtail._planning.answer import label, warn_if_flagged
from pqtail._planning.arguments import Keywords, resolve_slas, showing_options
from pqtail._planning.axes import Shaping, UnmeetableError
from pqtail._planning.factors import Factor
from pqtail._planning.oracle import Oracle
from pqtail._planning.search import solve
from pqtail._planning.sizing import RTOL, factor_fields, found_factor
from pqtail._planning.stretches import leaving_time, with_data


@dataclass(frozen=True, kw_only=True, repr=False)
class Rate(Factor):
    """The least factor on a shaper's rate that meets the SLAs.

    Attributes
    ----------
    value : float
        The factor on the rate; also ``float(result)``.
    ci : Interval
        Its confidence interval. The upper end is the safe one.
    bit_rate : float or None
        The rate that it comes to, in bit/s, if the shaper counts bytes on a link.
    job_class : str or None
        The class whose shaper it is; None for the port's.
    binding : SLA or None
        The SLA that gives way first, if one is known to.
    model, original : Model
        The model with that rate, and as it was given.
    """

    _kind: ClassVar[str] = "rate"
    _title: ClassVar[str] = "Least rate of the shaper that meets the SLAs"
    _factor_name: ClassVar[str] = "rate factor"
    _rate_name: ClassVar[str] = "shaper's rate"

    job_class: str | None

    def _load(self, factor: float) -> float:
        assert isinstance(self.original, Model)
        return shaper_share(self.original, self.job_class) / factor if factor else 0.0

    def _rate(self, factor: float, link_rate: float) -> float:
        assert isinstance(self.original, Model)
        return factor * (_bit_rate(self.original, self.job_class) or 0.0)

    def _details(self) -> tuple[dict[str, Any], list[str]]:
        whose = "the port's" if self.job_class is None else f"that of class {self.job_class}"
        return {"class": self.job_class}, [f"The shaper is {whose}, and the load is on it."]


@showing_options
def min_rate(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    job_class: str | int | None = None,
    **options: Unpack[Keywords],
) -> Rate:
    """Find the least rate of a shaper at which every SLA holds, such as the rate to buy for a WAN.

    Its burst stays as it is written. Rates that are percentages of the port's shaper follow it.

    Parameters
    ----------
    model : Model
        It may be the ``model`` of an `UnstableModelError`.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``.
    job_class : str or int, optional
        The class whose shaper is sized; by default it is the port's.
    rtol, confidence, method, rng, max_seconds, workers, executor, progress
        As for `min_capacity`.

    Returns
    -------
    Rate
        ``value`` is as likely too small as too large; ``ci.high`` is the safe end.

    Raises
    ------
    ModelError
        If there is no such shaper, no rate meets an SLA, or an argument is invalid.
    UnsupportedModelError
        If the method cannot serve the model.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> data = {"name": "data", "traffic": "50 Mbit/s", "size": "1250 B"}
    >>> port = pq.Model.from_link("1G", [data], shaper={"rate": "100 Mbit/s", "burst": "3750 B"})
    >>> found = pq.min_rate(port, pq.SLA("data", p=0.999, limit=1000), rng=1)
    >>> 60e6 < found.bit_rate < 80e6
    True
    """
    slas = resolve_slas(single(model, "min_rate"), slas)
    name = None if job_class is None else model.classes[model._position(job_class)].name
    if shaper_of(model, name) is None:
        whose = "the port" if name is None else f"class {brief(name)}"
        raise ModelError(f"{whose} has no shaper to size; give it one, with any rate and its burst")
    if not shaper_share(model, name):
        raise ModelError("the shaper has no traffic, so every rate meets these SLAs")
    with Oracle(RTOL, options, slas) as oracle:
        axis = Shaping(model, name)
        with leaving_time(oracle, model):
            outcome = solve(oracle, axis, slas)
        if outcome.unmeetable and outcome.binding:
            raise UnmeetableError(
                f"no rate of the shaper meets the SLA ({label(outcome.binding, model)}): it is "
                "violated even when the shaper holds nothing back"
            )
        fields = factor_fields(oracle, axis, outcome, model, slas)
        result = Rate(**fields, job_class=name, bit_rate=_bit_rate(fields["model"], name))

        def search(other: Subject) -> float:
            axis = Shaping(single(other, "min_rate"), name)
            return found_factor(axis, solve(oracle, axis, slas, outcome.root.value))

        result = with_data(oracle, result, slas, search)
    warn_if_flagged(result)
    return result


def _bit_rate(model: Model, name: str | None) -> float | None:
    shaper = shaper_of(model, name)
    if not (model.link and shaper) or shaper._counts_jobs:
        return None
    tokens = tokens_of(model, shaper)
    return model.link.rate / (tokens.per_time + tokens.per_bare)
