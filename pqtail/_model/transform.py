"""Laws derived from others, scaled or framed; and what changes with a model's speed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pqtail._errors import ModelError
from pqtail._model.checks import check_number, store
from pqtail._model.classes import Link, Port
from pqtail._model.laws import Law
from pqtail._model.limits import OF_CLASS, OF_PORT, parts_of
from pqtail._model.scales import link_rate
from pqtail._model.sources import Mixture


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
    if isinstance(law, Mixture):
        return law._each(lambda part: scale_law(part, factor))
    scaled = with_notes(law._scaled(check_number("factor", factor)), law.notes)
    return with_padded(scaled, *law._padded) if law._padded else scaled


def frame_law(law: Law, minimum: float, overhead: float) -> Law:
    """Return the law of ``max(X, minimum) + overhead``."""
    if not (minimum or overhead):
        return law
    framed = with_notes(law._framed(minimum, overhead), law.notes)
    return with_padded(framed, *law._atoms_to(minimum)) if minimum else framed


def terms_on_link(model: Port, link: object) -> dict[str, Any]:
    """Return the fields that change on a link of another bit rate."""
    if model.link is None:
        raise ModelError("the model has no link to change; build it with Model.from_link")
    rate = link_rate(link)
    return faster_terms(model, rate / model.link.rate, replace(model.link, rate=rate))


def faster_terms(model: Port, factor: float, link: Link | None) -> dict[str, Any]:
    """Return the fields that change with the speed. Quanta and buffers keep pace."""
    classes = [
        replace(
            c,
            service=scale_law(c.service, 1 / factor),
            buffer=c.buffer and c.buffer._scaled(1 / factor),
            **{key: part._scaled(1 / factor) for key, part in parts_of(c, OF_CLASS).items()},
        )
        for c in model.classes
    ]
    found = {key: part._scaled(1 / factor) for key, part in parts_of(model, OF_PORT).items()}
    found["scheduler"] = model.scheduler._scaled(1 / factor)
    return found | {"classes": classes, "link": link}
