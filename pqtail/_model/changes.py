"""Models derived from others: faster, busier or reordered."""

from collections.abc import Container, Iterable
from dataclasses import replace

from pqtail._errors import ModelError
from pqtail._model.checks import check_items, check_number
from pqtail._model.limits import Shaper
from pqtail._model.model import Model, remade
from pqtail._model.rules import speed_of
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


def shaper_of(model: Model, name: str | None) -> Shaper | None:
    """The class's, or with None the port's."""
    return (model if name is None else model.classes[model._position(name)]).shaper


def shaper_share(model: Model, name: str | None) -> float:
    """The share of that shaper's rate that is asked of it."""
    classes = [c for c in model.classes if name in (None, c.name)]
    return sum(c.load for c in classes) / speed_of(model, shaper_of(model, name), *classes)


def with_faster_shaper(model: Model, name: str | None, factor: float) -> Model:
    """Return the model with that shaper's rate times ``factor``."""
    shaper = shaper_of(model, name)
    assert shaper
    faster = shaper._faster(factor)
    if name is None:
        return remade(model, shaper=faster)
    return remade(
        model, classes=[replace(c, shaper=faster) if c.name == name else c for c in model.classes]
    )


def with_order(model: Model, names: Iterable[str | int]) -> Model:
    """Return the model with its classes in the given order, highest priority first."""
    order = [model._position(name) for name in check_items("order", names)]
    if sorted(order) != list(range(len(model.classes))):
        raise ModelError("order must list every class exactly once")
    return replace(model, classes=tuple(model.classes[i] for i in order))
