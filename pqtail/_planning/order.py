"""The priority order that needs the least capacity, by Audsley's assignment from the bottom up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Unpack

from pqtail._errors import UnsupportedModelError
from pqtail._model import SLA, Model, with_order
from pqtail._model.features import features_of
from pqtail._model.shortcuts import ORDER
from pqtail._model.subjects import single
from pqtail._planning.answer import warn_if_flagged
from pqtail._planning.arguments import Keywords, resolve_slas, showing_options
from pqtail._planning.axes import Speed
from pqtail._planning.factors import Order
from pqtail._planning.oracle import Oracle
from pqtail._planning.probes import Probe
from pqtail._planning.search import USUAL_LOOKS, Search, solve
from pqtail._planning.sizing import RTOL, capacity_fields
from pqtail._planning.stretches import with_fits
from pqtail.exact._pool import shares_one_exponential

# Shares of the time left, for the present order and then for the assignment. That gives them
# a third and a half of the budget, and keeps a sixth for the new order.
_PRESENT_SHARE, _ASSIGNMENT_SHARE = 1 / 3, 3 / 4


@showing_options
def best_order(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Order:
    """Find the priority order that meets every SLA with the least capacity.

    The present order is kept if no other is better.

    Parameters
    ----------
    model : Model
        The server and its classes. It may be the ``model`` of an `UnstableModelError`.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``.
    rtol : float, optional
        The relative precision of a simulated factor, by default 0.01.
    confidence : float, default 0.95
        The level of the factor's interval.
    method, rng, max_seconds, workers, executor, progress
        As for `check`.

    Returns
    -------
    Order
        The ``order``, highest priority first, and the `Capacity` that it needs.

    Raises
    ------
    ModelError
        As for `min_capacity`.
    UnsupportedModelError
        If the scheduler is not a plain priority, some arrivals are not Poisson, or there are
        buffers or a transmit ring.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> slas = [pq.SLA("high", p=0.999, limit=30), pq.SLA("low", p=0.999, limit=6)]
    >>> pq.best_order(model, slas).order
    ('low', 'high')
    """
    slas = resolve_slas(single(model, "best_order"), slas)
    _refuse_unless_served(model)
    with Oracle(RTOL, options, slas) as oracle:
        axis = Speed(model)
        last_search = USUAL_LOOKS + len(slas)
        with oracle.stage(_PRESENT_SHARE, later=USUAL_LOOKS * len(slas) + last_search):
            outcome = present = solve(oracle, axis, slas)
        with oracle.stage(_ASSIGNMENT_SHARE, later=last_search):
            assignment = _Assignment(oracle, model, slas)
            names = assignment.run()
        if names != [c.name for c in model.classes]:
            other = Speed(with_order(model, names))
            found = solve(oracle, other, slas)
            # Exact answers tie within their error bounds; simulated ones never do.
            to_beat = present.root.unsafe if oracle.all_exact else present.root.value
            if found.converged and (found.root.value > to_beat or not present.converged):
                axis, outcome = other, found
            assignment.complete &= found.converged
        doubt = None if assignment.complete else "a better order may exist"
        fields = capacity_fields(oracle, axis, outcome, model, slas, doubt)
    result = Order(
        **fields,
        order=tuple(c.name for c in fields["model"].classes),
        present=axis.factor(present.root.value) if present.converged else None,
    )
    warn_if_flagged(result := with_fits(result))
    return result


def _refuse_unless_served(model: Model) -> None:
    advice = "compare the orders that you have in mind with pq.min_capacity"
    if model.scheduler._shares:
        raise UnsupportedModelError(
            f"best_order needs strict or preemptive priority, not {model.scheduler._rule}; {advice}"
        )
    for each in model.classes:
        if obstacle := ORDER.obstacle(features_of(model, each.name)):
            raise UnsupportedModelError(
                f"best_order cannot serve this model: {obstacle}, with which a class's delay may "
                f"depend on the order of the others; {advice}"
            )
    if model.servers > 1 and not shares_one_exponential(model):
        raise UnsupportedModelError(
            "best_order cannot serve a pool unless its classes share one exponential law, as a "
            f"class's delay would depend on the order of the others; {advice}"
        )


class _Assignment:
    """Gives each level, from the lowest up, to the class that needs the least capacity there.

    A class's delay depends on which classes are above it, not on their order, and never falls
    when one is added. So no choice can spoil a later one, and the result is the best of all.
    """

    def __init__(self, oracle: Oracle, model: Model, slas: Sequence[SLA]) -> None:
        self._oracle, self._model = oracle, model
        self._slas = {c.name: [s for s in slas if s.job_class == c.name] for c in model.classes}
        self._free = [name for name, own in self._slas.items() if own]
        self._placed = [name for name, own in self._slas.items() if not own]
        #: The greatest pressure that the classes placed so far can bear.
        self._cap = math.inf
        self.complete = True

    def run(self) -> list[str]:
        """Return the names, highest priority first."""
        while len(self._free) > 1 and self.complete:
            name = self._choose()
            self._free.remove(name)
            self._placed.insert(0, name)
        return self._free + self._placed

    def _choose(self) -> str:
        gaps = {}
        for name in reversed(self._free):
            probes = self._probe(name, self._cap if math.isfinite(self._cap) else Speed.start)
            if not self.complete or (math.isfinite(self._cap) and all(p.met for p in probes)):
                return name
            gaps[name] = max(p.gap for p in probes)
        best, most = self._free[-1], -math.inf
        for name in sorted(gaps, key=gaps.__getitem__):
            if math.isfinite(most) and any(p.violated for p in self._probe(name, most)):
                continue
            outcome = solve(self._oracle, self._axis(name), self._slas[name])
            self.complete &= outcome.converged
            if outcome.root.value > most:
                best, most = name, outcome.root.value
            if most >= self._cap or not self.complete:
                break
        self._cap = min(self._cap, most)
        return best

    def _axis(self, lowest: str) -> Speed:
        above = [name for name in self._free if name != lowest]
        return Speed(with_order(self._model, [*above, lowest, *self._placed]))

    def _probe(self, name: str, pressure: float) -> list[Probe]:
        axis = self._axis(name)
        probes = [Search(self._oracle, axis, sla).probe(pressure) for sla in self._slas[name]]
        self.complete &= None not in probes
        return [probe for probe in probes if probe is not None]
