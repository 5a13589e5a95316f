"""A recording of real traffic, as users give it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.checks import (
    LARGEST,
    SMALLEST,
    Numbers,
    brief,
    check_array,
    check_count,
    check_items,
    store,
)
from pqtail._model.laws import Law
from pqtail._model.recordings import MAX_COPIES, Recorded, Replay, Series
from pqtail._model.units import find_time_unit

#: Capture cards deliver a few packets out of order. More than this, and these are not timestamps.
_DISORDER = 0.05


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trace:
    """Jobs as they were recorded. A class replays them in a loop, in their own order.

    Give it as the ``trace`` of a `JobClass`, a `Flow`, or a class of `Model.from_link`.
    `read_trace` reads one from a file.

    Parameters
    ----------
    times : sequence of float
        When each job arrived, from any origin: numbers, or NumPy's or pandas' times. They are
        stored as a read-only array that starts at 0.
    sizes : sequence of float, optional
        In bytes, for a link.
    durations : sequence of float, optional
        Or else the service times, in the unit of ``times``.
    copies : int, default 1
        So many replay it at once, each from a uniform offset of its own. Up to 100,000.
    time_unit : str, optional
        That of the times, such as ``"s"``. By default they are in the model's unit; dates and
        NumPy's durations are in seconds.
    notes : iterable of str
        Sentences on how it was read, for reports.

    Raises
    ------
    ModelError
        Unless there are two or more jobs at different times, each with a size or a duration.

    Examples
    --------
    >>> import pqtail as pq
    >>> trace = pq.Trace(times=[0, 1, 4, 6], durations=[1, 2, 0.5, 0.5])
    >>> pq.JobClass("logged", trace=trace).load
    0.5
    """

    times: NDArray[np.float64]
    sizes: NDArray[np.float64] | None = None
    durations: NDArray[np.float64] | None = None
    copies: int = 1
    time_unit: str | None = None
    notes: tuple[str, ...] = field(default=())

    #: For lengths as a capture gave them: the bytes of an Ethernet frame that they lack.
    _lacks: ClassVar[int | None] = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            times: Numbers,
            sizes: Numbers | None = None,
            durations: Numbers | None = None,
            copies: int = 1,
            time_unit: str | None = None,
            notes: tuple[str, ...] = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        if (self.sizes is None) == (self.durations is None):
            raise ModelError("a Trace needs exactly one of sizes, in bytes, and durations")
        times, stated = times_from_array("Trace times", self.times)
        unit = _unit_name(self.time_unit)
        if stated and unit not in (None, stated):
            raise ModelError(
                f"time_unit is {brief(unit)}, but dates count as seconds; leave it out"
            )
        key, unit = "durations" if self.sizes is None else "sizes", unit or stated
        amounts = _amounts(f"Trace {key}", getattr(self, key), unit if key == "durations" else None)
        if amounts.size != times.size:
            raise ModelError(f"Trace times has {times.size:,} entries and {key} {amounts.size:,}")
        if (order := order_of(times)) is not None:
            times, amounts = times[order], amounts[order]
        if not (times.size and SMALLEST <= times[-1] <= LARGEST):
            raise ModelError("Trace times needs two or more different times, not too far apart")
        if not amounts.any():
            raise ModelError(f"Trace {key} must have a positive mean, not 0")
        times.flags.writeable = amounts.flags.writeable = False
        store(self, times=times, time_unit=unit, **{key: amounts})
        store(self, copies=check_count("Trace copies", self.copies, MAX_COPIES))
        store(self, notes=tuple(map(str, check_items("Trace notes", self.notes))))

    @property
    def _amounts(self) -> NDArray[np.float64]:
        return self.durations if self.sizes is None else self.sizes  # type: ignore[return-value]

    def _parts(self, factor: float = 1.0) -> tuple[Replay, Law]:
        """Its arrivals, and its law. ``factor`` takes its times to the model's unit."""
        times = Series(self.times if factor == 1 else self.times * factor)
        law = Recorded(amounts=Series(self._amounts), factor=factor if self.sizes is None else 1.0)
        store(law, notes=self.notes, _lacks=self._lacks)
        return Replay(times=times, copies=self.copies, time_unit=self.time_unit), law

    def __len__(self) -> int:
        return self.times.size

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        labels = [(each.copies, each.time_unit, each.sizes is None) for each in (self, other)]
        same = np.array_equal(self.times, other.times)
        return labels[0] == labels[1] and same and np.array_equal(self._amounts, other._amounts)

    def __hash__(self) -> int:
        return hash((self.times.size, float(self.times[-1]), self.copies))

    def __repr__(self) -> str:
        unit = f" {self.time_unit}" if self.time_unit else ""
        mean = f"mean {self._amounts.mean():.6g}{unit if self.sizes is None else ' B'}"
        jobs = f"{len(self):,} jobs in {self.times[-1]:.6g}{unit}"
        return f"Trace(<{jobs}, {mean}>, copies={self.copies})"


