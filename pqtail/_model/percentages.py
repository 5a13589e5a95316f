"""Weights as vendors write them: in percent, and for DRR in place of quanta."""

from collections.abc import Mapping, Sequence
from typing import Any

from pqtail._errors import ModelError
from pqtail._model.checks import brief, check_parameter
from pqtail._model.classes import JobClass
from pqtail._model.scales import read_quantity

#: Percentages are often rounded, as in 33.3, 33.3 and 33.5.
_MOST_PERCENT = 101


def without_percent(weights: Mapping[Any, Any]) -> dict[Any, Any]:
    """The weights, with any percent signs taken off."""
    percent = [isinstance(w, str) and w.rstrip().endswith("%") for w in weights.values()]
    if not any(percent):
        return dict(weights)
    if not all(percent):
        raise ModelError("weights must all be percentages, or none")
    numbers = {key: _number(key, text.rstrip().removesuffix("%")) for key, text in weights.items()}
    if (total := sum(numbers.values())) > _MOST_PERCENT:
        raise ModelError(f"the weights add up to {total:g}%, which is over 100%")
    return numbers


def quanta_for(
    weights: Mapping[Any, Any], classes: Sequence[JobClass], usual: float
) -> tuple[dict[Any, float], float]:
    """Quanta in the weights' proportions, and the least of them, which is the largest job.

    Where sizes have no bound, it is the ``usual`` largest packet, or else the largest mean.
    """
    numbers = {key: _number(key, weight) for key, weight in weights.items()}
    laws = [c.service for c in classes if c.name in numbers] or [c.service for c in classes]
    least = max(
        law._range[1] if law._range[1] < float("inf") else max(usual, law.mean) for law in laws
    )
    lightest = min(numbers.values())
    return {key: least * (number / lightest) for key, number in numbers.items()}, least


def _number(key: object, weight: object) -> float:
    field = f"weights[{brief(key)}]"
    return check_parameter(field, read_quantity(field, weight))
