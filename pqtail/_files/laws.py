"""A law from a file of measurements."""

import os
import warnings
from dataclasses import replace
from typing import Literal

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._files.captures.framing import with_checksum
from pqtail._files.forms import read_law
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.text.decoding import FilePath, path_text, printable
from pqtail._files.text.selection import Selection, Where
from pqtail._model import Law, check_number, scale_law
from pqtail._model.checks import brief, store
from pqtail._model.ethernet import framing_advice
from pqtail._model.parts import located
from pqtail._model.transform import with_notes


def read_distribution(
    path: FilePath,
    *,
    interpolate: str | None = None,
    column: str | int | None = None,
    counts: str | int | Literal[False] | None = None,
    cumulative: str | int | None = None,
    maximum: float | None = None,
    checksum: str | None = None,
    scale: float = 1.0,
    where: Where = None,
    direction: str | None = None,
    sheet: str | None = None,
    blanks: str | None = None,
    hidden: str | None = None,
) -> Law:
    """Read the law of a size or a service time from a file of measurements.

    The file may hold samples, counts of values or ranges, a cumulative table, a capture, or the
    output of a tool such as Prometheus, HdrHistogram or JMeter; it may be in gzip. Its form is
    recognised from the content. Where that leaves a doubt, the reader warns or asks.

    A latency that was measured under load already includes queueing, and is not a service time.

    Parameters
    ----------
    path : str or path-like
        The file.
    interpolate : {"linear", "step"}, optional
        Where the mass between two rows of a cumulative table or histogram lies: ``"linear"``
        spreads it evenly, and ``"step"`` puts it at the upper value. By default the reading
        matches the mean that the file states. Without one it is linear, or in steps if the first
        row of a plain table already has mass. Samples and counts are never interpolated.
    column : str or int, optional
        The heading, or the position from 0, of the column of values. For Prometheus and k6, a
        metric's name, as in ``'latency_seconds{zone="a"}'``; for a capture, an interface.
    counts : str, int or False, optional
        The column that says how often each value occurs, as counts or shares. False says that
        there is none, and each row is one job.
    cumulative : str or int, optional
        The column of cumulative shares or counts, in place of ``counts``.
    maximum : float, optional
        The largest value possible, in the file's unit. Without it, mass in a ``+Inf`` bucket, an
        open range or an overflow is an error.
    checksum : {"add", "included"}, optional
        For the lengths of Ethernet frames, which captures usually give without their 4-byte
        checksum. After ``"add"``, or with ``"included"`` to say that they have it, the lengths
        suit a link with ``overhead="20 B"`` and ``min_frame="64 B"``. Left as captured, they need
        ``"24 B"`` and ``"60 B"``.
    scale : float, default 1
        A factor on the values: ``1e6`` turns seconds into microseconds.
    where : mapping or str, optional
        Keep only the rows that have these values, as in ``{"status": 200}`` or ``"status=2*"``.
    direction : str, optional
        Keep the packets ``"from ADDRESS"``, ``"to ADDRESS"``, ``"in"`` or ``"out"``; or ``"both"``.
    sheet : str, optional
        The sheet of a workbook, if several hold numbers.
    blanks : {"skip", "refuse"}, optional
        For rows with no value. By default they are left out, with a warning.
    hidden : {"skip", "keep"}, optional
        For a workbook's hidden or filtered rows, likewise.

    Returns
    -------
    Empirical, Discrete or Histogram
        The law, in the file's unit times ``scale``. Cells in several units come out in bytes or
        seconds. The law's ``notes`` say how the file was read, and name its unit.

    Raises
    ------
    ModelError
        If the file is unreadable, incomplete or ambiguous, or contradicts the mean it states.
    ImportError
        If it is a workbook, and the ``xlsx`` extra is not installed.

    Warns
    -----
    AccuracyWarning
        If the reading rests on thin evidence, an option has no effect, the file reports lost
        samples, a capture holds offloaded aggregates, or ``interpolate`` leads to a mean over 2%
        from the one that the file states.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pqtail as pq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sizes.csv")
    ...     _ = path.write_text("Size,Count\\n64,500\\n65-127,100\\n1024-1518,400\\n")
    ...     law = pq.read_distribution(path)
    >>> round(law.mean, 1)
    550.0
    """
    scale = check_number("scale", scale)
    rows = {
        "where": where,
        "direction": direction,
        "sheet": sheet,
        "blanks": blanks,
        "hidden": hidden,
    }
    request = Request(
        selection=Selection.of(rows),
        column=column,
        counts=counts,
        cumulative=cumulative,
        interpolate=interpolate,
        maximum=None if maximum is None else check_number("maximum", maximum),
    )
    name = path_text(path)
    reading = read_measured(name, request, checksum)
    doubts = list(reading.doubts)
    if reading.mixed and reading.unit == "s" and scale == 1:
        doubts.append(_sentence(name, "the cells have several units, and were read in seconds"))
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    with located(printable(name)):
        return reading.law if scale == 1 else scale_law(reading.law, scale)


def read_measured(path: str, request: Request, checksum: object) -> FoundLaw:
    """Return a file's reading, with the notes on its law and its doubts as whole sentences."""
    if request.interpolate not in (None, "linear", "step"):
        raise ModelError(
            f"interpolate must be 'linear' or 'step', not {brief(request.interpolate)}"
        )
    if checksum not in (None, "add", "included"):
        raise ModelError(f"checksum must be 'add' or 'included', not {brief(checksum)}")
    if request.cumulative is not None and request.counts is not None:
        raise ModelError("give one of counts and cumulative, not both")
    with located(printable(path)):
        reading = with_checksum(read_law(path, request), str(checksum) if checksum else None)
    for option in ("interpolate", "maximum"):
        if getattr(request, option) is not None and not reading.binned:
            reading = reading.doubting(
                f"{option} has no effect, since the file gives exact values and no intervals"
            )
    notes = [reading.note + (f"; the unit is {reading.unit}" if reading.unit else "")]
    if reading.lacks is not None:
        notes.append(framing_advice(reading.lacks))
    doubts = tuple(_sentence(path, doubt) for doubt in reading.doubts)
    law = with_notes(reading.law, [*(_sentence(path, note) for note in notes), *doubts])
    store(law, _lacks=reading.lacks)
    return replace(reading, law=law, doubts=doubts)


def _sentence(path: str, text: str) -> str:
    return f"{printable(os.path.basename(path))}: {text}."
