"""What a lane's deficit is charged, for the core. See `price_head` in csrc/rounds.pxd."""

import numpy as np

from pqtail._model import Framed, Law, Model
from pqtail._model.charges import byte_time, overhead_time, padded_time
from pqtail._model.sources import Mixture
from pqtail._sampling.laws import below, cut
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Charge


def charge_of(model: Model, law: Law) -> Charge | None:
    """Return the charge of a class in the group; None if it is the whole time."""
    if model.scheduler._charge_offset is None:
        return None
    assert model.link
    byte = byte_time(model)
    offset, overhead = model.scheduler._charge_offset * byte, overhead_time(model)
    shorts = _padded(law, byte) if model.link.min_frame else []
    if not (shorts := [(share, short) for share, short in shorts if share and short.probs.size]):
        return Charge(overhead, offset)
    return Charge(overhead, offset, padded_time(model), Pieces.mix(shorts).sampler())


def _padded(law: Law, byte: float) -> list[tuple[float, Pieces]]:
    """The laws of the padded jobs' own times, each with its share of all the jobs."""
    if isinstance(law, Mixture):
        parts = zip(law.probs, law.parts, strict=True)
        return [(p * share, short) for p, part in parts for share, short in _padded(part, byte)]
    if isinstance(law, Framed):
        share = 1 - cut(law.base, law.minimum).whole.beyond(law.minimum)
        return [(max(share, 1e-300), below(law.base, law.minimum))]
    if not law._padded:
        return []
    sizes, probs = np.array(law._padded)
    return [(float(probs.sum()), Pieces.atoms(sizes * byte, probs))]