def times_from_array(field: str, source: Any) -> tuple[NDArray[np.float64], str | None]:
    """From the earliest on, in their own order; and their unit, if they state one."""
    try:
        zoned = getattr(getattr(source, "dtype", None), "tz", None) is not None  # pandas' kind
        times = np.asarray(source, "datetime64[ns]" if zoned else None)
        if times.dtype.kind == "O" and all(isinstance(x, datetime) for x in times.flat):
            times = np.array([_instant(each) for each in times.flat], "datetime64[ns]")
    except ValueError:
        times = np.array(None)
    if times.ndim != 1 or times.dtype.kind not in "fiumM":
        raise ModelError(f"{field} must be a list of numbers or of times, not {brief(source)}")
    if not (finite := np.isfinite(times)).all():
        raise ModelError(f"{field}[{np.argmin(finite)}] is not finite")
    if times.size:
        times = times - times.min()  # Before any rounding of nanoseconds to a double.
    if times.dtype.kind in "mM":
        return times / np.timedelta64(1, "s") if times.size else np.empty(0), "s"
    return times.astype(np.float64, copy=False), None


def _instant(time: Any) -> Any:
    """A date as NumPy takes it: in UTC, if it has a zone."""
    if hasattr(time, "to_datetime64"):
        return time.to_datetime64()
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def order_of(times: NDArray[np.float64], *, certain: bool = False) -> NDArray[np.intp] | None:
    """That which sorts them, unless they are sorted. ``certain`` ones are timestamps by form."""
    early = np.count_nonzero(times[1:] < times[:-1])
    if early > _DISORDER * times.size and not certain:
        raise ModelError(
            f"timestamps must rise, but {early:,} of {times.size:,} fall; "
            "sort them, or if they are gaps between arrivals, sum them"
        )
    return np.argsort(times, kind="stable") if early else None


def _unit_name(unit: object) -> str | None:
    if unit is None:
        return None
    if not (isinstance(unit, str) and (known := find_time_unit(unit))):
        raise ModelError(f"time_unit must be ps, ns, us, ms, s, min, h or d, not {brief(unit)}")
    return known[0]


def _amounts(field: str, values: Any, unit: str | None) -> NDArray[np.float64]:
    if hasattr(values, "__array__"):
        values = values if np.ma.isMaskedArray(values) else np.asarray(values)
        if values.dtype.kind == "m":
            if not (unit and (known := find_time_unit(unit))):
                raise ModelError(
                    f"{field} have a unit of time, so give time_unit, or dates as times"
                )
            values = values / np.timedelta64(1, "s") / float(known[1])
    return check_array(field, values)


def check_trace_unit(owner: str, arrivals: object, unit: str | None) -> None:
    """Refuse a trace that was given as an object, in another unit than the model's."""
    known = find_time_unit(unit or "")
    if isinstance(arrivals, Replay) and known and arrivals.time_unit not in (None, known[0]):
        raise ModelError(
            f"the trace of {owner} is in {arrivals.time_unit}, and the model in {unit}; give the "
            "model that time_unit, or scale the trace's times and leave its unit out"
        )
