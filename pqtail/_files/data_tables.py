"""Decides what a table of numbers is: samples, counts of values, or a cumulative table."""

import re
from dataclasses import replace

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.columns import Column, DataFile
from pqtail._files.cumulative import Cumulative, Reading
from pqtail._files.sheet import words
from pqtail._model import Discrete, Empirical
from pqtail._model.numerals import split_numeral, to_float

# What a heading says of its column. Shares may or may not be cumulative.
_RUNNING_COUNT, _CUMULATIVE, _COUNT, _SHARE = "running count", "cumulative", "count", "share"
_COUNTS = ("count", "counts", "frequency", "freq", "occurrences", "weight", "weights")
_LOOSE_COUNTS = ("n", "number", "packets", "frames", "requests", "jobs", "flows")
_CUMULATIVES = ("cdf", "ecdf", "cum", "cumul", "cumulative", "percentile", "quantile")
_SHARES = ("p", "prob", "probs", "probability", "pmf", "share", "fraction", "percent", "pct", "%")
_SIZES = ("length", "len", "size", "bytes")


def read_table(text: str, column: object) -> Reading | Cumulative:
    """Return the law of a table, or for a cumulative one what is needed to interpolate it."""
    table = DataFile(text, column_given=column is not None)
    roles = {i: _role(table.header[i]) for i in table.numeric if table.header}
    chosen = None if column is None else table.find(column)
    mass = _mass_column(table, roles, chosen)
    index = _value_column(table, roles, mass) if chosen is None else chosen
    stated = table.stated_mean()
    if stated is None:
        stated = _footer(text, "mean")
    if mass is None:
        return _checked(_samples(table, index), stated)
    values, masses = table.read(index, mass)
    masses.refuse(~np.isfinite(masses.values) | (masses.values < 0), "is not a count or a share")
    role = roles.get(mass) or _SHARE
    if role == _SHARE:
        role = _infer_role(values, masses, counts_possible=not roles.get(mass))
        if role == _COUNT and table.header and not roles.get(mass):
            raise table.choose("values")  # As likely two measurements as values and counts.
    if role == _COUNT:
        return _checked(_counts(values, masses), stated)
    result = replace(_cumulative(text, table, values, masses, role), stated_mean=stated)
    return replace(result, from_zero=bool(table.header) and words(table.header[index]) == ["le"])


def _role(heading: str) -> str | None:
    found = set(words(heading))
    if found.intersection(("ccdf", "survival", "complementary")):
        raise ModelError("a table of P(X > x) is not read; give the cumulative share, 1 minus it")
    cumulative = found.intersection(_CUMULATIVES) and "1" not in found
    if "totalcount" in found or (cumulative and found.intersection(_COUNTS + _LOOSE_COUNTS)):
        return _RUNNING_COUNT
    if cumulative:
        return _CUMULATIVE
    if found.intersection(_SHARES):
        return _SHARE
    return _COUNT if found.intersection(_COUNTS) else None


def _mass_column(table: DataFile, roles: dict[int, str | None], chosen: int | None) -> int | None:
    """Return the column that says how often each value occurs, or None for raw samples."""
    others = [i for i in table.numeric if i != chosen]
    if len(table.numeric) == 1:
        # A column headed "count" that lacks its numbers must not leave the values as samples.
        rest = (i for i in range(len(table.header)) if i not in (chosen, *table.numeric))
        return next((i for i in rest if len(table.header) == 2 and _role(table.header[i])), None)
    if chosen is not None and len(others) > 1:
        # In a wide export, "Hop count" or "CPU %" is just one more measurement.
        plain = (*_COUNTS, *_CUMULATIVES, "totalcount", "probability")
        others = [i for i in others if roles.get(i) and words(table.header[i])[0] in plain]
    for role in (_RUNNING_COUNT, _COUNT, _CUMULATIVE, _SHARE):
        if found := [i for i in others if roles.get(i) == role]:
            return found[0]
    if chosen is not None or len(table.numeric) != 2:
        return None
    if table.header:
        heading = words(table.header[others[1]])
        if heading and heading[0] in _LOOSE_COUNTS and not set(heading).intersection(_SIZES):
            roles[others[1]] = _COUNT
        elif set(heading).intersection(_SIZES):
            return None
    return others[1]


def _value_column(table: DataFile, roles: dict[int, str | None], mass: int | None) -> int:
    left = [i for i in table.numeric if i != mass and not (mass is not None and roles.get(i))]
    if len(left) > 1 and table.header:
        names = ("value", *_SIZES)
        left = [i for i in left if set(words(table.header[i])).intersection(names)]
    if len(left) != 1:
        raise table.choose("values")
    return left[0]


