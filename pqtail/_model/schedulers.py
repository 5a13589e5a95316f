"""Schedulers: the rule by which the server chooses its next job."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

from pqtail._errors import ModelError
from pqtail._model.checks import brief, check_count, check_parameter, check_switch, store
from pqtail._model.kinds import Part
from pqtail._model.scales import in_base_units
from pqtail._model.units import SIZE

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


def charge_offset(field: str, charge: object) -> float | None:
    """The bytes that are added to a packet's size; None if its whole time is charged."""
    form = r"(?i)(wire)|size(?:\s*([-+])\s*(\d.*))?"
    found = isinstance(charge, str) and re.fullmatch(form, charge.strip())
    if not found:
        raise ModelError(
            f"{field} must be 'wire', 'size', or an adjusted size such as 'size - 4 B', "
            f"not {brief(charge)}"
        )
    if found[1]:
        return None
    amount = in_base_units(field, found[3] or 0, SIZE, zero_ok=True)
    return -amount if found[2] == "-" else amount


def charge_text(offset: float | None) -> str:
    if offset:
        return f"size {'-+'[offset > 0]} {abs(offset):.15g} B"
    return "wire" if offset is None else "size"


class Scheduler(Part, key="kind"):
    """Base class of the schedulers."""

    @property
    @abstractmethod
    def _preemptive(self) -> bool:
        """Whether a job of a higher class interrupts the one in service."""

    @property
    @abstractmethod
    def _shares(self) -> Mapping[Any, float]:
        """The quantum or weight of each class that shares the server; empty if none does."""

    @property
    @abstractmethod
    def _ranked(self) -> bool:
        """Whether the classes without shares go strictly in list order, above those with."""

    @property
    @abstractmethod
    def _rule(self) -> str:
        """Its name in a sentence."""

    @abstractmethod
    def _scaled(self, factor: float) -> Self:
        """Return the scheduler that acts alike on jobs ``factor`` times as long."""

    @property
    def _charge_offset(self) -> float | None:
        """If it counts jobs by their sizes before framing: the bytes that it adds to each."""
        return None

    @property
    def _counts_jobs(self) -> bool:
        """Whether its shares are of jobs, whatever their sizes."""
        return False


class Priority(Scheduler):
    """Base class of the schedulers that go by the order of the classes alone."""

    _ranked = True

    @property
    def _shares(self) -> Mapping[Any, float]:
        return {}

    @property
    def _rule(self) -> str:
        return "preemptive priority" if self._preemptive else "non-preemptive priority"

    def _scaled(self, factor: float) -> Self:
        return self


class Weighted(Scheduler):
    """Base class of the schedulers that share the server within a group of classes."""

    #: The field that holds the shares.
    _field: ClassVar[str]
    #: Whether they are amounts of work, which are bytes on a link, or else plain numbers.
    _in_work: ClassVar[bool]

    _preemptive = False
    _ranked = True

    @property
    def _shares(self) -> Mapping[Any, float]:
        shares: Mapping[Any, float] = getattr(self, self._field)
        return shares

    @property
    def _rule(self) -> str:
        return type(self).__name__

    def _scaled(self, factor: float) -> Self:
        if not self._in_work:
            return self
        return self._with_shares({key: share * factor for key, share in self._shares.items()})

    def _with_shares(self, shares: Mapping[Any, float]) -> Self:
        return replace(self, **{self._field: shares})  # type: ignore[type-var]

    def _freeze(self, check: Callable[[str, object], float]) -> None:
        field, shares = f"{type(self).__name__} {self._field}", self._shares
        if not isinstance(shares, Mapping) or not shares:
            raise ModelError(f"{field} must map one or more classes to numbers: {brief(shares)}")
        checked = {key: check(f"{field}[{brief(key)}]", value) for key, value in shares.items()}
        store(self, **{self._field: _ByClass(checked)})


@dataclass(frozen=True)
class StrictPriority(Priority, tag="strict"):
    """The first class in the list with a job waiting goes next. No job is interrupted."""

    _preemptive = False


@dataclass(frozen=True)
class PreemptivePriority(Priority, tag="preemptive"):
    """A job of a higher class interrupts the one in service, which later resumes."""

    _preemptive = True


@dataclass(frozen=True, kw_only=True)
class DRR(Weighted, tag="drr", aliases=["dwrr"]):
    """Deficit round robin.

    A class that becomes non-empty joins the end of the round with one quantum. It sends while
    its head job fits its deficit; otherwise it gains a quantum and moves to the end.

    Parameters
    ----------
    quanta : mapping of class to float
        In service time; but in bytes for `Model.from_link`, `Model.with_scheduler` and
        `load_model` on a link. Classes left out are strict, and served above the group.
    charge : str, default "wire"
        What a job takes from the deficit. ``"wire"`` is its whole time, padding and overhead
        included. On a link, ``"size"`` is its size as given, and ``"size - 4 B"`` or
        ``"size + 20 B"`` adjusts that. Linux charges ``"size"`` if the sizes lack the checksum,
        as captured ones do, and ``"size - 4 B"`` if they include it, as those of `IMIX` do.
    debt : bool, default False
        Whether a class sends while its deficit is positive, and carries the debt into its next
        turn, as Huawei's switches do. A class that empties owes nothing.
    """

    quanta: Mapping[Any, float]
    charge: str = "wire"
    debt: bool = False

    _field = "quanta"
    _in_work = True

    def __post_init__(self) -> None:
        self._freeze(check_parameter)
        store(self, charge=charge_text(self._charge_offset))
        check_switch("DRR debt", self.debt)

    def __repr__(self) -> str:
        charge = "" if self.charge == "wire" else f", charge={self.charge!r}"
        return f"DRR(quanta={self.quanta!r}{charge}{', debt=True' * self.debt})"

    @property
    def _charge_offset(self) -> float | None:
        return charge_offset("DRR charge", self.charge)


@dataclass(frozen=True, kw_only=True)
class WFQ(Weighted, tag="wfq"):
    """Weighted fair queueing (packet-by-packet GPS).

    Parameters
    ----------
    weights : mapping of class to float
        Only their ratios matter. Classes left out are strict, and served above the group.
    """

    weights: Mapping[Any, float]

    _field = "weights"
    _in_work = False

    def __post_init__(self) -> None:
        self._freeze(check_parameter)


@dataclass(frozen=True, kw_only=True)
class WRR(Weighted, tag="wrr"):
    """Weighted round robin.

    Parameters
    ----------
    weights : mapping of class to int
        The most jobs that a class sends in its turn.
        Classes left out are strict, and served above the group.
    """

    weights: Mapping[Any, int]

    _field = "weights"
    _in_work = False
    _counts_jobs = True

    def __post_init__(self) -> None:
        self._freeze(lambda field, value: check_count(field, value, MAX_ROUND_JOBS))
