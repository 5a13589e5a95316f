"""Signatures that name the options of a call."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from pqtail._estimate.options import check_options

_Call = TypeVar("_Call", bound=Callable[..., Any])


def showing_options(keywords: type, **defaults: object) -> Callable[[_Call], _Call]:
    """Make ``help`` and completion list a ``TypedDict``'s keys, in place of ``**options``.

    The ``defaults`` are those that differ from an estimate's.
    """
    defaults = (check_options.__kwdefaults__ or {}) | defaults
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=defaults[name],
            annotation=hint.__forward_arg__,
        )
        for name, hint in keywords.__annotations__.items()
    ]

    def show(call: _Call) -> _Call:
        signature = inspect.signature(call)
        *named, _ = signature.parameters.values()
        call.__signature__ = signature.replace(parameters=[*named, *options])  # type: ignore[attr-defined]
        return call

    return show
