# Gates: when a lane's next job may start.
#
# A shaper that lacks the tokens bars the lane's head job. The scheduler takes such a lane for
# empty, and the lane's place in the calendar holds the time at which its gate opens. So the server
# may idle while a job waits. The port's own shaper holds up whichever job the scheduler has picked.

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from buckets cimport covered_from, pay
from heap cimport SOURCE_BITS, heap_set, time_key
from state cimport PREEMPTIVE, STORED, Bucket, Gate, Sim
from stream cimport pq_seldom


cdef inline bint is_gated(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Whether it has a head job, and yet an event in the calendar."""
    return pq_seldom(sim.gates != NULL) and sim.queues[lane].has_head


cdef inline double next_at_gate(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """That event: its gate opens, or a job comes that is to be stored."""
    cdef const Gate* gate = &sim.gates[lane]
    return min(gate.opens if gate.barred else INFINITY,
               gate.clock if sim.queues[lane].bounded == STORED else INFINITY)


cdef inline double opening(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Of the lane's own gate, for its latest job."""
    cdef const Bucket* shaper = &sim.limits[lane].shaper
    return covered_from(sim, shaper, sim.gates[lane].shaper, lane) if shaper.depth else 0


cdef inline double port_opening(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    return covered_from(sim, &sim.port, sim.state.port_full, lane) if sim.port.depth else 0


cdef inline bint lets_through(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Whether a job that has just come to a free server can start."""
    if sim.port.depth and sim.state.waiting > sim.queues[lane].has_head:
        return False
    return max(opening(sim, lane), port_opening(sim, lane)) <= sim.queues[lane].arrival


cdef inline double eligible_from(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Of the head job."""
    cdef double arrival = sim.queues[lane].arrival
    return max(arrival, sim.gates[lane].opens) if pq_seldom(sim.gates != NULL) else arrival


cdef inline void pass_gate(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane's head job starts."""
    if sim.limits[lane].shaper.depth:
        pay(sim, &sim.limits[lane].shaper, &sim.gates[lane].shaper, lane, sim.state.now)
    if sim.port.depth:
        pay(sim, &sim.port, &sim.state.port_full, lane, sim.state.now)


cdef inline bint bars(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane has a new head job. Bar it, if the gate will still be shut when it could start."""
    cdef Gate* gate = &sim.gates[lane]
    gate.opens = opening(sim, lane)
    gate.barred = gate.opens > (max(sim.state.now, sim.queues[lane].arrival)
                                if sim.discipline == PREEMPTIVE else sim.state.departure)
    if gate.barred:
        sim.state.all_open = max(sim.state.all_open, gate.opens)
        heap_set(&sim.calendar, lane, next_at_gate(sim, lane))
    return gate.barred


cdef inline bint comes_before_all_open(const Sim* sim) noexcept nogil:
    """Whether the next event does, as the release of a job that is barred must."""
    return sim.calendar.keys[1] <= time_key(sim.state.all_open) | <uint64_t>SOURCE_BITS
