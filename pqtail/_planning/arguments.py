"""The arguments that all planning calls share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, TypeVar

from pqtail._errors import ModelError
from pqtail._estimate import CrossEntropy
from pqtail._estimate.api import check_model
from pqtail._estimate.options import MAX_SECONDS, Seed, Watcher
from pqtail._model import SLA, Model

if TYPE_CHECKING:
    from concurrent.futures import Executor

_Call = TypeVar("_Call", bound=Callable[..., Any])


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


_DEFAULTS = {"confidence": 0.95, "max_seconds": MAX_SECONDS, "progress": False}


def showing_options(call: _Call) -> _Call:
    """Make ``help`` and completion list the `Keywords` by name, in place of ``**options``."""
    signature = inspect.signature(call)
    *named, _ = signature.parameters.values()
    named += [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=_DEFAULTS.get(name),
            annotation=hint.__forward_arg__,
        )
        for name, hint in Keywords.__annotations__.items()
    ]
    call.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    return call


def resolve_slas(model: Model, slas: Iterable[SLA] | SLA | None) -> tuple[SLA, ...]:
    """Return the SLAs, by default the model's own, with their classes named."""
    check_model(model)
    if slas is not None:
        model = replace(model, slas=(slas,) if isinstance(slas, SLA) else slas)  # type: ignore[arg-type]
    if not model.slas:
        raise ModelError(
            "slas is empty; pass a list such as [pq.SLA('high', p=0.999, limit=10)], "
            "or give a class an sla in the model file"
        )
    return model.slas
