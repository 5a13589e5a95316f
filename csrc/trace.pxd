# The trace of services, and the split of a job's delay by what the server was doing meanwhile.

from libc.stdint cimport int64_t
from libc.string cimport memmove

from state cimport Entry, Job, Sim, reserve
from stream cimport uniform


cdef enum:
    # Jobs that wait through many services are alike, and costly to explain. So a sample of them is
    # taken, such that a job costs about this many entries on average.
    ENTRIES_READ = 32


cdef inline Entry* entries(const Sim* sim) noexcept nogil:
    return <Entry*>sim.trace.data


cdef inline void note(Sim* sim, int kind, Py_ssize_t lane, const Job* job,
                      double time) noexcept nogil:
    if reserve(sim, &sim.trace, (sim.state.traced + 1) * sizeof(Entry)):
        entries(sim)[sim.state.traced] = Entry(
            time, job.arrival, job.size, time - sim.state.busy_until,
            sim.gates[lane].opens if sim.gates != NULL else 0, job.number, kind, <int>lane)
        sim.state.traced += 1


cdef inline Py_ssize_t cause_count(const Sim* sim) noexcept nogil:
    return 5 + 3 * sim.size


cdef inline int64_t first_since(const Sim* sim, double time) noexcept nogil:
    cdef int64_t middle, low = 0, high = sim.state.traced
    while low < high:
        middle = (low + high) // 2
        if entries(sim)[middle].time < time:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline void forget_before(Sim* sim, double time) noexcept nogil:
    """Drop the older entries, once they are half of all."""
    cdef int64_t first = first_since(sim, time)
    if 2 * first >= sim.state.traced > 0:
        sim.state.traced -= first
        memmove(entries(sim), entries(sim) + first, sim.state.traced * sizeof(Entry))


cdef inline double for_tokens(const Sim* sim, int64_t place, double since, bint own,
                              int64_t* ahead) noexcept nogil:
    """Of the time from `since` to an entry: the server idled, or the target's gate was shut.

    The target's `own` job ahead is not counted. `ahead` is moved on to its next entry.
    """
    cdef const Entry* entry = &entries(sim)[place]
    cdef double busy = max(entry.time - max(entry.idle, 0.0), since)
    ahead[0] = max(ahead[0], place)
    while entries(sim)[ahead[0]].lane != sim.target:
        ahead[0] += 1
    if own:
        return entry.time - busy
    return entry.time - busy + max(min(entries(sim)[ahead[0]].opened, busy) - since, 0.0)


cdef inline void add_causes(Sim* sim, double delay, double factor) noexcept nogil:
    """Add the job in service to the sums in `sim.causes`, `factor` times.

    With K lanes they are: the jobs explained; the time spent on the job found in service, on its
    own service, on K backlogs and on K later arrivals; K + 1 counts of the lane served just before
    it, the idle server first; and the time spent waiting for tokens. As in the paper's Table 1, the
    counts take only the first long-delayed job of a busy period.
    """
    cdef const Job* job = &sim.state.job
    cdef const Entry* entry
    cdef Py_ssize_t cause = 1
    cdef int64_t i, ahead = 0, first = first_since(sim, job.arrival)
    cdef double until, since = 0, tokens = 0
    cdef double weight = max(<double>(sim.state.traced - first) / ENTRIES_READ, 1.0)
    if not sim.state.late:
        sim.causes[4 + 2 * sim.size + job.before] += factor
        sim.state.late = True
    if weight > 1 and uniform(&sim.stream) * weight >= 1:
        return
    weight *= factor
    for i in range(first, sim.state.traced):
        entry = &entries(sim)[i]
        until = entry.time - job.arrival
        if sim.gates != NULL:
            tokens = for_tokens(sim, i, job.arrival + since,
                                i > 0 and entries(sim)[i - 1].lane == sim.target, &ahead)
            sim.causes[4 + 3 * sim.size] += weight * tokens
        sim.causes[cause] += weight * (until - since - tokens)
        since = until
        cause = 2
        if entry.job != job.number:
            cause = 3 + entry.lane + (sim.size if entry.arrival > job.arrival else 0)
    sim.causes[cause] += weight * (delay - since)
    sim.causes[0] += weight
