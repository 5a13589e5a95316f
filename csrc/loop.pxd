# The event loop. Every driver runs on `advance`, and acts only when it returns.
# Ties go to the departure, then to the higher lane.
#
# It has three seams, each with its state where a copy takes it: the arrival clock (arrivals.pxd),
# admission (buffers.pxd) and the gates (gates.pxd).

from libc.stdint cimport uint64_t

from arrivals cimport use_regime
from buckets cimport set_back
from fragments cimport cut_frame
from gates cimport comes_before_all_open
from heap cimport SOURCE_BITS, heap_top, time_key
from jobs cimport (event_time, follow, observe, preempt, start_alone, start_next, take_event,
                   test_crossing)
from pool cimport empty_pool
from schedulers cimport review_gates, system_empties
from state cimport (EMPTY, HALTED, NOBODY, PAUSED, PREEMPTIVE, RUNNING, Eager, Fed, Mode, Plain,
                    Regime, Sim, Weighed)
from stream cimport pq_seldom
from timetables cimport slack_at


cdef inline bint wakes_before(Mode* mode, const Sim* sim, double time) noexcept nogil:
    if Mode is Weighed or Mode is Fed:
        return pq_seldom(sim.wake < time)
    else:
        return False


cdef inline bint runs_late(Mode* mode, const Sim* sim) noexcept nogil:
    """A pool's next end is hidden, and may be drawn again. To pause for it would be a bias."""
    if Mode is Weighed or Mode is Fed:
        return pq_seldom(sim.pause_after < (sim.state.now if sim.pool.size
                                            else sim.state.departure))
    else:
        return False


cdef inline void wake_up(Sim* sim) noexcept nogil:
    sim.state.now = max(sim.state.now, sim.wake)
    sim.stop = sim.stop or PAUSED


cdef inline uint64_t key_before(const Sim* sim, double time) noexcept nogil:
    """Above the keys of the events that come before that time, and do not tie with it."""
    if pq_seldom(sim.clock.blur > 0):
        time = max(time - slack_at(sim, time), 0.0)
    return time_key(time)


cdef inline void serve(Mode* mode, Sim* sim) noexcept nogil:
    """Take the events of the present service, and end it, unless there is a reason to stop."""
    cdef bint woken = wakes_before(mode, sim, sim.state.departure)
    cdef uint64_t end = time_key(sim.wake) if woken else key_before(sim, sim.state.departure)
    cdef Py_ssize_t lane, serving = sim.state.serving
    cdef double time
    cdef bint followed = sim.state.following
    if followed:
        follow(mode, sim, serving)
        if Mode is Fed:
            if sim.state.following:
                return
    while sim.calendar.keys[1] < end:
        lane = heap_top(&sim.calendar)
        time = event_time(mode, sim, lane)
        if take_event(mode, sim, lane) and pq_seldom(serving >= sim.interruptible):
            if lane < sim.express:
                cut_frame(sim, time)
                woken = wakes_before(mode, sim, sim.state.departure)
                end = time_key(sim.wake) if woken else key_before(sim, sim.state.departure)
            elif sim.discipline == PREEMPTIVE and lane < serving:
                preempt(sim, time)
        if Mode is Eager:
            test_crossing(sim, lane)
        if sim.stop or sim.state.serving == NOBODY:
            return
    if woken:
        wake_up(sim)
        return
    sim.state.now = sim.state.departure
    if pq_seldom(serving >= sim.interruptible and not followed and sim.state.cut != serving):
        # The job has been its lane's head until now, so that nothing later weighs on its delay.
        if sim.at_departure:
            observe(mode, sim, serving, sim.state.now - sim.state.job.arrival)
        if sim.events >= sim.pause_at:
            sim.state.following = True
            sim.stop = sim.stop or PAUSED
            return
        follow(mode, sim, serving)
        if Mode is Fed:
            if sim.state.following:
                return
    sim.state.serving = NOBODY
    if pq_seldom(sim.timed):
        review_gates(sim)


