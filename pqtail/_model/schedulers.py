"""Schedulers: the rule by which the server chooses its next job."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from pqtail._errors import ModelError
from pqtail._model.checks import brief, check_count, check_parameter, store

MAX_ROUND_JOBS = 1_000_000_000

_V = TypeVar("_V")


class _ByClass(Mapping[Any, _V]):
    """A read-only mapping that can be hashed and pickled, unlike a ``MappingProxyType``."""

    def __init__(self, items: Mapping[Any, _V]) -> None:
        self._items: dict[Any, _V] = dict(items)

    def __getitem__(self, key: Any) -> _V:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Scheduler:
    """Base class of the schedulers."""


class Weighted(Scheduler):
    """Base class of the schedulers that share the server within a group of classes."""

    _field: ClassVar[str] = "weights"

    @property
    def _shares(self) -> Mapping[Any, float]:
        """The quantum or weight of each class of the group."""
        shares: Mapping[Any, float] = getattr(self, self._field)
        return shares

    def _with_shares(self, shares: Mapping[Any, float]) -> "Weighted":
        return type(self)(**{self._field: shares})

    def _freeze(self, check: Callable[[str, object], float]) -> None:
        field, shares = f"{type(self).__name__} {self._field}", self._shares
        if not isinstance(shares, Mapping) or not shares:
            raise ModelError(f"{field} must map one or more classes to numbers: {brief(shares)}")
        checked = {key: check(f"{field}[{brief(key)}]", value) for key, value in shares.items()}
        store(self, **{self._field: _ByClass(checked)})


@dataclass(frozen=True)
class StrictPriority(Scheduler):
    """The first class in the list with a job waiting goes next. No job is interrupted."""


@dataclass(frozen=True)
class PreemptivePriority(Scheduler):
    """A job of a higher class interrupts the one in service, which later resumes."""


@dataclass(frozen=True, kw_only=True)
class DRR(Weighted):
    """Deficit round robin as in Linux, with ``quanta`` of service time by class.

    A class that becomes non-empty joins the end of the round with one quantum. It sends while
    its head job fits its deficit; otherwise it gains a quantum and moves to the end. Classes
    left out of ``quanta`` are strict, and served above the group.
    """

    quanta: Mapping[Any, float]

    _field: ClassVar[str] = "quanta"

    def __post_init__(self) -> None:
        self._freeze(check_parameter)


@dataclass(frozen=True, kw_only=True)
class WFQ(Weighted):
    """Weighted fair queueing (packet-by-packet GPS), with ``weights`` by class.

    Only the ratios of the weights matter. Classes left out are strict, and served above the group.
    """

    weights: Mapping[Any, float]

    def __post_init__(self) -> None:
        self._freeze(check_parameter)


@dataclass(frozen=True, kw_only=True)
class WRR(Weighted):
    """Weighted round robin: a class sends up to ``weights[name]`` jobs in its turn.

    Classes left out are strict, and served above the group.
    """

    weights: Mapping[Any, int]

    def __post_init__(self) -> None:
        self._freeze(lambda field, value: check_count(field, value, MAX_ROUND_JOBS))
