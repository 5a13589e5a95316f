"""One call's budget, workers and progress reports, shared by all its classes."""

import warnings
from collections.abc import Sequence
from typing import Any, Protocol

from pqtail._errors import AccuracyWarning
from pqtail._estimate.engine import Engine, Job
from pqtail._estimate.options import Options
from pqtail._estimate.progress import Reporter
from pqtail._estimate.series import Streams
from pqtail._results import Estimate
from pqtail._results.flags import Flagged, flag_notes


class Watched(Job, Protocol):
    name: str
    streams: Streams

    @property
    def fraction(self) -> float: ...

    def estimate_so_far(self) -> Estimate | None: ...


def execute(jobs: Sequence[Watched], options: Options) -> None:
    """Run the jobs until they finish, the time runs out, or the caller cancels."""
    reporter = Reporter(options.progress)

    def watch(job: Any, last: bool = False) -> bool:
        return reporter.report(
            lambda: {
                "job_class": job.name,
                "cycles": sum(each.streams.cycles for each in jobs),
                "fraction": sum(each.fraction for each in jobs) / len(jobs),
                "estimate": job.estimate_so_far(),
            },
            last=last,
        )

    engine = Engine(options.max_seconds, options.workers, options.executor, watch)
    try:
        engine.run(jobs)
        if not engine.cancelled:
            watch(jobs[-1], last=True)
    finally:
        reporter.close()


def warn_if_flagged(results: Sequence[tuple[str, Flagged]]) -> None:
    """Warn once, in the name of the public function's caller."""
    if notes := flag_notes(results):
        warnings.warn(" ".join(f"{note}." for note in notes), AccuracyWarning, stacklevel=3)
