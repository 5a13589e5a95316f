"""How captured lengths differ from the frames on a link: the checksum, and offloaded aggregates."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw
from pqtail._files.text.cells import measure_unit
from pqtail._model import Discrete, Empirical, Histogram, Law
from pqtail._model.ethernet import CHECKSUM

# The longest frames, with two VLAN tags and the checksum: payloads of 1,500 B and 9,216 B.
_STANDARD, _JUMBO = 1526, 9242


def with_checksum(reading: FoundLaw, checksum: str | None) -> FoundLaw:
    """Apply the option ``checksum``, and warn of lengths that no frame has."""
    if reading.lacks is not None:
        reading = _check_aggregates(reading)
    if checksum is None:
        return reading
    if reading.unit and measure_unit(reading.unit) != measure_unit("B"):
        raise ModelError(f"checksum applies to lengths in bytes, and these are in {reading.unit}")
    if checksum == "included":
        return replace(reading, lacks=0 if reading.lacks is None else reading.lacks - CHECKSUM)
    more = CHECKSUM if reading.lacks is None else reading.lacks
    law = _shifted(reading.law, more)
    note = f"{reading.note}; {more} B were added to make whole frames, mean {law.mean:.7g}"
    return replace(reading, law=law, note=note, lacks=0)


def _check_aggregates(reading: FoundLaw) -> FoundLaw:
    values, probs = _upper_values(reading.law)
    if (largest := values.max()) <= _STANDARD:
        return reading
    if largest <= _JUMBO:
        note = f"lengths up to {largest:,.0f} B are jumbo frames, or else offloaded aggregates"
        return replace(reading, note=f"{reading.note}; {note}")
    return reading.doubting(
        f"a share {probs[values > _JUMBO].sum():.3g} of the lengths, up to {largest:,.0f} B, are "
        "above any jumbo frame: they are offloaded aggregates of many frames, and as single jobs "
        "overstate every class's delay; capture on a tap or a mirror port, or after "
        "'ethtool -K DEVICE tso off gso off gro off lro off'"
    )


def _upper_values(law: Law) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if isinstance(law, Empirical):
        return law.samples, np.broadcast_to(1 / law.samples.size, law.samples.shape)
    assert isinstance(law, Discrete | Histogram)
    values = law.values if isinstance(law, Discrete) else law.edges[1:]
    return np.array(values), np.array(law.probs)


def _shifted(law: Law, by: float) -> Law:
    if isinstance(law, Empirical):
        return Empirical(samples=law.samples + by)
    if isinstance(law, Histogram):
        return Histogram(edges=np.add(law.edges, by), probs=law.probs)
    assert isinstance(law, Discrete)
    return Discrete(values=np.add(law.values, by), probs=law.probs)
