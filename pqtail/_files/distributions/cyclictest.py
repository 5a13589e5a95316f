"""The histogram of ``cyclictest -h``: a column of counts for each thread, and footers."""

import re

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables import footers
from pqtail._files.tables.columns import Column, DataFile
from pqtail._files.tables.cumulative import from_counts
from pqtail._files.tables.data_tables import read_counts
from pqtail._files.tables.footers import Stated


def is_cyclictest(text: str) -> bool:
    """Say whether a text has one of the histogram's footers."""
    return bool(re.search(r"(?i)# (Histogram Overflows|M(in|ax) Latencies):", text[-100_000:]))


def read_cyclictest(text: str, request: Request) -> FoundLaw:
    """Return the law of all the threads, or of the one whose column ``counts`` names."""
    request.forbid("cyclictest's histogram", "cumulative")
    table = DataFile(text, column_given=True)
    if request.column is not None and table.find(request.column) != 0:
        raise ModelError("cyclictest's values are in column 0; set counts to pick a thread")
    found = {
        name: _footer(text, name)
        for name in ("Avg Latencies", "Max Latencies", "Histogram Overflows")
    }
    means, largest, overflows = found.values()
    # With -H there is one more column, the sum of the threads, and it has no mean.
    threads = list(range(len(means) or table.width - 1))
    if request.counts is not None:
        threads = [table.find(request.counts, "counts") - 1]
    if not threads or not 0 <= threads[0] <= threads[-1] < min(len(overflows), table.width - 1):
        raise ModelError(
            "cyclictest's histogram needs a column of counts, and an entry in its footer "
            "'Histogram Overflows', for each thread; it may be cut short"
        )
    values, *columns = table.read(0, *(thread + 1 for thread in threads))
    for column in columns:
        column.refuse(~((column.values >= 0) & (column.values < 2**63)), "is not a count")
    counts = Column(np.sum([column.values for column in columns], axis=0), values.lines)
    totals = [column.values.sum() for column in columns]
    for thread, stated in enumerate(_footer(text, "Total")):
        if thread in threads and stated > totals[threads.index(thread)] + overflows[thread]:
            raise ModelError(f"the footer counts {stated:,} samples, but the rows hold fewer")
    beyond = sum(overflows[thread] for thread in threads)
    if not beyond:
        return read_counts(values, counts).doubting(*footers.losses(footers.comments(text)))
    if request.maximum is None:
        seen = [largest[thread] for thread in threads if thread < len(largest)]
        raise ModelError(
            f"the footer reports {beyond:,} overflows, a share "
            f"{beyond / (beyond + sum(totals)):.3g} of the values, and they decide the far tail; "
            "set maximum to the largest value possible"
            + (f" (the largest seen is {max(seen)})" if seen else "")
        )
    mean = None
    if threads[-1] < len(means):  # Each is rounded down to a whole number.
        weights = [total + overflows[thread] for total, thread in zip(totals, threads, strict=True)]
        mean = Stated(float(np.average([means[x] for x in threads], weights=weights)) + 0.5, 0.5)
    lines = np.append(values.lines, values.lines[-1])
    lows = np.append(values.values, values.values.max() + 1)
    ranges = Column(np.append(values.values, np.inf), lines, lows=lows)
    counts = Column(np.append(counts.values, beyond), lines)
    return from_counts(ranges, counts, "cyclictest histogram", mean).read(request)


def _footer(text: str, name: str) -> list[int]:
    found = re.findall(rf"(?i)# {name}:(.*)", text)
    if len(found) > 1:
        raise ModelError("the file holds several runs of cyclictest; keep one")
    return [int(number) for number in re.findall(r"\d{1,18}", found[0][:20_000])] if found else []
