"""What the numbers of a column show about it, where no heading says."""

import re

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.tables.columns import Column
from pqtail._files.tables.roles import Role

Floats = NDArray[np.float64]

NAME_THEM = "set column to the values, and counts or cumulative to how often they occur"

_SHORTEST_PACKET = 28
_EPOCH = 1e9


def is_whole(numbers: Floats) -> bool:
    """Say whether all are whole numbers."""
    return bool((np.floor(numbers) == numbers).all())


def is_distinct(numbers: Floats) -> bool:
    """Say whether no number comes twice."""
    return np.unique(numbers).size == numbers.size


def rises(numbers: Floats) -> bool:
    """Say whether each is above the one before."""
    return bool((numbers[1:] > numbers[:-1]).all())


def never_falls(numbers: Floats) -> bool:
    """Say whether each is at least the one before."""
    return bool((numbers[1:] >= numbers[:-1]).all())


def is_index(numbers: Floats) -> bool:
    """Say whether these number the rows, from 0 or 1."""
    return numbers[0] in (0, 1) and np.array_equal(numbers, numbers[0] + np.arange(numbers.size))


def is_cumulative(numbers: Floats) -> bool:
    """Say whether these climb to 1 or 100."""
    return never_falls(numbers) and numbers[0] < numbers[-1] and _ends_whole(numbers)


def are_shares(numbers: Floats) -> bool:
    """Say whether these sum to 1 or 100, but for rounding."""
    total = float(np.abs(numbers).clip(max=1000).sum())
    return near(total, 1, 1.5e-3) or near(total, 100, 1.5e-3)


def is_product(total: Floats, values: Floats, counts: Floats) -> bool:
    """Say whether a column is each value times its count, as bytes are of sizes and packets."""
    with np.errstate(all="ignore"):
        return bool((counts != 1).any() and np.allclose(total, values * counts, rtol=1e-3, atol=0))


def are_edges(low: Floats, high: Floats) -> bool:
    """Say whether each row's range starts where the last one ended, or at the next whole number."""
    gaps = low[1:] - high[:-1] if np.isfinite([low[1:], high[:-1]]).all() else np.array([-1])
    return bool((low <= high).all() and (low < high).any() and np.isin(gaps, (0, 1)).all())


def is_trace(times: Floats, lengths: Floats) -> bool:
    """Say whether two columns look like the times and the lengths of packets."""
    if not (never_falls(times) and np.isfinite(times).all() and _like_lengths(lengths)):
        return False
    fine = not np.allclose(times.clip(-_EPOCH, _EPOCH).round(4), times, rtol=0, atol=1e-8)
    return bool(times[0] > _EPOCH or (fine and not _is_grid(times)))


def is_tally(text: str) -> bool:
    """Say whether every line is as ``uniq -c`` writes it: a count of width 7 or 4, and a value."""
    rows = [line for line in text[:20_000].split("\n")[:200] if line.strip()]
    found = [re.fullmatch(r"( *[1-9]\d*) \S+ *", row) for row in rows]
    counts = [each[1] for each in found if each]
    widths = {len(count) for count in counts if count[0] == " "}
    return len(counts) == len(rows) and widths in ({7}, {4})


def doubt_of_counts(values: Floats, counts: Floats) -> str | None:
    """Return what else two unheaded columns could well be, besides values and their counts."""
    if not rises(values):
        by_frequency = never_falls(counts[::-1]) and not never_falls(values[::-1])
        return None if by_frequency and values.size > 2 else "counts and then values"
    if rises(counts) and (counts.size > 2 or _like_lengths(counts)):
        return "counts and then values, or values and a running count"
    if values.size > 2 and is_index(values) and counts.all():
        return "row numbers and samples"
    repeats = np.unique(counts).size <= 0.75 * counts.size
    irregular = not is_whole(values) and not _is_grid(values)
    long = any(float(f"{value:.3g}") != value for value in values[:200])
    if values[0] > _EPOCH or (irregular and long):
        return "times and samples"
    return "times and lengths" if _like_lengths(counts) and (repeats or irregular) else None


def infer_role(values: Column, masses: Column, *, counts_possible: bool) -> Role:
    """Tell a cumulative column from counts or shares by its numbers, or refuse to guess."""
    mass = masses.values
    rising = never_falls(mass) and (mass[0] < mass[-1] or mass.size == 1)
    advice = "if these are counts, head the columns 'value' and 'count', or set counts"
    if rising and _ends_whole(mass):
        return Role.CUMULATIVE
    if not are_shares(mass) or (rising and mass[0] == 0):
        fractional = not is_whole(mass)
        # A few counts may rise by chance. Many do not, and a table of counts seldom opens with 0.
        if rising and (fractional or not counts_possible or mass[0] == 0 or mass.size > 4):
            whole = 1 if mass[-1] < 1 else 100
            cause = f"the distribution is incomplete: it stops at {mass[-1]:.12g} of {whole}"
            if mass[-1] > 100:
                cause = "the column only rises; if it is a running count, set cumulative"
            raise ModelError(f"line {masses.lines[-1]}: {cause}; {advice}")
        if _ends_whole(mass) and mass[-1] == mass.max():
            masses.refuse(masses.falls(), f"is below the cumulative entry before it; {advice}")
        if fractional or not counts_possible:
            raise ModelError(
                f"lines {masses.lines[0]} to {masses.lines[-1]}: the shares sum to "
                f"{mass.sum():.6g}, not to 1 or 100, and are not cumulative; set column to read "
                f"one column as samples, or {advice}"
            )
    if counts_possible:
        repeated = np.ones(mass.size, dtype=bool)
        repeated[np.unique(values.values, return_index=True)[1]] = False
        values.refuse(
            repeated, f"comes twice; set column to read one column as samples, or {advice}"
        )
    return Role.COUNT


def near(value: float, target: float, tolerance: float) -> bool:
    """Say whether a value is within a relative tolerance of a target."""
    return abs(value - target) <= tolerance * target


def _ends_whole(numbers: Floats) -> bool:
    return near(numbers[-1], 1, 1e-9) or near(numbers[-1], 100, 1e-9)


def _like_lengths(numbers: Floats) -> bool:
    return is_whole(numbers) and _SHORTEST_PACKET <= numbers.min() <= numbers.max() < 2**18


def _is_grid(values: Floats) -> bool:
    """Say whether values are spaced as bins are: evenly, by a factor, or at round numbers."""
    if all(f"{value:e}"[:8].rstrip("0.") in ("", "1", "2", "2.5", "5", "7.5") for value in values):
        return True
    with np.errstate(all="ignore"):
        spacings = np.diff(values), np.diff(np.log(values[values > 0]))
        return any(x.size > 1 and np.allclose(x, x[0], rtol=0.01, atol=0) for x in spacings)
