"""What a lane's deficit is charged, for the core. See `price_head` in csrc/rounds.pxd."""

import numpy as np

from pqtail._model import Framed, Law, Model
from pqtail._model.charges import byte_time, overhead_time, padded_time
from pqtail._sampling.laws import below
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Charge


def charge_of(model: Model, law: Law) -> Charge | None:
    """Return the charge of a class in the group; None if it is the whole time."""
    if model.scheduler._charge_offset is None:
        return None
    assert model.link
    byte, short = byte_time(model), None
    offset, overhead = model.scheduler._charge_offset * byte, overhead_time(model)
    if isinstance(law, Framed) and model.link.min_frame:
        short = below(law.base, law.minimum)
    elif law._padded and model.link.min_frame:
        sizes, probs = np.array(law._padded)
        short = Pieces.atoms(sizes * byte, probs)
    if short is None or not short.probs.size:
        return Charge(overhead, offset)
    return Charge(overhead, offset, padded_time(model), short.sampler())
