# Plain simulation, in cycles that end when the system is empty with every lane in its home phase.

from libc.stdint cimport int64_t

from alias cimport Alias, pick
from droppers cimport averages_are_low
from loop cimport advance, restart_clock
from replicas cimport backlog_of
from state cimport EMPTY, POLL_EVERY, Plain, Queue, Sim, spend
from stream cimport pq_seldom
from tally cimport Tally, close_cycle, drop_cycle


cdef struct Cycles:
    int64_t least_events    # a cycle goes on at least this long
    # Where all the home phases seldom coincide, cycles are long batches that end in any phase. The
    # phases then start from these laws, by lane, and the first batch is thrown away. Else NULL.
    const Alias* first_phases
    # An overloaded system never empties. Its batches end at any moment, after a first one of this
    # many events has been thrown away. Else 0.
    int64_t warm_events
    double* backlogs        # if so, by lane: sums that show whether the batches are long enough
    double restart          # the clock goes back to 0 once it passes this, to keep its precision


cdef inline bint may_end(const Sim* sim, const Cycles* cycles, int64_t events) noexcept nogil:
    """Whether a cycle that has had this many events ends, now that the system is empty."""
    if pq_seldom(sim.gates != NULL) and events // 4 < cycles.least_events and (
            not averages_are_low(sim)):     # Its drops are not over.
        return False
    return events >= cycles.least_events and (sim.state.away == 0 or cycles.first_phases != NULL)


cdef inline void note_backlogs(Sim* sim, const Cycles* cycles, bint counted) noexcept nogil:
    """A batch has ended. Sum each lane's backlog, its square, and the square of its change."""
    cdef Py_ssize_t lane
    cdef double backlog
    cdef double* sums
    for lane in range(sim.size):
        backlog = backlog_of(sim, lane)
        sums = cycles.backlogs + 4 * lane
        if counted:
            sums[0] += backlog
            sums[1] += backlog * backlog
            sums[2] += (backlog - sums[3]) * (backlog - sums[3])
        sums[3] = backlog


cdef inline bint plain_cycle(Sim* sim, const Cycles* cycles) noexcept nogil:
    """Returns whether it ran to its end."""
    cdef int64_t began = sim.events
    cdef Py_ssize_t stop
    if cycles.warm_events:
        sim.pause_at = began + min(cycles.least_events, <int64_t>POLL_EVERY)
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
            if cycles.warm_events:
                sim.pause_at = min(sim.pause_at, began + cycles.least_events)
            if sim.stop or sim.pause_at <= sim.events:
                return not sim.stop


cdef inline void warm_up(Sim* sim, const Cycles* cycles) noexcept nogil:
    """Bring a new system to the start of a cycle."""
    cdef Cycles first = cycles[0]
    cdef Py_ssize_t i
    first.least_events = cycles.warm_events or cycles.least_events
    if cycles.first_phases != NULL:
        for i in range(sim.size):
            sim.queues[i].phase = <int>pick(&cycles.first_phases[i], &sim.stream)
            sim.state.away += sim.queues[i].phase != sim.lanes[i].home
    restart_clock(<Plain*>NULL, sim, sim.regime)
    if cycles.first_phases != NULL:
        plain_cycle(sim, &first)
        for i in range(sim.tally_count):
            drop_cycle(&sim.tallies[i])
            sim.queues[sim.tallies[i].lane].observed = 0
    if cycles.warm_events:
        note_backlogs(sim, cycles, False)
    sim.elapsed = -sim.state.now


cdef inline void plain_cycles(Sim* sim, const Cycles* cycles, int64_t count) noexcept nogil:
    cdef Tally* tally
    cdef Queue* queue
    cdef Py_ssize_t i
    warm_up(sim, cycles)
    for _ in range(count):
        if not plain_cycle(sim, cycles):
            return
        if pq_seldom(cycles.warm_events):
            note_backlogs(sim, cycles, True)
        for i in range(sim.tally_count):
            tally = &sim.tallies[i]
            queue = &sim.queues[tally.lane]
            close_cycle(tally, queue.observed)
            queue.observed = 0
