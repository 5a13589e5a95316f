# Plain simulation, in cycles that end when the system is empty with every lane in its home phase.

from libc.stdint cimport int64_t

from alias cimport Alias, pick
from loop cimport advance, restart_clock
from state cimport EMPTY, FAIR, POLL_EVERY, PREEMPTIVE, Plain, Queue, Sim, spend
from stream cimport pq_seldom
from tally cimport Tally, close_cycle, drop_cycle


cdef struct Cycles:
    int64_t least_events    # a cycle goes on at least this long
    # Where all the home phases seldom coincide, cycles are long batches that end in any phase. The
    # phases then start from these laws, by lane, and the first batch is thrown away. Else NULL.
    const Alias* first_phases
    double restart          # the clock goes back to 0 once it passes this, to keep its precision


cdef inline bint may_end(const Sim* sim, const Cycles* cycles, int64_t events) noexcept nogil:
    """Whether a cycle that has had this many events ends, now that the system is empty."""
    return events >= cycles.least_events and (sim.state.away == 0 or cycles.first_phases != NULL)


cdef inline bint plain_cycle(Sim* sim, const Cycles* cycles) noexcept nogil:
    """Returns whether it ran to its end."""
    cdef int64_t began = sim.events
    cdef Py_ssize_t stop
    while True:
        stop = advance(<Plain*>NULL, sim)
        if stop == EMPTY:
            if sim.state.now > cycles.restart:
                restart_clock(<Plain*>NULL, sim, sim.regime)
            if pq_seldom(sim.events >= sim.next_poll):
                spend(sim, 0)
            if may_end(sim, cycles, sim.events - began) or sim.stop:
                return not sim.stop
        else:
            spend(sim, 0)
            sim.pause_at = sim.events + POLL_EVERY
            if sim.stop:
                return False


cdef inline void warm_up(Sim* sim, const Cycles* cycles) noexcept nogil:
    """Bring a new system to the start of a cycle."""
    cdef Py_ssize_t i
    if cycles.first_phases != NULL:
        for i in range(sim.size):
            sim.queues[i].phase = <int>pick(&cycles.first_phases[i], &sim.stream)
            sim.state.away += sim.queues[i].phase != sim.lanes[i].home
    restart_clock(<Plain*>NULL, sim, sim.regime)
    if cycles.first_phases != NULL:
        sim.visit_weight = 0
        plain_cycle(sim, cycles)
        for i in range(sim.tally_count):
            drop_cycle(&sim.tallies[i])
            sim.queues[sim.tallies[i].lane].observed = 0
    sim.visit_weight = 1


cdef inline void plain_cycles(Sim* sim, const Cycles* cycles, int64_t count) noexcept nogil:
    cdef Tally* tally
    cdef Queue* queue
    cdef Py_ssize_t i
    sim.shortcut = not (sim.batched or sim.tracing or sim.discipline in (PREEMPTIVE, FAIR))
    warm_up(sim, cycles)
    for _ in range(count):
        if not plain_cycle(sim, cycles):
            return
        for i in range(sim.tally_count):
            tally = &sim.tallies[i]
            queue = &sim.queues[tally.lane]
            close_cycle(tally, queue.observed)
            queue.observed = 0
