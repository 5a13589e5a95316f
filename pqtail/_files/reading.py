"""What a reader is asked, and what it answers."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.text.selection import Selection
from pqtail._model import Law


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read_distribution`, and whether a model wants a size or a time."""

    column: object = None
    counts: object = None
    cumulative: object = None
    interpolate: str | None = None
    maximum: float | None = None
    kind: str | None = None
    selection: Selection = field(default_factory=Selection)

    def forbid(self, form: str, *options: str) -> None:
        """Refuse options that mean nothing for a form."""
        for option in options:
            if getattr(self, option) is not None:
                raise ModelError(f"{option} does not apply to {form}; leave it out")


@dataclass(frozen=True, kw_only=True)
class _Answer:
    """``doubts`` are sentences to warn with."""

    doubts: tuple[str, ...] = ()

    def doubting(self, *doubts: str) -> Self:
        """Return the answer with more doubts."""
        return replace(self, doubts=(*self.doubts, *doubts))


@dataclass(frozen=True)
class FoundLaw(_Answer):
    """A law, and a sentence on how it was read.

    Attributes
    ----------
    unit
        The unit of the law, if the file states one.
    mixed
        Whether the cells have several units, so that ``unit`` is the reader's choice.
    binned
        Whether the file has intervals, which ``interpolate`` and ``maximum`` are for.
    lacks
        For captured packets, the bytes by which each length falls short of an Ethernet frame.
    """

    law: Law
    note: str
    unit: str = ""
    mixed: bool = False
    binned: bool = False
    lacks: int | None = None


class Wanted(NamedTuple):
    """What a trace wants beside its times: sizes or durations, if it says, and their column."""

    kind: str | None
    column: object


class Amounts(NamedTuple):
    """Each job's size or duration. ``source`` says where they stood; ``lacks`` is as for a law."""

    values: NDArray[np.float64]
    kind: str
    unit: str
    source: str
    lacks: int | None = None


@dataclass(frozen=True)
class Times(_Answer):
    """Arrival times in the file's order, from any origin.

    Attributes
    ----------
    unit
        Their unit, if the file states one.
    certain
        Whether they are timestamps by their form, so that their order says nothing against it.
    origin
        What has been subtracted from plain numbers, to keep their last digits.
    amounts
        In the same order, if they were wanted.
    """

    values: NDArray[np.float64]
    unit: str = ""
    certain: bool = False
    origin: float = 0.0
    amounts: Amounts | None = None

    @classmethod
    def from_nanoseconds(cls, times: NDArray[np.int64]) -> Self:
        """Return seconds. The origin goes before any rounding to a double."""
        return cls((times - times.min()) / 1e9 if times.size else np.empty(0), "s", certain=True)
