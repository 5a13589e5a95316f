"""Models and laws derived from others: faster, busier, reordered or framed."""

from collections.abc import Container, Iterable
from dataclasses import replace

from pqtail._errors import ModelError
from pqtail._model.checks import check_items, check_number, store
from pqtail._model.laws import Law
from pqtail._model.model import Link, Model, remade
from pqtail._model.scales import link_rate


def with_notes(law: Law, notes: Iterable[str]) -> Law:
    """Attach notes to a law that has just been built."""
    if notes := tuple(notes):
        store(law, notes=notes)
    return law


def with_padded(law: Law, sizes: Iterable[float], probs: Iterable[float]) -> Law:
    """Attach the sizes that were padded to a law that has just been built."""
    if kept := tuple(map(float, sizes)):
        store(law, _padded=(kept, tuple(map(float, probs))))
    return law


def scale_law(law: Law, factor: float) -> Law:
    """Return the law of ``factor * X``."""
    scaled = with_notes(law._scaled(check_number("factor", factor)), law.notes)
    return with_padded(scaled, *law._padded) if law._padded else scaled


def frame_law(law: Law, minimum: float, overhead: float) -> Law:
    """Return the law of ``max(X, minimum) + overhead``."""
    if not (minimum or overhead):
        return law
    framed = with_notes(law._framed(minimum, overhead), law.notes)
    return with_padded(framed, *law._atoms_to(minimum)) if minimum else framed


def faster_model(model: Model, factor: float, kind: type[Model] = Model) -> Model:
    """Return the model with a server ``factor`` times as fast. Quanta and buffers keep pace."""
    factor = check_number("factor", factor)
    link = model.link and replace(model.link, rate=model.link.rate * factor)
    return _faster(model, factor, link, kind)


def with_link(model: Model, link: object) -> Model:
    """Return the model on a link of another bit rate."""
    if model.link is None:
        raise ModelError("the model has no link to change; build it with Model.from_link")
    rate = link_rate(link)
    return _faster(model, rate / model.link.rate, replace(model.link, rate=rate))


def _faster(model: Model, factor: float, link: Link | None, kind: type[Model] = Model) -> Model:
    classes = [
        replace(
            c,
            service=scale_law(c.service, 1 / factor),
            buffer=c.buffer and c.buffer._scaled(1 / factor),
        )
        for c in model.classes
    ]
    scheduler = model.scheduler._scaled(1 / factor)
    return remade(model, kind, classes=classes, scheduler=scheduler, link=link)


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
