"""Models derived from others: faster, busier or reordered."""

from collections.abc import Container, Iterable
from dataclasses import replace

from pqtail._errors import ModelError
from pqtail._model.checks import check_items, check_number
from pqtail._model.model import Model, remade
from pqtail._model.transform import faster_terms


def faster_model(model: Model, factor: float, kind: type[Model] = Model) -> Model:
    """Return the model with a server ``factor`` times as fast."""
    factor = check_number("factor", factor)
    link = model.link and replace(model.link, rate=model.link.rate * factor)
    return remade(model, kind, **faster_terms(model, factor, link))


def busier_model(
    model: Model, factor: float, names: Container[str], kind: type[Model] = Model
) -> Model:
    """Return the model with the arrival rates of the named classes times ``factor``."""
    scaled = tuple(
        replace(c, arrivals=c.arrivals._scaled(factor)) if c.name in names else c
        for c in model.classes
    )
    return remade(model, kind, classes=scaled)


def with_order(model: Model, names: Iterable[str | int]) -> Model:
    """Return the model with its classes in the given order, highest priority first."""
    order = [model._position(name) for name in check_items("order", names)]
    if sorted(order) != list(range(len(model.classes))):
        raise ModelError("order must list every class exactly once")
    return replace(model, classes=tuple(model.classes[i] for i in order))
