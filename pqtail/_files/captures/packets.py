"""Captured packets, in whichever file they came: their lengths as a law, and their times."""

from array import array
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.reading import Amounts, FoundLaw, Request, Times, Wanted
from pqtail._files.text.directions import Directions
from pqtail._files.text.sheet import words
from pqtail._model import Discrete
from pqtail._model.checks import brief, suggestion
from pqtail._model.ethernet import CHECKSUM
from pqtail._model.units import SIZE, TIME

MAX_PACKETS = 20_000_000
MAX_RECORD = 1 << 24  # Bytes. No link has packets near this, so a larger record is damage.

_ETHERNET = 1
# By link type: its name, and the bytes of header that stand in place of Ethernet's 14.
_LINKS = {
    _ETHERNET: ("Ethernet", 14),
    **dict.fromkeys((0, 108), ("loopback", 4)),
    **dict.fromkeys((12, 14, 101, 228, 229), ("raw IP", 0)),
    113: ("Linux cooked", 16),
    276: ("Linux cooked v2", 20),
}
_FIELDS = {"length", "len", "size", "time", "timestamp"}


def refuse_durations(wanted: Wanted) -> None:
    """Packets have lengths, and nothing else to choose from."""
    if wanted.kind == TIME:
        raise ModelError("a capture has sizes and no durations, so the model needs a link")
    if wanted.column is not None and not _FIELDS.intersection(words(str(wanted.column))):
        raise ModelError(f"a capture has no column {brief(wanted.column)}; leave sizes out")


class Interface(NamedTuple):
    """Where packets were captured. ``checksum`` is the bytes of it that their lengths include."""

    name: str
    link_type: int
    checksum: int = 0

    @property
    def lacks(self) -> int | None:
        """The bytes by which a length falls short of an Ethernet frame, if that is known."""
        link = _LINKS.get(self.link_type)
        return link and 14 - link[1] + CHECKSUM - self.checksum


@dataclass
class Packets:
    """For each packet its length on the wire, its time in nanoseconds, and its interface."""

    directions: Directions
    interfaces: list[Interface] = field(default_factory=list)
    lengths: "array[int]" = field(default_factory=lambda: array("I"))
    times: "array[int]" = field(default_factory=lambda: array("q"))
    sources: "array[int]" = field(default_factory=lambda: array("H"))  # Empty for one interface.
    doubts: list[str] = field(default_factory=list)

    def check_count(self, records: int) -> None:
        """Refuse a capture with too many records."""
        if records > MAX_PACKETS:
            raise ModelError(
                f"the capture is over the limit of {MAX_PACKETS:,} packets; split it with editcap"
            )

    def damaged(self, cause: str) -> ModelError:
        """Return the error for a record that cannot be right."""
        return ModelError(f"the capture is damaged after {len(self.lengths):,} packets: {cause}")

    def cut_short(self) -> None:
        """Note that the file ends inside a record, as it does when a capture is killed."""
        self.doubts.append(
            f"the capture is cut short inside a record; its first {len(self.lengths):,} "
            "packets were read"
        )

    def sizes(self, request: Request) -> FoundLaw:
        """Return the law of the lengths."""
        request.forbid("a capture", "counts", "cumulative")
        chosen, interfaces, doubts = self._select(request.column)
        values, counts = np.unique(np.asarray(self.lengths)[chosen], return_counts=True)
        law = Discrete(values=values, probs=counts / counts.sum())
        note = f"the lengths on the wire of {counts.sum():,} packets, mean {law.mean:.7g}"
        lacks = {interface.lacks for interface in interfaces}
        if other := [x.link_type for x in interfaces if x.link_type != _ETHERNET]:
            link = _LINKS.get(other[0])
            doubts.append(
                f"the link type is {link[0]}, whose header has {link[1]} B and not Ethernet's 14"
                if link
                else f"the link type is {other[0]}, not Ethernet, and its lengths may include "
                "headers that were never sent"
            )
        known = lacks.pop() if len(lacks) == 1 else None
        return FoundLaw(law, note, "B", lacks=known).doubting(*doubts)

    def arrivals(self, column: object, wanted: Wanted | None) -> Times:
        """Return the times, and the lengths if they are wanted."""
        if len(self.times) < len(self.lengths):
            raise ModelError("the capture has simple packet blocks, which hold no times")
        chosen, _, doubts = self._select(column)
        times = Times.from_nanoseconds(np.asarray(self.times)[chosen])
        if wanted is None:
            return times.doubting(*doubts)
        refuse_durations(wanted)
        law, lengths = self.sizes(Request(column=column)), np.asarray(self.lengths)[chosen]
        amounts = Amounts(lengths.astype(float), SIZE, "B", "the lengths on the wire", law.lacks)
        return replace(times, amounts=amounts).doubting(*law.doubts)

    def _select(
        self, column: object
    ) -> tuple[NDArray[np.bool_] | slice, list[Interface], list[str]]:
        """Return the packets of the interface that ``column`` names, or else all of them."""
        doubts = [*self.doubts, *self.directions.doubts()]
        if not self.lengths:
            raise ModelError("the capture holds no packets")
        sources = np.asarray(self.sources)
        used = np.flatnonzero(np.bincount(sources)).tolist() if sources.size else [0]
        names = {i: self.interfaces[i].name or str(i) for i in used}
        wanted = [i for i, name in names.items() if str(column) in (name, str(i))]
        if column is not None and wanted:
            chosen = np.isin(sources, wanted) if sources.size else slice(None)
            return chosen, [self.interfaces[i] for i in wanted], doubts
        if column is not None and not _FIELDS.intersection(words(str(column))):
            raise ModelError(
                f"in a capture, column names an interface, and there is no {brief(column)}. "
                f"{suggestion(column, names.values())}"
            )
        if len(set(names.values())) > 1:
            listed = ", ".join(map(brief, list(dict.fromkeys(names.values()))[:8]))
            doubts.append(f"the interfaces {listed} were pooled; set column to pick one")
        return slice(None), [self.interfaces[i] for i in used], doubts
