# Cycles for a system with periodic lanes, which never forgets their phases.
#
# Each is a replica: it starts empty, with fresh phases, and counts only what happens in a fixed
# span of time. A span of events would not do: the first job after a given time is not typical.

from libc.stdint cimport int64_t

from alias cimport Alias, pick
from copies cimport push_copy, restore_copy
from heap cimport heap_top
from loop cimport advance, restart_clock
from state cimport NOBODY, Plain, Regime, Sim, spend
from storage cimport Stack
from tally cimport close_cycle
from ticks cimport Clumps, draw_phases


cdef enum:
    PLAIN_STRIDE = 16       # events between two looks at the time


cdef struct Replicas:
    const Alias* first_phases   # by lane, the long-run law of its modulation
    const Regime* natural
    double horizon      # no arrival after it matters
    Clumps clumps
    double density      # of the present phases, over the true one
    Stack empty         # a copy of the system
    # By lane, weighted sums that show whether the span starts too early: of the growth of its
    # backlog over the span, of that growth's square, and of the backlog's square. Then room.
    double* growths


cdef inline void open_replica(Sim* sim, Replicas* replicas) noexcept nogil:
    """Empty the system, and draw its phases."""
    cdef Py_ssize_t i
    if not replicas.empty.size and push_copy(sim, &replicas.empty, 0) == NULL:
        return
    sim.elapsed += sim.state.now
    restore_copy(sim, &replicas.empty, 0)
    for i in range(sim.size):
        sim.queues[i].phase = <int>pick(&replicas.first_phases[i], &sim.stream)
        sim.state.away += sim.queues[i].phase != sim.lanes[i].home
    replicas.density = draw_phases(sim, &replicas.clumps, replicas.horizon)
    restart_clock(<Plain*>NULL, sim, replicas.natural)
    spend(sim, 1 + sim.size)


cdef inline double next_moment(const Sim* sim) noexcept nogil:
    """The loop will not pass it before the next job has started."""
    if sim.state.serving == NOBODY:
        return sim.queues[heap_top(&sim.calendar)].arrival
    return max(sim.state.departure, sim.state.wire_free)


cdef inline double backlog_of(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """With gates, a lane that drops jobs may have no limit, and lag ever further."""
    if sim.queues[lane].bounded and (sim.gates == NULL or sim.loss.watched and lane == sim.target):
        return sim.used[lane] if sim.queues[lane].has_head else 0
    return max(sim.state.now - sim.queues[lane].arrival, 0.0)


cdef inline void note_growths(Sim* sim, Replicas* replicas, double since) noexcept nogil:
    """The trunk has run on from `since`."""
    cdef Py_ssize_t lane
    cdef double backlog, growth
    cdef double* sums
    if since < sim.counts_from <= sim.state.now:
        for lane in range(sim.size):
            replicas.growths[4 * lane + 3] = backlog_of(sim, lane)
    if since < sim.counts_until <= sim.state.now:
        for lane in range(sim.size):
            sums, backlog = replicas.growths + 4 * lane, backlog_of(sim, lane)
            growth = (backlog - sums[3]) / replicas.density
            sums[0] += growth
            sums[1] += growth * growth
            sums[2] += backlog * backlog / replicas.density


cdef inline void plain_replicas(Sim* sim, Replicas* replicas, const double* rates,
                                int64_t count) noexcept nogil:
    """`rates` has that of each tally's jobs. Only the target's can leave out its drops."""
    cdef double since
    cdef Py_ssize_t i
    cdef bint delivered = not sim.loss.watched and sim.lanes[sim.target].drops == NULL
    for _ in range(count):
        sim.dropped = 0
        open_replica(sim, replicas)
        while not sim.stop and sim.state.now < sim.counts_until:
            since, sim.pause_at = sim.state.now, sim.events + PLAIN_STRIDE
            advance(<Plain*>NULL, sim)
            spend(sim, 0)
            note_growths(sim, replicas, since)
        if sim.stop:
            return
        for i in range(sim.tally_count):
            close_cycle(&sim.tallies[i], rates[i] * (sim.counts_until - sim.counts_from)
                        - sim.dropped * (delivered and i == 0))
