"""The two directions of a link: keeping one, or noticing that both are there."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from pqtail._errors import ModelError
from pqtail._model.checks import brief

#: So many packets show whether there are two directions. The lesser needs this share of them.
LOOKED_AT, _LEAST_SHARE = 100_000, 0.01
_MARKS = ("in", "out")

#: A packet's source and its destination.
Ends = tuple[str, str]


class Directions:
    """``direction`` is "from ADDRESS", "to ADDRESS", "in", "out", "both" or None."""

    def __init__(self, direction: str | None) -> None:
        self._given = direction
        word, _, address = (direction or "").strip().casefold().partition(" ")
        if direction is not None and word not in ("from", "to", "both", *_MARKS):
            word, address = "from", f"{word} {address}"
        self._word, self._address = word, _normal(address.strip())
        if (word in ("from", "to")) != bool(self._address):
            raise ModelError(
                "direction must be 'from ADDRESS', 'to ADDRESS', 'in', 'out' or 'both', not "
                f"{brief(direction)}"
            )
        self.chooses = word not in ("", "both")
        self.seen = self._kept = 0
        self._marks: Counter[str] = Counter()
        self._pairs: list[Counter[Ends]] = [Counter(), Counter()]

    @property
    def looks(self) -> bool:
        """Whether it needs to see the next packet."""
        return self.chooses or (not self._word and self.seen < LOOKED_AT)

    def keeps(self, mark: str, ends: Sequence[Ends]) -> bool:
        """``mark`` is "in", "out" or empty. ``ends`` are those of the frame, then of its packet."""
        self.seen += 1
        if self.seen <= LOOKED_AT:
            self._marks[mark] += 1
            for pairs, each in zip(self._pairs, ends, strict=False):
                pairs[each] += 1
        kept = not self.chooses or mark == self._word
        if self._address:
            kept = any(each[self._word == "to"] == self._address for each in ends)
        self._kept += kept
        return kept

    def doubts(self) -> list[str]:
        """Once every packet has been seen."""
        advice = self._advice()
        if self.chooses and self.seen and not self._kept:
            sources = (pair[0] for pairs in self._pairs for pair, _ in pairs.most_common(2))
            listed = ", ".join(map(brief, dict.fromkeys(sources))) or "not recorded"
            raise ModelError(
                f"no packet has the direction {brief(self._given)}; "
                f"{f'set it to {advice}' if advice else f'the sources are {listed}'}"
            )
        if self._word or not advice:
            return []
        return [
            "packets of both directions were pooled, though each has a queue of its own; set "
            f"direction to {advice}, or to 'both' to keep them all"
        ]

    def _advice(self) -> str:
        least = _LEAST_SHARE * min(self.seen, LOOKED_AT)
        if min(self._marks[mark] for mark in _MARKS) > least:
            return "'in' or 'out'"
        for pairs in self._pairs:
            answered: Counter[str] = Counter()
            for (source, target), count in pairs.items():
                answered[source] += min(count, pairs[target, source]) * (source != target)
            if answered.total() > 2 * least:
                address = answered.most_common(1)[0][0]
                return f"{brief(f'from {address}')} or {brief(f'to {address}')}"
        return ""


def _normal(address: str) -> str:
    import ipaddress

    with suppress(ValueError):
        return str(ipaddress.ip_address(address))
    return address.replace("-", ":") if len(address) == 17 else address
