# Splits a tagged job's delay by what the server was doing meanwhile, from the trace.

from libc.stdint cimport int64_t

from mixture cimport Tagged
from state cimport Sim
from storage cimport RESUMED, STARTED, Entry


cdef inline void add_causes(const Sim* sim, const Tagged* tagged, Py_ssize_t found, double delay,
                            double weight, bint first, double* causes) noexcept nogil:
    """Add the job to the weighted sums in `causes`. `found` is the lane in service on arrival.

    With K lanes the sums are: the job found in service, its own service, K backlogs, K later
    arrivals, and K + 1 counts of the lane served just before it, the idle server first. As in the
    paper's Table 1, the counts take only the `first` long-delayed job of a busy period.
    """
    cdef const Entry* entry
    cdef Py_ssize_t cause = 0, before = found
    cdef bint started = False
    cdef double since = 0, until
    cdef int64_t i
    for i in range(tagged.id + 1, sim.trace.size):
        entry = &sim.trace.entries[i]
        if entry.kind != STARTED and entry.kind != RESUMED:
            continue
        until = entry.time - tagged.arrival
        causes[cause] += weight * (until - since)
        since = until
        if entry.job == tagged.id:
            cause = 1
            started = True
        else:
            cause = 2 + entry.lane + (sim.size if entry.job > tagged.id else 0)
            if not started:
                before = entry.lane
    causes[cause] += weight * (delay - since)
    if first:
        causes[3 + 2 * sim.size + before] += weight
