"""Keeps the rows that are meant, and notices those that should not be pooled with the others."""

import re
from collections import Counter
from itertools import islice

from pqtail._errors import ModelError
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.roles import Role, role_of, terms
from pqtail._files.text.directions import Directions
from pqtail._files.text.selection import Selection, matches
from pqtail._files.text.sheet import Row, is_blank
from pqtail._model.checks import brief

_SOURCES = ("source", "src", "ip.src", "ipv6.src", "eth.src", "src ip", "source ip")
_TARGETS = ("destination", "dst", "ip.dst", "ipv6.dst", "eth.dst", "dst ip", "destination ip")
_SERIES = ("series", "legend", "target", "_measurement", "__name__", "direction", "interface")
_FAILED = r"(?i)ko|nok|[45]\d\d|0+|.*\b(fail\w*|err(or)?|timeout|timed out|non http)\b.*"
#: Headings, the cells that show a failure there, and a value that does not.
_OUTCOMES = (
    (("success", "ok", "expected_response", "succeeded"), r"(?i)false|0|no|n"),
    (("status", "status code", "http status", "responseCode", "response code", "code"), _FAILED),
    (("result", "outcome", "state"), _FAILED.replace("|0+", "")),
    (("failed", "error", "exception"), r"(?i)(?!(false|0|no|none|null|-|)$).*"),
)
#: Under this share of failures is of no account. Series are sought in so many rows.
_LEAST_FAILED, _LOOKED_AT, _MOST_SERIES = 0.01, 200_000, 500


def chosen_rows(text: str, selection: Selection, *, column_given: bool) -> DataFile:
    """The table, with only the rows that ``where`` and ``direction`` leave."""
    table = DataFile(text, column_given=column_given)
    for column, values in selection.where.items():
        index = table.find(column, "where")
        table.settled.add(index)
        seen = ", ".join(map(brief, islice(dict.fromkeys(x.cell(index) for x in table.head), 8)))
        if not table.keep(lambda row, i=index, wanted=values: matches(row.cell(i), wanted)):  # type: ignore[misc]
            raise ModelError(
                f"no row has {' or '.join(map(brief, values))} in the column "
                f"{table.label(index)}; it holds {seen}"
            )
    table.doubts += _directions(table, selection)
    return table


def _directions(table: DataFile, selection: Selection) -> list[str]:
    columns = [(table.headed(a), table.headed(b)) for a, b in zip(_SOURCES, _TARGETS, strict=True)]
    if not (
        pairs := [(sources[0], targets[0]) for sources, targets in columns if sources and targets]
    ):
        selection.forbid("a table with no columns of sources and destinations", "direction")
        return []
    directions = Directions(selection.direction)

    def keeps(row: Row) -> bool:
        return directions.keeps("", [(row.cell(a).lower(), row.cell(b).lower()) for a, b in pairs])

    for row in table.rows():
        if not directions.looks:
            break
        keeps(row)
    doubts = directions.doubts()
    if directions.chooses:
        table.keep(keeps)
    table.settled.update(index for pair in pairs for index in pair)
    return doubts


def skip_blanks(table: DataFile, index: int, rule: str | None) -> None:
    """Leave out the rows that have no value there, if the rest of such a row is still data."""
    if rule == "refuse" or table.readable(index) or not (rule or len(table.header) > 1):
        return
    if not (count := sum(is_blank(row.cell(index)) for row in table.rows())):
        return
    if not table.keep(lambda row: not is_blank(row.cell(index))):
        raise ModelError(f"the column {table.label(index)} is empty")
    if rule is None:
        table.doubts.append(
            f"{count:,} row{' has' if count == 1 else 's have'} no value in the column "
            f"{table.label(index)}, and {'is' if count == 1 else 'are'} left out; set blanks to "
            "'skip' to confirm that, or to 'refuse'"
        )


def pooled(table: DataFile, measured: int | None) -> list[str]:
    """All its doubts. A failure is still an arrival, and matters only to a ``measured`` column."""
    failures = [] if measured is None else _failures(table, measured)
    return [*table.doubts, *failures, *_series(table)]


def _failures(table: DataFile, measured: int) -> list[str]:
    found = [(i, failed) for names, failed in _OUTCOMES for i in table.headed(*names)]
    if not found or any(i in table.settled or i == measured for i, _ in found):
        return []
    tallies: list[Counter[str]] = [Counter() for _ in found]
    for row in table.rows():
        for (index, _), tally in zip(found, tallies, strict=True):
            tally[row.cell(index)[:200]] += 1
    for (index, failed), tally in zip(found, tallies, strict=True):
        good = Counter({cell: n for cell, n in tally.items() if not re.fullmatch(failed, cell)})
        if good and (bad := tally.total() - good.total()) >= _LEAST_FAILED * tally.total():
            usual, name = good.most_common(1)[0][0], table.heading(index)
            return [
                f"{bad:,} of {tally.total():,} rows are failed requests, which are seldom like the "
                f"others; set where to {brief(f'{name}={usual}')} to leave them out, or to "
                f"{brief(f'{name}=*')} to keep them"
            ]
    return []


def _series(table: DataFile) -> list[str]:
    """They are headed so; or each is sampled at the same times as the others."""
    numbers = {*table.numeric, *table.clocks}
    stamps = table.clocks + [i for i in table.numeric if _is_stamp(table.heading(i))]
    headed = table.headed(*_SERIES)
    labels = headed + [i for i in range(len(table.header)) if stamps and i not in numbers]
    if not (labels := [i for i in dict.fromkeys(labels) if i not in table.settled][:8]):
        return []
    rows = list(islice(table.rows(), _LOOKED_AT))
    for index in labels:
        names = list(dict.fromkeys(row.cell(index) for row in rows))
        if not 1 < len(names) <= min(_MOST_SERIES, len(rows) // 2):
            continue
        if index not in headed:
            times = Counter(row.cell(stamps[0]) for row in rows)
            once = len({(row.cell(index), row.cell(stamps[0])) for row in rows}) == len(rows)
            if not (once and len(rows) >= 0.8 * len(names) * len(times)):
                continue
        name = table.heading(index)
        return [
            f"the rows are of {len(names)} series, {', '.join(map(brief, names[:4]))}, which were "
            f"pooled; set where to one, as in {brief(f'{name}={names[0]}')}, or to "
            f"{brief(f'{name}=*')} to keep them all"
        ]
    return []


def _is_stamp(heading: str) -> bool:
    role = role_of(heading)
    return role is Role.STAMP or (role is None and "time" in terms(heading))
