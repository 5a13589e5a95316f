"""What the job in question, and its buffer, add to the log of a bound."""

from typing import NamedTuple

from pqtail._bounds.demands import longest, most_waiting
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array


class Own(NamedTuple):
    """At some exponents, a job of the target weighs exp(``work`` * its size + ``job``)."""

    layout: Layout
    #: As in a `Demand`.
    sized: bool
    work: Array
    job: Array
    #: The log of that weight's mean.
    log_z: Array

    def late(self) -> Array:
        """The job itself."""
        return self.log_z * (self.layout.response or self.sized)

    def behind_buffer(self) -> Array:
        """The job, and the most that it can find waiting."""
        own = self.layout.own
        assert own.buffer
        if not own.buffer.by_work:
            return self._head() + self.log_z * (own.buffer.capacity - 1)
        jobs, work = most_waiting(self.layout, own)
        return self._head() + self.work * work + (self.job * jobs if self.job.any() else 0.0)

    def dropped(self) -> Array:
        """Less what fills the buffer, as that has not started."""
        buffer = self.layout.own.buffer
        assert buffer
        head = self._head() if self.sized else 0.0
        if buffer.by_work:
            return head + self.log_z - self.work * buffer.capacity
        return head - self.log_z * (buffer.capacity - self.layout.preemptive)

    def _head(self) -> Array:
        return self.work * longest(self.layout.own) + self.job
