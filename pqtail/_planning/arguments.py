"""The arguments that all planning calls share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypedDict

from pqtail._errors import ModelError
from pqtail._estimate import CrossEntropy, signatures
from pqtail._estimate.options import Seed, Watcher
from pqtail._model import SLA, Subject
from pqtail._model.subjects import check_subject

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Keywords(TypedDict, total=False):
    """The options of every planning call; `check` describes them."""

    method: Literal["exact", "auto", "ce", "ldp", "naive"] | CrossEntropy | None
    rng: Seed
    rtol: float | None
    confidence: float
    max_seconds: float
    workers: int | None
    executor: Executor | None
    progress: Watcher


showing_options = signatures.showing_options(Keywords, method=None)


def resolve_slas(model: Subject, slas: Iterable[SLA] | SLA | None) -> tuple[SLA, ...]:
    """Return the SLAs, by default the model's own, with their classes named."""
    check_subject(model)
    if slas is not None:
        model = replace(model, slas=(slas,) if isinstance(slas, SLA) else slas)  # type: ignore[arg-type]
    if not model.slas:
        raise ModelError(
            "slas is empty; pass a list such as [pq.SLA('high', p=0.999, limit=10)], "
            "or give a class an sla in the model file"
        )
    return model.slas
