# What may drop a job before its buffer does: a policer, WRED and the shared memory.
#
# Each gives a fill: how near the job came to being dropped, up to 1. The fill of a job that is
# dropped is far beyond that, and tells the cause. So a tally's highest levels split a loss.

from libc.math cimport ceil

from buckets cimport cost_of, pay
from state cimport STORED, Early, Gate, Limits, Sim


cdef extern from *:
    const double FULL "1e280"
    const double UNHOUSED "1e284"
    const double EARLY "1e288"
    const double POLICED "1e292"


cdef inline bint is_congested(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A lane with no job waiting does not lag, so the other lanes stand as they did for it."""
    cdef Py_ssize_t other
    for other in range(sim.size):
        if other != lane and sim.queues[other].has_head:
            return True
    return sim.gates[lane].jobs > 0


cdef inline double police(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A job that passes only since nothing waits takes no tokens."""
    cdef const Limits* limits = &sim.limits[lane]
    cdef double* full = &sim.gates[lane].policer
    cdef double time = sim.queues[lane].arrival
    cdef double owed = max(full[0] - time, 0.0) + cost_of(sim, &limits.policer, lane)
    if owed > limits.policer.depth:
        return POLICED if not limits.congested or is_congested(sim, lane) else 1.0
    pay(sim, &limits.policer, full, lane, time)
    return owed / limits.policer.depth


cdef inline double length_of(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """As WRED counts it."""
    return sim.used[lane] if sim.limits[lane].early.by_work else sim.gates[lane].jobs


cdef inline double early_chance(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Move WRED's average, and return the chance that it drops the job."""
    cdef const Early* early = &sim.limits[lane].early
    cdef double average = sim.gates[lane].average
    average = (1 - early.weight) * average + early.weight * length_of(sim, lane)
    sim.gates[lane].average = average
    if average >= early.most:
        return 1
    if average <= early.least:
        return 0
    return early.probability * (average - early.least) / (early.most - early.least)


cdef inline bint averages_are_low(const Sim* sim) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(sim.size if sim.gates != NULL else 0):
        if sim.limits[lane].early.weight < 1 and (
                2 * sim.gates[lane].average > sim.limits[lane].early.aim):
            return False
    return True


cdef inline double cells_of(const Sim* sim, double size) noexcept nogil:
    cdef double room = max(size - sim.overhead, 0.0)
    if not sim.memory.by_work:
        return 1
    return ceil(room / sim.memory.cell * (1 - 1e-9)) if sim.memory.cell else room


cdef inline double excess_of(const Sim* sim, Py_ssize_t lane, double more) noexcept nogil:
    """The shared cells that the lane would have with so many more."""
    return max(sim.gates[lane].cells + more - sim.limits[lane].reserved, 0.0)


cdef inline double memory_fill(const Sim* sim, Py_ssize_t lane, double more) noexcept nogil:
    cdef const Limits* limits = &sim.limits[lane]
    cdef double shared = sim.state.shared, size = sim.memory.size
    cdef double excess = excess_of(sim, lane, more)
    cdef double fill = max((shared + excess - excess_of(sim, lane, 0)) / size,
                           (sim.gates[lane].cells + more + limits.alpha * shared)
                           / (limits.reserved + limits.alpha * size))
    return fill if excess else min(fill, 1.0)


cdef inline void change_cells(Sim* sim, Py_ssize_t lane, double more) noexcept nogil:
    sim.state.shared += excess_of(sim, lane, more) - excess_of(sim, lane, 0)
    sim.gates[lane].cells += more


cdef inline double fill_within_limits(Sim* sim, Py_ssize_t lane, double fill, bint starts,
                                      double* chance) noexcept nogil:
    """`fill` is the buffer's. Returns that of a job which WRED spares; it does not by `chance`.

    A job that `starts` at once needs no room.
    """
    cdef const Limits* limits = &sim.limits[lane]
    cdef Gate* gate = &sim.gates[lane]
    cdef double before = police(sim, lane) if limits.policer.depth else 0, shared = 0
    if before > 1:
        return before
    if limits.early.weight:
        chance[0] = early_chance(sim, lane)
        before = max(before, min(gate.average / limits.early.aim, 1.0))
    if starts:
        return before
    fill = max(fill, (gate.jobs + 1) / limits.most_jobs)
    if sim.queues[lane].bounded == STORED:
        shared = memory_fill(sim, lane, cells_of(sim, sim.queues[lane].size))
    return UNHOUSED if shared > 1 >= fill else max(fill, shared, before)
