# Gates: when a lane's next job may start.
#
# A gate that is shut bars the lane's head job. The scheduler takes such a lane for empty, and the
# lane's place in the calendar holds the time at which the gate opens. So the server may idle while
# a job waits, and no scheduler knows of gates. `pass_gate` is the one place that shuts one.

from libc.stdint cimport uint64_t

from heap cimport SOURCE_BITS, heap_set, time_key
from state cimport PREEMPTIVE, Sim
from stream cimport pq_seldom


cdef inline bint is_barred(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    return pq_seldom(sim.gates != NULL) and sim.gates[lane].barred


cdef inline bint is_shut(const Sim* sim, Py_ssize_t lane, double time) noexcept nogil:
    return pq_seldom(sim.gates != NULL) and sim.gates[lane].opens > time


cdef inline double eligible_from(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Of the head job."""
    cdef double arrival = sim.queues[lane].arrival
    return sim.gates[lane].opens if is_shut(sim, lane, arrival) else arrival


cdef inline void pass_gate(Sim* sim, Py_ssize_t lane, double size) noexcept nogil:
    """A job of the lane starts."""
    cdef double opens = sim.state.now + sim.gates[lane].pace * size
    sim.gates[lane].opens = opens
    sim.state.all_open = max(sim.state.all_open, opens)


cdef inline bint bars(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane has a new head job. Bar it, if the gate will still be shut when it could start."""
    if not is_shut(sim, lane, max(sim.state.now, sim.queues[lane].arrival)
                   if sim.discipline == PREEMPTIVE else sim.state.departure):
        return False
    sim.gates[lane].barred = True
    heap_set(&sim.calendar, lane, sim.gates[lane].opens)
    return True


cdef inline bint comes_before_all_open(const Sim* sim) noexcept nogil:
    """Whether the next event does, as the release of a job that is barred must."""
    return sim.calendar.keys[1] <= time_key(sim.state.all_open) | <uint64_t>SOURCE_BITS


cdef inline void open_gates(Sim* sim) noexcept nogil:
    """The system is empty, and its clock is set back."""
    cdef Py_ssize_t lane
    sim.state.all_open = 0
    for lane in range(sim.size if sim.gates != NULL else 0):
        sim.gates[lane].opens = 0
