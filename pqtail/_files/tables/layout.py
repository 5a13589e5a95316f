"""Decides which column of a table holds the values, and which says how often each occurs.

A column is taken on evidence: the user's word, its heading, or a pattern that its numbers would
hardly show by chance. Where the evidence is thin the layout carries a doubt, and where there is
none the user is asked.
"""

import re
from itertools import pairwise, permutations
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._files.reading import Request
from pqtail._files.tables import evidence
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.evidence import NAME_THEM, Floats
from pqtail._files.tables.pooling import skip_blanks
from pqtail._files.tables.roles import MASSES, Role, is_plain_mass, role_of, terms, weighs_bytes
from pqtail._files.text.cells import is_range
from pqtail._model.checks import brief
from pqtail._model.units import SIZE, TIME

_VALUES = (Role.SIZE, Role.DURATION, Role.VALUE)
_SEARCHED = 12  # Patterns are looked for among this many columns.
_LOWS, _HIGHS = {"low", "lower", "from", "min", "start", "left"}, {"high", "upper", "to", "max"}
_STATISTICS = {"min", "max", "mean", "avg", "average", "median", "std", "stddev", "p50", "p99"}
_SIZE_COUNTER = r"(?i)\d[ _]?to[ _]?\d|\d[ _]?(octets|bytes)|size_\d"
_ADDRESS = r"(\d+\.){3}\d+([:.]\d+)?|[\da-fA-F]*(:[\da-fA-F]*){2,}|\d+([-/.]\d+){2}"


class Layout(NamedTuple):
    """The positions of the values, of their mass, and of the lower ends if they are ranges.

    ``role`` is that of the mass, or None if its numbers have to show it.
    """

    values: int
    mass: int | None = None
    role: Role | None = None
    lows: int | None = None
    doubts: tuple[str, ...] = ()


def find_layout(table: DataFile, request: Request, text: str) -> Layout:
    """Return the layout of a table, whose ``text`` may show what wrote it."""
    return _Survey(table, request, text).layout()


