# Splitting on a single model: its strides, and the ends of its cycles.
#
# A cycle ends when the system is empty. One that never empties runs in batches, and one with
# periodic lanes in replicas. Both start with a lead in which nothing counts: a long delay that
# began before it would have no shoots to show it.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from buffers cimport catch_up
from lives cimport span_end, span_start
from loop cimport advance, restart_clock, runs_late
from plain cimport may_end, note_backlogs
from replicas cimport note_growths, open_replica
from scores cimport head_age
from state cimport EMPTY, POLL_EVERY, Sim, Weighed, spend
from stations cimport Station, open_stride, scale_chances, settle_credit, weigh_station
from storage cimport Record, ring_at
from tally cimport record
from trace cimport cause_count, forget_before
from waits cimport STEERING
from walkers cimport SHOOT, TRIAL, TRUNK, Splitting, Walker, credit, weigh, weight_of


cdef inline void tally_noted(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """Weigh the walker, and tally the delays since it was last weighed."""
    cdef double weight, above = 0
    cdef Record each
    cdef int64_t i
    plan.unweighed = 1
    weigh(plan, walker)
    if not sim.noted.tail:
        return
    weight = plan.scale * weight_of(plan, walker)
    for i in range(sim.noted.tail):
        each = ring_at(&sim.noted, i)[0]
        if each.amount == STEERING:
            record(&sim.tallies[1], each.time, weight)
        else:
            record(sim.tallies, each.time, weight * each.amount)
            above += each.amount * (each.time > plan.level)
    sim.noted.tail = 0
    if above:
        credit(plan, walker, weight * above)
    if plan.causes != NULL:
        for i in range(cause_count(sim)):
            plan.causes[i] += weight * sim.causes[i]
            sim.causes[i] = 0


cdef inline void begin_port(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    cdef Station* station = plan.stations
    if station.replicas.clumps.kinds:
        settle_credit(station)
        open_replica(sim, &station.replicas)
        walker.phases = station.replicas.density
    elif plan.end == INFINITY:
        restart_clock(<Weighed*>NULL, sim, station.replicas.natural)
    walker.start, walker.end = sim.state.now + plan.start, sim.state.now + plan.end
    scale_chances(station, 0)
    weigh_station(station)


cdef inline void run_port(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """To the next checkpoint."""
    cdef Station* station = plan.stations
    cdef int64_t began = sim.events
    cdef Py_ssize_t stop
    cdef double since = sim.state.now
    sim.delivered = sim.dropped = 0
    sim.counts_from, sim.counts_until = span_start(walker), span_end(walker)
    open_stride(<Weighed*>NULL, station, walker.steered, walker.role == SHOOT,
                walker.point if walker.role == TRIAL else -1)
    plan.touched = 1
    while True:
        sim.pause_at = station.until
        stop = advance(<Weighed*>NULL, sim)
        if stop == EMPTY:
            if walker.role == TRUNK:
                sim.state.traced = 0
            if plan.end < INFINITY:
                walker.ended = sim.state.now >= sim.counts_until
            elif may_end(sim, &plan.cycles, walker.events + sim.events - began):
                walker.ended = sim.state.away == 0 or not (
                    walker.lives or walker.crowded or sim.forcing.count)
            if walker.ended or walker.lives:
                break
        if (sim.stop or sim.events >= station.until or sim.forcing.count
                or sim.state.now >= sim.wake or runs_late(<Weighed*>NULL, sim)):
            break
    while plan.loss and not sim.stop and not catch_up(<Weighed*>NULL, sim, sim.events + POLL_EVERY):
        tally_noted(sim, plan, walker)      # One long job can cause more drops than could be noted.
        spend(sim, 0)
    tally_noted(sim, plan, walker)
    spend(sim, 1 + sim.size // 4 + sim.pool.size // 16)
    walker.ended |= sim.state.now >= sim.counts_until
    if plan.cycles.warm_events:
        sim.state.late &= head_age(sim) > plan.level    # It has no busy periods.
    if walker.role == TRUNK:
        plan.delivered += sim.delivered
        plan.dropped += sim.dropped / walker.phases
        if station.replicas.clumps.kinds:
            note_growths(sim, &station.replicas, since)
        if sim.tracing:
            forget_before(sim, sim.state.now - head_age(sim))


cdef inline void end_port(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    if plan.end == INFINITY:
        walker.end = sim.state.now
    elif plan.cycles.warm_events:
        note_backlogs(sim, &plan.cycles, True)
