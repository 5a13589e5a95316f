"""What a deficit or a bucket is charged, for the core. See `bare_size` in csrc/buckets.pxd."""

import numpy as np

from pqtail._model import Framed, JobClass, Law, Model
from pqtail._model.charges import byte_time, needs_sizes, overhead_time, padded_time
from pqtail._model.sources import Mixture
from pqtail._sampling.laws import below, cut
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Charge


def charge_of(model: Model, law: Law) -> Charge | None:
    """Return the charge of a class in the group; None if it is the whole time."""
    if model.scheduler._charge_offset is None:
        return None
    return _by_size(model, law, model.scheduler._charge_offset * byte_time(model))


def framing_of(model: Model, job_class: JobClass) -> Charge:
    """Return what tells a job's bare size, if that is needed, from its time."""
    if not needs_sizes(model, job_class):
        return Charge(overhead_time(model), 0.0)
    return _by_size(model, job_class.service, 0.0)


def _by_size(model: Model, law: Law, offset: float) -> Charge:
    overhead = overhead_time(model)
    shorts = _padded(law, byte_time(model)) if model.link and model.link.min_frame else []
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