class _Survey:
    def __init__(self, table: DataFile, request: Request, text: str) -> None:
        self.table, self.request, self.text = table, request, text
        self.roles = {i: role_of(table.heading(i)) for i in (*range(table.width), *table.numeric)}
        self.chosen = None if request.column is None else table.find(request.column)
        self.others = [i for i in table.numeric if i != self.chosen]
        self.doubts: list[str] = []

    def layout(self) -> Layout:
        mass, role = self._named_mass()
        search = mass is None and self.request.counts is not False
        if search:
            mass, role = self._headed_mass()
        if self.chosen is None:
            self._check_unread(mass)
        if mass is not None:
            found = self._beside(mass, role)
        else:
            pattern = self._by_pattern() if search else None
            found = pattern or Layout(self._values(self._without_index(self.others)))
            if not pattern:
                skip_blanks(self.table, found.values, self.request.selection.blanks)
            if search and not pattern:
                found = self._with_loose_mass(found.values)
        if found.values == found.mass:
            raise ModelError(f"the column {self.table.label(found.values)} is named twice")
        return found._replace(doubts=(*found.doubts, *self.doubts))

    def _numbers(self, *indices: int) -> dict[int, Floats]:
        return {i: x.values for i, x in self.table.readable(*indices[:_SEARCHED]).items()}

    def _named_mass(self) -> tuple[int | None, Role | None]:
        counts, cumulative = self.request.counts, self.request.cumulative
        if cumulative is not None:
            return self.table.find(cumulative, "cumulative"), Role.CUMULATIVE
        if counts is None or counts is False:
            return None, None
        return self.table.find(counts, "counts"), Role.COUNT

    def _headed_mass(self) -> tuple[int | None, Role | None]:
        """Return the column whose heading leaves no doubt that it is the mass."""
        table = self.table
        narrow = len(table.numeric) <= 2
        if (bounds := table.headed("le")) and self.chosen in (None, bounds[0]):
            self.chosen = bounds[0]  # A query's export heads the count of each bucket "Value".
            rest = [i for i in table.numeric if i != self.chosen]
            rest = rest if narrow else [i for i in rest if self.roles[i] is Role.VALUE]
            if len(rest) == 1 and self.roles[rest[0]] not in MASSES:
                return rest[0], Role.COUNT
        # One that lacks its numbers is still the mass: it must not leave the values as samples.
        headed = [
            i
            for i, role in self.roles.items()
            if role in MASSES and i != self.chosen and table.width > 1
            if i in table.numeric or table.width == 2 or self._is_spoilt_mass(i)
            if narrow or is_plain_mass(table.heading(i))
        ]
        headed.sort(key=lambda i: (weighs_bytes(table.heading(i)), i not in table.numeric))
        if not headed:
            if Role.SURVIVAL in self.roles.values():
                raise ModelError(
                    "a table of P(X > x) is not read; give the cumulative share, 1 minus it"
                )
            return None, None
        rank = weighs_bytes(table.heading(headed[0])), headed[0] in table.numeric
        best = [i for i in headed if (weighs_bytes(table.heading(i)), i in table.numeric) == rank]
        role = next(role for role in MASSES if any(self.roles[i] is role for i in best))
        alike = [i for i in best if self.roles[i] is role]
        self._doubt_rivals(alike[0], alike)
        return alike[0], role

    def _is_spoilt_mass(self, index: int) -> bool:
        digits = any(re.search(r"\d", row.cell(index)) for row in self.table.head)
        return digits and is_plain_mass(self.table.heading(index))

    def _doubt_rivals(self, mass: int, alike: list[int]) -> None:
        table = self.table
        rivals = [i for i in alike if i != mass and not weighs_bytes(table.heading(i))]
        if rivals or weighs_bytes(table.heading(mass)):
            why = f"and not {table.label(rivals[0])}" if rivals else "though it may count bytes"
            self.doubts.append(
                f"the column {table.label(mass)} was taken to count the jobs, {why}; "
                "set counts or cumulative to the column that does"
            )

    def _check_unread(self, mass: int | None) -> None:
        """Refuse to pass over a column that looks like the values but could not be read."""
        table = self.table
        usable = [i for i in table.numeric if i != mass]
        named = any(self.roles[i] in _VALUES for i in usable)
        tallies = all(self.roles[i] in (*MASSES, Role.THINGS) for i in usable)
        for i in range(table.width):
            rows = [row for row in table.head if row.cell(i)]
            if i in table.numeric or i in table.clocks or i == mass:
                continue
            if not rows and (named or not table.heading(i)):
                continue
            cells = [row.cell(i) for row in rows]
            if len(_STATISTICS.intersection(cell.casefold() for cell in cells)) > 1:
                raise ModelError("the rows are summary statistics; export the samples themselves")
            counters = sum(bool(re.search(_SIZE_COUNTER, cell)) for cell in cells)
            if table.width == 2 and 2 * counters > len(cells):
                raise ModelError(
                    f"rows such as {brief(cells[0])} are counters of sizes; write them as "
                    "'65-127,100', below the header 'size,count'"
                )
            digits = [x for x in cells if re.search(r"\d", x) and not re.fullmatch(_ADDRESS, x)]
            numerals = 2 * sum(bool(re.match(r"\W{0,3}\d", x)) for x in digits) > len(cells)
            rival = self.roles[i] in _VALUES and digits
            emptied = not rows and (self.roles[i] in _VALUES or table.width == 2)
            if (tallies and rows) or rival or emptied or (numerals and not named):
                try:
                    table.read(i)
                except ModelError as error:
                    raise ModelError(
                        f"{error}, in the column {table.label(i)}; correct it, or if the values "
                        "are in another column, set column"
                    ) from None
            if 2 * len(digits) > len(cells) and not named and not table.header:
                self.doubts.append(
                    f"the column with {brief(digits[0])} was passed over, and the numbers beside "
                    "it may only be counts; set column if they are the values"
                )

    def _beside(self, mass: int, role: Role | None) -> Layout:
        """Return the layout around a known mass."""
        left = [i for i in self.table.numeric if i != mass]
        left = [i for i in left if self.roles[i] not in (*MASSES, Role.SURVIVAL)] or left
        if self.chosen is not None:
            return Layout(self.chosen, mass, role)
        if len(left) > 1:
            numbers = self._numbers(mass, *left)
            if edges := self._edges(left, numbers):
                return Layout(edges[1], mass, role, edges[0])
            pairs = permutations(numbers.keys() - {mass}, 2) if mass in numbers else ()
            for value, total in pairs:
                if evidence.is_product(numbers[total], numbers[value], numbers[mass]):
                    return Layout(value, mass, role)
            varied = [i for i in left if i not in numbers or (numbers[i] != numbers[i][0]).any()]
            left = self._without_index(varied or left)
        values = self._values(left)
        if self.roles[values] is Role.STAMP:
            raise ModelError(
                f"the column {self.table.label(values)} holds timestamps, so this is a series "
                "over time, and not a distribution; set column if they are the values"
            )
        return Layout(values, mass, role)

    def _edges(self, left: list[int], numbers: dict[int, Floats]) -> tuple[int, int] | None:
        """Return two columns that hold the lower and the upper ends of ranges."""
        for low, high in pairwise(i for i in left if i in numbers):
            names = [set(terms(self.table.heading(i))) for i in (low, high)]
            headed = names[0] & _LOWS and names[1] & (_HIGHS | {"end", "right"})
            many = numbers[low].size > 2
            if headed or (many and evidence.are_edges(numbers[low], numbers[high])):
                return low, high
        return None

    def _without_index(self, columns: list[int]) -> list[int]:
        if len(columns) < 2 or not self.table.header or self.chosen is not None:
            return columns
        maybe = [i for i in columns if self.roles[i] is Role.INDEX or not self.table.heading(i)]
        indices = [i for i, numbers in self._numbers(*maybe).items() if evidence.is_index(numbers)]
        return [i for i in columns if i not in indices] or columns

    def _values(self, columns: list[int]) -> int:
        """Return the one column, of several, that is headed as the values."""
        if self.chosen is not None:
            return self.chosen
        if len(columns) == 1:
            if self.roles[columns[0]] in MASSES:
                self.doubts.append(
                    f"the column {self.table.label(columns[0])} was read as the values, though "
                    "its heading says how often they occur; set column to confirm that"
                )
            return columns[0]
        if not columns:
            raise ModelError("found no column of sizes or durations")
        sizes, durations, values = (
            [i for i in columns if self.roles[i] is role]
            for role in (Role.SIZE, Role.DURATION, Role.VALUE)
        )
        kind = self.request.kind
        found = values + (durations if kind == TIME else sizes)
        found = found or ([] if kind == SIZE else durations)
        if len(found) != 1:
            raise self.table.choose(
                "values", ", and counts or cumulative to any that says how often they occur"
            )
        if kind is None and durations and found != durations:
            self.doubts.append(
                f"the column {self.table.label(found[0])} was read, and not "
                f"{self.table.label(durations[0])}; set column to say which is meant"
            )
        return found[0]

    def _by_pattern(self) -> Layout | None:
        """Return a layout that shows in the numbers, if no column was named."""
        table = self.table
        columns = self._without_index(self.others)
        if self.chosen is not None or len(columns) < 2:
            return None
        if len(columns) == 2:
            return self._pair(*columns) if table.header else self._unheaded_pair(*columns)
        loose = [i for i in columns if self.roles[i] in (*MASSES, Role.THINGS)]
        if table.header and not loose and any(self.roles[i] for i in columns):
            return None
        numbers = self._numbers(*columns)
        for mass in (i for i in loose if i in numbers):
            for value, total in permutations(numbers.keys() - {mass}, 2):
                if evidence.is_product(numbers[total], numbers[value], numbers[mass]):
                    return Layout(value, mass, Role.COUNT)
        last = columns[-1]
        if last in numbers and not self.roles[last] and evidence.is_cumulative(numbers[last]):
            return self._beside(last, Role.CUMULATIVE)
        edges = self._edges(columns[:2], numbers)
        if edges and (len(columns) == 3 or loose):
            mass = (loose or [last])[0]
            role = Role.COUNT if self.roles[mass] in (Role.COUNT, Role.THINGS) else None
            return Layout(edges[1], mass, role, edges[0])
        return None

    def _pair(self, first: int, second: int) -> Layout | None:
        """Two headed columns, of which neither is plainly the mass."""
        for ranges, other in ((first, second), (second, first)):
            if self.roles[other] in (None, Role.VALUE) and self._has_ranges(ranges):
                return Layout(ranges, other)
        if self.roles[second] is Role.THINGS:
            return self._beside(second, Role.COUNT)
        timed = second in self.table.headed("time")
        if timed or self.roles[second] is not None or self.roles[first] is Role.THINGS:
            return None
        return Layout(first, second)

    def _has_ranges(self, index: int) -> bool:
        return any(is_range(row.cell(index)) for row in self.table.head)

    def _unheaded_pair(self, first: int, second: int) -> Layout:
        one, other = self.table.read(first, second)
        if one.lows is not None or one.unit:
            return Layout(first, second)
        if other.lows is not None or other.unit not in ("", "%"):
            raise ModelError(f"the values seem to be in the second column; {NAME_THEM}")
        a, b = one.values, other.values
        if evidence.is_tally(self.text) and evidence.is_distinct(b):
            if not evidence.rises(a):
                return Layout(second, first, Role.COUNT)
            if not evidence.is_cumulative(b) and evidence.is_whole(b):
                return Layout(first, second, doubts=(_or_else("the output of uniq -c"),))
        if evidence.is_cumulative(b) or not evidence.is_whole(b):
            if evidence.is_cumulative(a) and evidence.never_falls(b) and b[-1] not in (1, 100):
                raise ModelError(f"the first column may be the cumulative one; {NAME_THEM}")
            return Layout(first, second)
        if evidence.is_trace(a, b):
            raise ModelError(
                f"the columns look like the times and lengths of packets; set column={second} to "
                f"read the lengths, or counts={second} if they are values and their counts"
            )
        doubt = evidence.doubt_of_counts(a, b)
        return Layout(first, second, doubts=(_or_else(doubt),) if doubt else ())

    def _with_loose_mass(self, index: int) -> Layout:
        """Look for the mass of known values among columns whose headings leave it open."""
        table = self.table
        others = [i for i in table.numeric if i != index]
        headed = [i for i in others if self.roles[i] in (*MASSES, Role.THINGS)]
        headed.sort(key=lambda i: weighs_bytes(table.heading(i)))
        (column,) = table.read(index)
        values = column.values
        ordered = values.size > 1 and evidence.never_falls(values)
        listed = values.size > 1 and evidence.is_distinct(values)
        if not headed and not ordered and not listed:
            return Layout(index)
        numbers = self._numbers(*headed, *(i for i in others if i not in headed))
        open_ = [i for i in numbers if self._is_unnamed(i) and not evidence.is_index(numbers[i])]
        for i in (i for i in (*headed, *open_) if i in numbers):
            rest = (total for j, total in numbers.items() if j != i)
            product = any(evidence.is_product(total, values, numbers[i]) for total in rest)
            if product and not self.roles[i] and evidence.is_whole(numbers[i]):
                return Layout(index, i, Role.COUNT)
            if self.roles[i] in (Role.COUNT, Role.THINGS):
                fits = ordered or evidence.never_falls(numbers[i][::-1]) or column.lows is not None
                if product or (listed and fits and not evidence.is_index(numbers[i])):
                    self._doubt_rivals(i, [j for j in headed if self.roles[j] is self.roles[i]])
                    return Layout(index, i, Role.COUNT)
            elif ordered and evidence.is_cumulative(numbers[i]):
                return Layout(index, i, Role.CUMULATIVE)
            elif (
                listed
                and evidence.are_shares(numbers[i])
                and (self.roles[i] or not evidence.is_whole(numbers[i]))
            ):
                return Layout(index, i, Role.COUNT)
        return self._unproved(index, headed, {i: numbers[i] for i in open_})

    def _is_unnamed(self, index: int) -> bool:
        """Say whether a heading leaves it open what its column holds."""
        timed = "time" in terms(self.table.heading(index))
        return not (self.roles[index] or timed or self.table.unit(index))

    def _unproved(self, index: int, headed: list[int], unknown: dict[int, Floats]) -> Layout:
        """Settle for samples, and warn of a column that could be their counts."""
        table = self.table
        values = table.read(index)[0].values
        suspects = [i for i in headed if self.roles[i] is not Role.SHARE]
        if suspects and self.chosen is None and self.roles[suspects[0]] is not Role.THINGS:
            doubt = (
                f"the column {table.label(suspects[0])} was taken to count the jobs; "
                "set counts to it to confirm that, or to false if each row is one job"
            )
            return Layout(index, suspects[0], self.roles[suspects[0]], doubts=(doubt,))
        whole = [i for i, x in unknown.items() if evidence.is_whole(x) and (x >= 0).all()]
        if not table.header and len(table.numeric) == 2 and whole and evidence.is_distinct(values):
            counts = unknown[whole[0]]
            tally = whole[0] < index and evidence.is_tally(self.text)
            if tally or (whole[0] > index and not evidence.doubt_of_counts(values, counts)):
                return Layout(index, whole[0], Role.COUNT)
            suspects += [] if evidence.rises(counts) and not evidence.rises(values) else whole
        elif values.size > 2 and evidence.rises(values):
            suspects += [i for i, x in unknown.items() if i in whole or evidence.never_falls(x)]
        if not suspects:
            return Layout(index)
        doubt = (
            f"each row was taken as one job, though the column {table.label(suspects[0])} may "
            "count them; set counts or cumulative to it, or counts to false"
        )
        return Layout(index, doubts=(doubt,))


def _or_else(reading: str) -> str:
    return (
        f"two unheaded columns were read as values and their counts, but could be {reading}; "
        f"{NAME_THEM}, or counts to false for samples"
    )
