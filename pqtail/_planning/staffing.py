"""Where the search for the fewest servers starts."""

import bisect
import math
from collections.abc import Sequence

from pqtail._model import SLA, Model
from pqtail._model.model import MAX_SERVERS
from pqtail.exact._pool import chance_of_waiting


def erlang_count(model: Model, slas: Sequence[SLA], least: int) -> int | None:
    """The fewest that meet the SLAs if service is exponential, and in the order of arrival.

    None unless they all limit waits, and all the traffic is Poisson with no buffer.
    """
    plain = all(c.arrivals._poisson and not c._lossy for c in model.classes)
    if not (plain and model.load and all(sla.metric == "wait" for sla in slas)):
        return None
    offered = model.load * model.servers
    mean = offered / math.fsum(c.arrivals.rate for c in model.classes)

    def suffices(count: int) -> bool:
        waits = chance_of_waiting(count, offered / count)
        return all(waits * math.exp((offered - count) * s.limit / mean) <= s.tail for s in slas)

    return least + bisect.bisect(range(least, MAX_SERVERS), False, key=suffices)
