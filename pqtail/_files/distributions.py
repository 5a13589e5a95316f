"""A law from a file of measurements."""

import os
import warnings

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._files.cumulative import Cumulative
from pqtail._files.data_tables import read_table
from pqtail._files.prometheus import is_prometheus, read_buckets
from pqtail._files.text import DATA_MEGABYTES, FilePath, path_text, printable, read_text
from pqtail._model import Law, check_number, scale_law
from pqtail._model.checks import brief
from pqtail._model.parts import located
from pqtail._model.transform import with_notes


def read_distribution(
    path: FilePath,
    *,
    interpolate: str | None = None,
    column: str | int | None = None,
    maximum: float | None = None,
    scale: float = 1.0,
) -> Law:
    """Read the law of a size or a service time from a file of measurements.

    The file may hold raw samples, values with counts, a cumulative table in percent or
    fractions, a CSV export, an HdrHistogram percentile table or a Prometheus histogram. The
    form is recognised from the content, and the law's ``notes`` say how it was read.

    A latency that was measured under load already includes queueing, and is not a service time.

    Parameters
    ----------
    path
        The file.
    interpolate
        Where the mass between two rows of a cumulative table or histogram lies: ``"linear"``
        spreads it evenly, and ``"step"`` puts it at the upper value. By default the reading
        matches the mean that the file states. Without one it is linear, or in steps if the first
        row already has mass. Samples and counts are never interpolated.
    column
        The heading, or the position from 0, of the column of values. For Prometheus, a metric's
        name, perhaps with labels: ``'latency_seconds{zone="a"}'``.
    maximum
        The upper edge of a ``+Inf`` bucket, in the file's unit. Without it, mass there is an error.
    scale
        A factor on the values: ``1e6`` turns seconds into microseconds.

    Raises
    ------
    ModelError
        If the file is unreadable, incomplete or ambiguous, or contradicts the mean it states.

    Warns
    -----
    AccuracyWarning
        If ``interpolate`` leads to a mean over 2% from the one that the file states.
    """
    if interpolate not in (None, "linear", "step"):
        raise ModelError(f"interpolate must be 'linear' or 'step', not {brief(interpolate)}")
    maximum = None if maximum is None else check_number("maximum", maximum)
    scale = check_number("scale", scale)
    name = path_text(path)
    with located(printable(name)):
        text = read_text(name, DATA_MEGABYTES).content
        found = read_buckets(text, column) if is_prometheus(text) else read_table(text, column)
        reading = found.read(interpolate, maximum) if isinstance(found, Cumulative) else found
        law = reading.law if scale == 1 else scale_law(reading.law, scale)
    note = f"{printable(os.path.basename(name))}: {reading.note}."
    if reading.doubtful:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return with_notes(law, [note])
