"""A trace from a capture or a log."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._files.captures.framing import with_checksum
from pqtail._files.reading import Amounts, FoundLaw, Times, Wanted
from pqtail._files.text.cells import measure_unit, unit_ratio
from pqtail._files.text.decoding import FilePath, path_text, printable
from pqtail._files.text.selection import Selection, Where
from pqtail._files.timestamps import are_finer_than_seconds, read_timestamps
from pqtail._model import Discrete, Trace
from pqtail._model.checks import brief, check_items, check_number, store
from pqtail._model.ethernet import framing_advice
from pqtail._model.parts import file_unit, located
from pqtail._model.scales import TimeScale
from pqtail._model.units import SIZE, TIME, find_time_unit


def read_trace(
    path: FilePath,
    *,
    times: str | int | None = None,
    sizes: str | int | None = None,
    durations: str | int | None = None,
    time_unit: str | None = None,
    unit: str | None = None,
    copies: int = 1,
    column: str | int | None = None,
    checksum: str | None = None,
    window: Sequence[float | str] | None = None,
    where: Where = None,
    direction: str | None = None,
    sheet: str | None = None,
    blanks: str | None = None,
    hidden: str | None = None,
) -> Trace:
    """Read the jobs of a capture or a log, each with its time and its size or duration.

    It takes every file that `fit_bursts` does. A latency that was measured under load already
    includes queueing, and is not a duration.

    Parameters
    ----------
    path : str or path-like
        A pcap or pcapng capture, the text of ``tcpdump -e``, a log of JMeter or k6, or a table with
        a row for each job. It may be in gzip.
    times : str or int, optional
        The column of times, by heading or position from 0; by default the one that is plainly so.
    sizes, durations : str or int, optional
        The column of one of the two; by default the one column that is headed as either.
    time_unit : str, optional
        That of the times and of the durations, where the file does not state it.
    unit : str, optional
        That of the sizes, likewise: ``"kB"``, or a multiple such as ``"1460 B"``. By default bytes.
    copies : int, default 1
        As for `Trace`.
    column : str or int, optional
        For a capture, an interface; for a log of metrics, a metric.
    checksum : {"add", "included"}, optional
        As for `read_distribution`.
    window : pair of float or str, optional
        Keep only the jobs between these two times after the first, such as ``("5 min", "20 min")``.
        Bare numbers are in the trace's unit.
    where, direction, sheet, blanks, hidden
        Which rows to keep, as for `read_distribution`.

    Returns
    -------
    Trace
        Its ``time_unit`` is None if neither the file nor the call gives one.

    Raises
    ------
    ModelError
        If the file is unreadable or ambiguous, or contradicts a unit that is given.

    Warns
    -----
    AccuracyWarning
        If the file reports lost packets, is cut short, or holds offloaded aggregates.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pqtail as pq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("time_s,size\\n0,1500\\n0.25,64\\n1,1500\\n")
    ...     trace = pq.read_trace(path, copies=30)
    >>> trace
    Trace(<3 jobs in 1 s, mean 1021.33 B>, copies=30)
    """
    options: dict[str, Any] = {
        "times": times,
        "sizes": sizes,
        "durations": durations,
        "time_unit": time_unit,
    }
    options |= {"unit": unit, "column": column, "checksum": checksum}
    options |= {
        "where": where,
        "direction": direction,
        "sheet": sheet,
        "blanks": blanks,
        "hidden": hidden,
    }
    trace, doubts = trace_in(path_text(path), options | {"copies": copies, "window": window}, None)
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return trace


def trace_in(path: str, options: Mapping[str, Any], sized: bool | None) -> tuple[Trace, list[str]]:
    """And the sentences to warn with. ``sized`` says which a model wants, if there is one."""
    sizes, durations = options.get("sizes"), options.get("durations")
    if sizes is not None and durations is not None:
        raise ModelError("give one of sizes and durations, not both")
    if options.get("times") is not None and options.get("column") is not None:
        raise ModelError("give one of times and column, not both")
    if sizes is not None or durations is not None:
        sized = durations is None
    wanted = Wanted(
        {True: SIZE, False: TIME, None: None}[sized], durations if sizes is None else sizes
    )
    column = options.get("column") if options.get("times") is None else options["times"]
    found = read_timestamps(path, column, wanted, Selection.of(options))
    short = printable(os.path.basename(path))
    assert found.amounts
    with located(printable(path)):
        unit = _time_unit(found, options.get("time_unit"))
        kept = _window(found, unit, options.get("window"))
        amounts = found.amounts._replace(values=found.amounts.values[kept])
        if amounts.kind == SIZE:
            values, lacks, doubts = _bytes(amounts, options.get("unit"), options.get("checksum"))
        else:
            values, lacks, doubts = _durations(amounts, unit, options), None, []
        doubts = [*found.doubts, *(f"{short}: {doubt}." for doubt in doubts)]
        notes = [f"a trace of {values.size:,} jobs, with {amounts.source}"]
        notes += [] if lacks is None else [framing_advice(lacks)]
        trace = Trace(
            times=found.values[kept],
            copies=options.get("copies", 1),
            time_unit=unit,
            notes=(*(f"{short}: {note}." for note in notes), *doubts),
            **{"sizes" if amounts.kind == SIZE else "durations": values},
        )
    store(trace, _lacks=lacks)
    return trace, doubts


def _time_unit(found: Times, given: object) -> str | None:
    if given is None and are_finer_than_seconds(found):
        raise ModelError(
            f"the times start at {found.origin:.4g}, too large for seconds; set time_unit, as to "
            "'ms', 'us' or 'ns'"
        )
    if given is None:
        return found.unit or None
    if not (isinstance(given, str) and find_time_unit(given)):
        raise ModelError(f"time_unit must be ps, ns, us, ms, s, min, h or d, not {brief(given)}")
    if found.unit and unit_ratio(found.unit, given) != 1:
        raise ModelError(
            f"time_unit is {brief(given)}, but the file's times are in {found.unit}; leave it out"
        )
    return given


def _window(found: Times, unit: str | None, window: object) -> slice:
    if window is None:
        return slice(None)
    ends, scale = check_items("window", window), TimeScale(unit, None, on_link=False)
    if len(ends) != 2 or (not unit and any(isinstance(end, str) for end in ends)):
        raise ModelError("window must be two times; they may have units only if the trace has one")
    times = [check_number("window", scale.time("window", end), zero_ok=True) for end in ends]
    first, last = np.searchsorted(found.values, times).tolist()
    if last - first < 2:
        raise ModelError(
            f"window holds fewer than two jobs; the trace lasts {found.values[-1]:.6g} {unit or ''}"
        )
    return slice(first, last)


def _bytes(amounts: Amounts, unit: object, checksum: Any) -> tuple[Any, int | None, list[str]]:
    """The sizes, what they lack of an Ethernet frame, and the doubts about them."""
    stated, given = measure_unit(amounts.unit), None if unit is None else file_unit(unit)
    if any(each and each.kind != SIZE for each in (stated, given)):
        raise ModelError(f"sizes need a unit such as 'B', not {brief(unit or amounts.unit)}")
    if stated and given and stated != given:
        raise ModelError(
            f"unit is {brief(unit)}, but the file gives its sizes in {amounts.unit}; leave it out"
        )
    if checksum not in (None, "add", "included"):
        raise ModelError(f"checksum must be 'add' or 'included', not {brief(checksum)}")
    values = amounts.values * float(found.value if (found := stated or given) else 1)
    if amounts.lacks is None and checksum is None:
        return values, None, []
    lengths, counts = np.unique(values, return_counts=True)
    law = Discrete(values=lengths, probs=counts / values.size)
    framed = with_checksum(FoundLaw(law, "", "B", lacks=amounts.lacks), checksum)
    return values + round(framed.law.mean - law.mean), framed.lacks, list(framed.doubts)


def _durations(amounts: Amounts, unit: str | None, options: Mapping[str, Any]) -> Any:
    if misplaced := [key for key in ("unit", "checksum") if options.get(key) is not None]:
        raise ModelError(f"{misplaced[0]} applies to sizes; durations are in time_unit")
    if not amounts.unit:
        if unit and options.get("time_unit") is None:
            raise ModelError(
                f"the times are in {unit}, and the durations have no unit; set time_unit to "
                f"{brief(unit)} if that is theirs too, or put theirs in their heading"
            )
        return amounts.values
    if (stated := measure_unit(amounts.unit)) is None or stated.kind != TIME:
        raise ModelError(f"durations need a unit of time, and these are in {amounts.unit}")
    if not unit:
        raise ModelError(f"the durations are in {amounts.unit}; set time_unit to that of the times")
    return amounts.values * unit_ratio(amounts.unit, unit)
