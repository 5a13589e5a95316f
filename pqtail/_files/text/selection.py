"""Which of a file's rows are meant: the options that every reader shares."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

from pqtail._errors import ModelError
from pqtail._files.text.sheet import plain
from pqtail._model.checks import brief

#: What a caller may give as ``where``.
Where: TypeAlias = Mapping[Any, Any] | Sequence[str] | str | None

_CHOICES = {"blanks": ("skip", "refuse"), "hidden": ("skip", "keep")}


@dataclass(frozen=True)
class Selection:
    #: By column, the values of which a row must have one.
    where: Mapping[str | int, tuple[str, ...]] = field(default_factory=dict)
    direction: str | None = None
    sheet: str | None = None
    blanks: str | None = None
    hidden: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From the options of a call, or from a table in a model file."""
        texts = {key: options.get(key) for key in ("direction", "sheet", *_CHOICES)}
        for key, value in texts.items():
            if value is not None and not isinstance(value, str):
                raise ModelError(f"{key} must be text, not {brief(value)}")
            if key in _CHOICES and value not in (None, *_CHOICES[key]):
                first, second = _CHOICES[key]
                raise ModelError(f"{key} must be {first!r} or {second!r}, not {brief(value)}")
        return cls(_conditions(options.get("where")), **texts)

    def forbid(self, form: str, *options: str) -> None:
        """Refuse options that mean nothing for a form."""
        for option in options:
            if getattr(self, option):
                raise ModelError(f"{option} does not apply to {form}; leave it out")


def _conditions(where: Any) -> dict[str | int, tuple[str, ...]]:
    if where is None:
        return {}
    found: dict[str | int, tuple[str, ...]] = {}
    if isinstance(where, Mapping):
        for column, value in where.items():
            values = value if isinstance(value, list | tuple | set | frozenset) else [value]
            if not (values and all(isinstance(each, str | int | float) for each in values)):
                raise ModelError(f"where needs text or numbers for {brief(column)}")
            found[column] = tuple(map(str, values))
        return found
    for item in where if isinstance(where, list | tuple) else [where]:
        column, sign, value = item.partition("=") if isinstance(item, str) else ("", "", "")
        if not (sign and column.strip()):
            raise ModelError(f"where must look like 'status=200', or be a table, not {brief(item)}")
        found[column.strip()] = (*found.get(column.strip(), ()), value.strip())
    return found


def matches(cell: str, values: tuple[str, ...]) -> bool:
    """In any letter case. A ``*`` at the end of a value stands for any rest."""
    cell = _normal(cell)
    return any(
        cell.startswith(_normal(value[:-1])) if value.endswith("*") else cell == _normal(value)
        for value in values
    )


def _normal(text: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", plain(text).casefold())
