"""One allowance of time, shared by the several estimates of a call or a command."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# Exact answers always get this many seconds, since the first of them also loads SciPy.
_EXACT_SECONDS = 2.0
# An estimate refuses a budget of 0, so a spent one gives it this.
_LEAST_SECONDS = 1e-3


class Budget:
    """So many seconds, from now."""

    def __init__(self, seconds: float) -> None:
        self._start = time.monotonic()
        self._deadline = self._start + seconds

    @property
    def exact_deadline(self) -> float:
        """When exact answers must stop, by ``time.monotonic``."""
        return max(self._deadline, self._start + _EXACT_SECONDS)

    def spent(self, *, exact: bool = False) -> bool:
        """Whether the time for simulations, or for exact answers, is up."""
        return time.monotonic() >= (self.exact_deadline if exact else self._deadline)

    def share(self, parts: int = 1) -> float:
        """One of so many equal parts of the seconds that are left."""
        return max((self._deadline - time.monotonic()) / parts, _LEAST_SECONDS)

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Allow only a share of the time that is left."""
        deadline, now = self._deadline, time.monotonic()
        self._deadline = min(deadline, now + share * (deadline - now))
        try:
            yield
        finally:
            self._deadline = deadline
