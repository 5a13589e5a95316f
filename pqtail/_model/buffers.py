"""A class's buffer, and the port's transmit ring."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from pqtail._errors import ModelError
from pqtail._model.amounts import ROOMS, scaled_room, setting
from pqtail._model.checks import check_count, check_number, check_parameter, store

MAX_BUFFER_JOBS, MAX_RING = 10**12, 65_536
#: Three 1000-byte jobs fit 3000 bytes, however their times were rounded.
FIT_SLACK = 1e-9


@dataclass(frozen=True, kw_only=True, repr=False)
class Buffer:
    """Room for a class's waiting jobs. A job that does not fit whole is dropped on arrival.

    The job in service takes no room, and a job that finds the server free is never dropped.

    Parameters
    ----------
    jobs : int, optional
        The most jobs that may wait. With 0, every job that finds no server free is lost.
    work : float, optional
        Or else the most service time that they may add up to. On a link, a packet counts with its
        padding and without the overhead. To give bytes there, write ``"buffer": "96 KiB"`` in
        `Model.from_link`, or use `Model.with_buffer`.
    alpha : float, optional
        In place of either, or beside it: the class shares the model's `Memory`. A job is let in if
        it fits, and if the class's use with it, beyond ``reserved``, is at most ``alpha`` times the
        memory that was free.
    reserved : str, optional
        With ``alpha``: room of its own beside the memory, such as ``"1518 B"``.

    Raises
    ------
    ModelError
        If a size is invalid, both are given, or there is neither a size nor ``alpha``.

    Examples
    --------
    >>> import pqtail as pq
    >>> pq.JobClass(
    ...     "video",
    ...     arrivals=pq.Poisson(rate=2),
    ...     service=pq.Exponential(mean=1),
    ...     buffer=pq.Buffer(jobs=64),
    ... ).buffer
    Buffer(jobs=64)
    """

    jobs: int | None = None
    work: float | None = None
    alpha: float | None = None
    reserved: str | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            store(self, alpha=check_parameter("buffer alpha", self.alpha))
        if self.reserved is not None:
            if self.alpha is None:
                raise ModelError(
                    "buffer reserved is room beside a shared memory, so it needs alpha"
                )
            store(self, reserved=setting("buffer reserved", self.reserved, *ROOMS, zero_ok=True))
        if self.alpha and self.jobs is None and self.work is None:
            return
        if (self.jobs is None) == (self.work is None):
            raise ModelError("a Buffer needs exactly one of jobs and work, or else alpha")
        if self.work is None:
            some = check_number("buffer jobs", self.jobs, zero_ok=True)
            store(self, jobs=check_count("buffer jobs", self.jobs, MAX_BUFFER_JOBS) if some else 0)
        else:
            store(self, work=check_parameter("buffer work", self.work))

    def __repr__(self) -> str:
        return f"Buffer({', '.join(f'{name}={value!r}' for name, value in self._given.items())})"

    @property
    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def _scaled(self, factor: float) -> Self:
        """Return the buffer that holds the same jobs when they are ``factor`` times as long."""
        reserved = self.reserved and scaled_room(self.reserved, factor)
        return replace(self, work=self.work and self.work * factor, reserved=reserved)
