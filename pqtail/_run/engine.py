"""Runs the rounds of several estimates, here or on an executor, within a time budget.

Sums are merged in the order of their chunks, so who ran a chunk, and when, changes nothing.
"""

import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Protocol

from pqtail._problems import Problem
from pqtail._run.chunks import Sums, Task, run_chunk, run_packed
from pqtail._run.deadline import Deadline
from pqtail._run.sample import CycleTooLongError, Round, Sample, Steps

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_WAKE_SECONDS = 0.05
_REMOTE_WINDOW = 128
#: A result that Dask was fetching when its scheduler died never comes, and no error either. So
#: after this long with no result the executor gets an empty task, which a closed one refuses.
SILENT_SECONDS = 2.0


class Job(Protocol):
    def steps(self) -> Steps[None]: ...

    def abandon(self, reason: Problem) -> None: ...


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_loss(error: BaseException) -> bool:
    """Whether the executor has dropped a chunk, or Dask has lost its scheduler or its workers."""
    from concurrent.futures import CancelledError

    if type(error) is Exception:  # Early versions of Dask have no class for this.
        return str(error).startswith("Tried sending message after closing")
    return isinstance(error, CancelledError) or type(error).__module__.startswith("distributed.")


class _Track:
    """One job's present round: the chunks still to start, and those under way, in order."""

    def __init__(self, job: Job, hopeless: Callable[[Job, Sample], Problem | None]) -> None:
        self.job, self.steps, self._hopeless = job, job.steps(), hopeless
        self.round: Round | None = None
        self.tasks: Iterator[Task] = iter(())
        self.unstarted = 0
        self.running: deque[Future[Sums | None]] = deque()
        self.spent = 0.0
        self.done = False

    def advance(self) -> None:
        if not self.done and not self.unstarted and not self.running:
            self.round = next(self.steps, None)
            self.done = self.round is None
            if self.round:
                self.tasks, self.unstarted = self.round.tasks(), self.round.chunks
        if self.round and not self.done and (why := self._hopeless(self.job, self.round.sample)):
            self.stop(why)

    def take(self) -> Task:
        assert self.round
        self.unstarted -= 1
        task = next(self.tasks)
        self.spent += task.cycles * self.round.sample.cost
        return task

    def absorb(self, sums: Sums | None) -> None:
        assert self.round
        if sums is None:
            self.stop(None)
            return
        try:
            self.round.sample.absorb(sums)
        except CycleTooLongError:
            self.stop(
                Problem(
                    "a busy period outgrew the memory set aside for it, so the run stopped",
                    "out_of_memory",
                )
            )

    def stop(self, reason: Problem | None) -> None:
        """Run no more chunks. Without a reason, the job counts as cut short."""
        while self.running:
            self.running.pop().cancel()
        self.unstarted, self.done = 0, True
        self.round = None if reason else self.round
        if reason:
            self.job.abandon(reason)


class Engine:
    """``watch`` is called often, on the calling thread, and cancels the run by returning true.

    ``hopeless`` ends one job, by returning a reason.
    """

    def __init__(
        self,
        seconds: float,
        workers: int | None,
        executor: "Executor | None",
        watch: Callable[[Job], bool],
        hopeless: Callable[[Job, Sample], Problem | None],
    ) -> None:
        self.deadline = Deadline(seconds)
        self.workers, self.executor, self.watch = workers or usable_cores(), executor, watch
        self._hopeless, self.cancelled = hopeless, False
        #: The name of the error with which the executor failed, if it did.
        self.lost: str | None = None
        self._call = os.urandom(16)

    def run(self, jobs: Sequence[Job]) -> list[Job]:
        """Run the jobs, the least served first. Returns those that were cut short."""
        tracks = [_Track(job, self._hopeless) for job in jobs]
        try:
            with self.deadline.in_force():
                self._run_all(tracks)
        finally:
            for track in tracks:
                track.steps.close()
        return [track.job for track in tracks if track.round or not track.done]

    def _run_all(self, tracks: list[_Track]) -> None:
        if self.executor is not None:
            self._run_on(self.executor, tracks, max(_REMOTE_WINDOW, 2 * self.workers))
        elif self.workers > 1:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(self.workers, "pqtail") as pool:
                self._run_on(pool, tracks, 3 * self.workers)
        else:
            self._run_here(tracks)

    def _should_stop(self, track: _Track) -> bool:
        if not self.cancelled and self.watch(track.job):
            self.cancelled = True
            self.deadline.expire()
        return self.deadline()

    def _run_here(self, tracks: list[_Track]) -> None:
        def poll() -> bool:
            return self._should_stop(track)

        while not self.deadline() and (live := [t for t in tracks if not t.done]):
            track = min(live, key=lambda t: t.spent)
            track.advance()
            if track.unstarted:
                track.absorb(run_chunk(track.take(), poll))
                track.advance()

    def _run_on(self, executor: "Executor", tracks: list[_Track], window: int) -> None:
        from concurrent.futures import FIRST_COMPLETED, wait

        heard = time.monotonic()
        try:
            while not self.deadline() and (live := [t for t in tracks if not t.done]):
                self._start(executor, live, window)
                pending = [f for t in live for f in t.running if not f.done()]
                if not any(t.running and t.running[0].done() for t in live):
                    wait(pending, _WAKE_SECONDS, FIRST_COMPLETED)
                for track in live:
                    while track.running and track.running[0].done():
                        track.absorb(track.running.popleft().result())
                        heard = time.monotonic()
                    if track.round and not track.running:
                        self._start(executor, [track], window)
                if live := [t for t in live if not t.done]:
                    self._should_stop(live[0])
                    if executor is self.executor and time.monotonic() - heard > SILENT_SECONDS:
                        executor.submit(int)
                        heard = time.monotonic()
        except BaseException as error:
            if not is_loss(error):
                raise
            self.lost = type(error).__name__
        finally:
            self.deadline.expire()  # No one will read the chunks that are under way.
            for track in tracks:
                for future in track.running:
                    future.cancel()

    def _submit(self, executor: "Executor", task: Task) -> "Future[Sums | None]":
        from concurrent.futures import ThreadPoolExecutor

        if isinstance(executor, ThreadPoolExecutor):
            return executor.submit(run_chunk, task, self.deadline)
        # Dask would hash and frame each of a plan's many arrays, at ten times the cost.
        return executor.submit(run_packed, pickle.dumps(task), self.deadline, self._call)

    def _start(self, executor: "Executor", tracks: list[_Track], window: int) -> None:
        """Plan new rounds one job at a time, so that workers are busy while the next is planned."""
        for track in tracks:
            if self.deadline():
                return
            track.advance()
            if track.unstarted and not track.running:
                track.running.append(self._submit(executor, track.take()))
        busy = sum(not future.done() for track in tracks for future in track.running)
        for _ in range(window - busy):
            ready = [t for t in tracks if t.unstarted and len(t.running) < 2 * window]
            if not ready:
                break
            track = min(ready, key=lambda t: t.spent)
            track.running.append(self._submit(executor, track.take()))
