"""What a lane's deficit is charged, for the core. See `price_head` in csrc/rounds.pxd."""

import numpy as np

from pqtail._model import Framed, Law, Model
from pqtail._model.charges import byte_time, padded_time
from pqtail._sampling.laws import below
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Charge

#: For planning, a class is taken to be charged at least this share of its time.
_LEAST_CHARGED = 0.01


def charge_of(model: Model, law: Law) -> tuple[Charge | None, float]:
    """Return the charge of a class in the group, and the share of its time that this comes to."""
    if model.scheduler._charge_offset is None:
        return None, 1.0
    assert model.link
    byte = byte_time(model)
    offset, overhead = model.scheduler._charge_offset * byte, model.link.overhead * byte
    mean_size, short = law.mean - overhead, None
    if isinstance(law, Framed) and model.link.min_frame:
        mean_size, short = law.base.mean, below(law.base, law.minimum)
    elif law._padded and model.link.min_frame:
        sizes, probs = np.array(law._padded)
        mean_size -= (model.link.min_frame - sizes) @ probs * byte
        short = Pieces.atoms(sizes * byte, probs)
    charged = max(float(mean_size + offset) / law.mean, _LEAST_CHARGED)
    if short is None or not short.probs.size:
        return Charge(overhead, offset), charged
    return Charge(overhead, offset, padded_time(model), short.sampler()), charged
