"""When a call's time is up, for its chunks and for the searches that plan them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Deadline:
    """Tells chunks to stop. Another process gets a copy that knows only the time left."""

    def __init__(self, seconds: float) -> None:
        self.end = time.monotonic() + seconds

    def __call__(self) -> bool:
        return time.monotonic() >= self.end

    def __reduce__(self) -> tuple[type["Deadline"], tuple[float]]:
        return Deadline, (self.end - time.monotonic(),)

    def expire(self) -> None:
        self.end = -math.inf

    @contextmanager
    def in_force(self) -> Iterator[None]:
        token = _IN_FORCE.set(self)
        try:
            yield
        finally:
            _IN_FORCE.reset(token)


_IN_FORCE: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def is_too_late() -> bool:
    """Whether no more chunks will run, so that a search which only steers them may end anywhere."""
    return bool((deadline := _IN_FORCE.get()) and deadline())