cdef inline void end_idling(Mode* mode, Sim* sim) noexcept nogil:
    """Take the next event, and any that tie with it."""
    cdef uint64_t last = sim.calendar.keys[1] | SOURCE_BITS
    cdef Py_ssize_t lane
    cdef double first = event_time(mode, sim, heap_top(&sim.calendar))
    if pq_seldom(sim.clock.blur > 0):
        last = time_key(first + slack_at(sim, first)) | SOURCE_BITS
    if wakes_before(mode, sim, first):
        wake_up(sim)
        sim.state.departure = sim.state.now
        return
    while True:
        lane = heap_top(&sim.calendar)
        sim.state.now = sim.state.departure = max(sim.state.now, event_time(mode, sim, lane))
        take_event(mode, sim, lane)
        if Mode is Eager:
            test_crossing(sim, lane)
        if sim.calendar.keys[1] > last or sim.stop:
            return


cdef inline void sit_out_stall(Mode* mode, Sim* sim) noexcept nogil:
    """The port lacks tokens."""
    if sim.calendar.keys[1] < time_key(sim.state.stall):
        end_idling(mode, sim)
        return
    if wakes_before(mode, sim, sim.state.stall):
        wake_up(sim)
    else:
        sim.state.now = sim.state.stall
    sim.state.departure = sim.state.now


cdef inline Py_ssize_t advance(Mode* mode, Sim* sim) noexcept nogil:
    """Run until there is a reason to stop, and return it. One that ends the chunk stays set."""
    cdef Py_ssize_t lane, stop
    if Mode is Plain:
        # At light loads most jobs come this way, so they skip the queue.
        lane = heap_top(&sim.calendar)
        if (sim.shortcut and sim.state.serving == NOBODY
                and sim.queues[lane].arrival != sim.queues[lane].phase_end):
            start_alone(sim, lane)
    while True:
        if sim.state.serving != NOBODY:
            serve(mode, sim)
        elif not sim.state.waiting:
            end_idling(mode, sim)
        if sim.stop:
            stop = sim.stop
            if stop < HALTED:
                sim.stop = RUNNING
            return stop
        if not sim.state.waiting:
            if pq_seldom(sim.gates != NULL):
                system_empties(sim)
                if comes_before_all_open(sim) or wakes_before(mode, sim, sim.state.all_open):
                    continue
                sim.state.now = sim.state.departure = max(sim.state.now, sim.state.all_open)
            if Mode is Weighed or Mode is Fed:
                sim.state.calm = sim.state.now
            if pq_seldom(sim.hands_on):
                if sim.pool.size:
                    system_empties(sim)
                if sim.calendar.keys[1] < time_key(sim.state.wire_free) or wakes_before(
                        mode, sim, sim.state.wire_free):
                    continue
                sim.state.now = sim.state.departure = max(sim.state.now, sim.state.wire_free)
                if sim.pool.size:
                    empty_pool(sim)
            sim.state.served = NOBODY
            sim.state.late = False
            system_empties(sim)
            return EMPTY
        if not start_next(mode, sim):
            if sim.state.serving == NOBODY:
                sit_out_stall(mode, sim)
            continue    # No copy is made here: it would draw again the end of a job that is over.
        if Mode is not Eager:
            sim.events += 1
        if sim.events >= sim.pause_at or runs_late(mode, sim):
            return PAUSED


cdef inline void restart_clock(Mode* mode, Sim* sim, const Regime* regime) noexcept nogil:
    """Call the present time 0, and go on under `regime`. The system must be empty."""
    sim.elapsed += sim.state.now
    if pq_seldom(sim.gates != NULL):
        set_back(sim)
    sim.state.now = sim.state.wire_free = sim.state.calm = 0
    sim.wire.head = sim.wire.tail
    use_regime(mode, sim, regime)