def _infer_role(values: Column, masses: Column, *, counts_possible: bool) -> str:
    """Tell a cumulative column from counts or shares by its numbers, or refuse to guess."""
    mass = masses.values
    rising = not masses.falls().any() and (mass[0] < mass[-1] or mass.size == 1)
    ends_whole = _near(mass[-1], 1, 1e-9) or _near(mass[-1], 100, 1e-9)
    sums_whole = _near(mass.sum(), 1, 1.5e-3) or _near(mass.sum(), 100, 1.5e-3)
    fractional = bool((mass % 1).any())
    advice = "if these are counts, head the columns 'value' and 'count'"
    if rising and ends_whole:
        return _CUMULATIVE
    if not sums_whole or (rising and mass[0] == 0):
        # A few counts may rise by chance. Many do not, and a table of counts seldom opens with 0.
        if rising and (fractional or not counts_possible or mass[0] == 0 or mass.size > 4):
            whole = 1 if mass[-1] < 1 else 100
            cause = f"the distribution is incomplete: it stops at {mass[-1]:.12g} of {whole}"
            if mass[-1] > 100:
                cause = "the column only rises; if it is cumulative, head it 'cumulative count'"
            raise ModelError(f"line {masses.lines[-1]}: {cause}; {advice}")
        if ends_whole and mass[-1] == mass.max():
            masses.refuse(masses.falls(), f"is below the cumulative entry before it; {advice}")
        if fractional or not counts_possible:
            raise ModelError(
                f"lines {masses.lines[0]} to {masses.lines[-1]}: the shares sum to "
                f"{mass.sum():.6g}, not to 1 or 100, and are not cumulative; {advice}"
            )
    if counts_possible:
        repeated = np.ones(mass.size, dtype=bool)
        repeated[np.unique(values.values, return_index=True)[1]] = False
        values.refuse(
            repeated, f"comes twice; set column to read one column as samples, or {advice}"
        )
    return _COUNT


def _samples(table: DataFile, index: int) -> Reading:
    (samples,) = table.read(index)
    _check_values(samples)
    law = Empirical(samples=samples.values)
    source = f" in column {table.label(index)}" if table.header or len(table.numeric) > 1 else ""
    return Reading(law, f"{samples.values.size:,} samples{source}, mean {law.mean:.7g}")


def _counts(values: Column, counts: Column) -> Reading:
    _check_values(values)
    if not 0 < counts.values.max() < 1e100:
        raise ModelError("the counts must not all be 0, and must be under 1e100")
    seen = counts.values > 0
    law = Discrete(values=values.values[seen], probs=counts.values[seen] / counts.values.sum())
    return Reading(law, f"{seen.sum():,} values with their frequencies, mean {law.mean:.7g}")


def _cumulative(text: str, table: DataFile, values: Column, mass: Column, role: str) -> Cumulative:
    if role == _CUMULATIVE:
        total = 1 if mass.values.max() <= 1 + 1e-9 else 100
        return Cumulative(
            values, mass, total, f"cumulative table in {'percent' if total > 1 else 'fractions'}"
        )
    # HdrHistogram's counts are exact where its percentiles are rounded, but only the
    # percentiles and the footer show that the table is whole.
    count = _footer(text, "total count") or float(mass.values[-1])
    for i in table.numeric:
        if words(table.header[i]) == ["percentile"]:
            (shares,) = table.read(i)
            if shares.values[-1] not in (1, 100):
                raise ModelError(
                    f"line {shares.lines[-1]}: the distribution is incomplete: it stops at the "
                    f"percentile {shares.values[-1]:.12g}"
                )
    return Cumulative(values, mass, count, f"cumulative table of {count:,.0f} values")


def _checked(reading: Reading, stated: float | None) -> Reading:
    if stated is not None and not _near(reading.law.mean, stated, 0.02):
        raise ModelError(
            f"the file states a mean of {stated:.7g}, but holds {reading.note}; "
            "it may be cut short, or mix units"
        )
    return reading


def _check_values(values: Column) -> None:
    values.refuse(~np.isfinite(values.values) | (values.values < 0), "is not a size or a time")


def _footer(text: str, name: str) -> float | None:
    """Return the number in a comment such as ``#[Mean = 25.048, ...]`` or ``# mean: 25``."""
    found = re.search(rf'(?im)^[ \t"]*+#(?:[^\n]{{0,80}}[\[,])?[ \t]*+{name}[ \t]*+[=:](.*)', text)
    parts = found and split_numeral(found[1].strip()[:100])
    if not parts:
        return None
    numeral = parts[0].rstrip(",.")
    return to_float(numeral, "," if "," in numeral else ".")


def _near(value: float, target: float, tolerance: float) -> bool:
    return abs(value - target) <= tolerance * target
