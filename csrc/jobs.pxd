# A job's steps through the system: it arrives, becomes its lane's head, is served, perhaps
# preempted, and observed.

from libc.math cimport INFINITY, fabs, signbit

from arrivals cimport brings_jobs, draw_size, draw_successor, next_event, next_scripted
from buckets cimport measure
from buffers cimport (admit_first, admit_successor, change_room, hand_to_ring, leave_buffer,
                      store_arrivals)
from fragments cimport resume_frame
from gates cimport is_gated, next_at_gate, pass_gate
from guarantees cimport choose_within_limits
from heap cimport heap_drop, heap_set
from patience cimport chance_to_stay, count_leaver, free_room, time_of_leaving
from pool cimport take_server
from ratios cimport mark_arrival, weigh_delay
from schedulers cimport choose, lane_empties, lane_fills, lane_moves_up, service_starts
from state cimport (CROSSED, NOBODY, RESUMED, SERVED, STARTED, STORED, Eager, Fed, Job, Mode,
                    Plain, Queue, Sim, Weighed, append, counts, spend)
from storage cimport Record, Ring, ring_at
from stream cimport pq_seldom
from tally cimport record
from trace cimport add_causes, note
from waits cimport observe_at_pool


cdef inline void observe(Mode* mode, Sim* sim, Py_ssize_t lane, double delay) noexcept nogil:
    if Mode is Plain or Mode is Eager:
        sim.queues[lane].observed += 1
    if Mode is Fed:
        if lane == sim.target and sim.feed.current and not sim.loss.watched:
            sim.feed.response, sim.feed.outcome = delay, SERVED
    elif Mode is Eager:
        if lane == sim.target:
            weigh_delay(sim, delay)
    elif not (pq_seldom(delay > sim.lanes[lane].floor) and counts(sim, sim.state.now)):
        return
    elif Mode is Plain:
        record(sim.lanes[lane].tally, delay, delay if sim.sums_delays else 1)
    else:
        append(sim, &sim.noted, delay, sim.staying)
        if sim.causes != NULL:
            add_causes(sim, delay, sim.staying)


cdef inline void store_arrival(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Eager: a job arrives now. A negative size is drawn when its service starts."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double size = -1, time = sim.clocks[lane]
    sim.state.now = max(sim.state.now, time)
    if sim.scripts != NULL:
        size = ring_at(&sim.scripts[lane], sim.scripts[lane].head).amount
        sim.scripts[lane].head += 1
        sim.clocks[lane] = next_scripted(&sim.scripts[lane])
    else:
        sim.ratios.logs[lane < sim.target] += sim.ratios.tilt.sources[lane].log_z
        queue.counts.jobs += 1
        if not sim.lanes[lane].late:
            size = draw_size(<Eager*>NULL, sim, lane)
        if lane == sim.target and sim.ratios.by_job:
            mark_arrival(sim)
        sim.clocks[lane] = next_event(sim, lane, time)
    heap_set(&sim.calendar, lane, sim.clocks[lane])
    sim.backlog += max(size, 0.0)
    sim.events += 1
    if queue.has_head:
        append(sim, &sim.backlogs[lane], time, size)
    else:
        queue.arrival, queue.size = time, size
        lane_fills(sim, lane)


cdef inline double event_time(Mode* mode, const Sim* sim, Py_ssize_t lane) noexcept nogil:
    if Mode is Eager:
        return sim.clocks[lane]
    else:
        return next_at_gate(sim, lane) if is_gated(sim, lane) else sim.queues[lane].arrival


cdef inline void size_head(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A buffer of work has drawn the size already."""
    if not (pq_seldom(sim.queues[lane].bounded) and sim.buffers[lane].by_work):
        sim.queues[lane].size = draw_size(mode, sim, lane)
        if pq_seldom(sim.gates != NULL):
            measure(sim, lane)


cdef inline bint take_at_gate(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The event of a lane that has a head job."""
    if not (sim.gates[lane].barred and sim.gates[lane].opens == next_at_gate(sim, lane)):
        store_arrivals(mode, sim, lane, False)
        return False
    lane_fills(sim, lane)
    heap_set(&sim.calendar, lane, next_at_gate(sim, lane))
    return True


cdef inline bint take_event(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane's event in the calendar happens. Returns whether the scheduler has a new job."""
    cdef bint _filled
    if Mode is Eager:
        store_arrival(sim, lane)
        return True
    else:
        if is_gated(sim, lane):
            return take_at_gate(mode, sim, lane)
        if not (brings_jobs(mode, sim, lane) and (not pq_seldom(sim.queues[lane].bounded)
                                                  or admit_first(mode, sim, lane))):
            heap_set(&sim.calendar, lane, sim.queues[lane].arrival)
            return False
        if sim.sized_heads:
            size_head(mode, sim, lane)
        heap_drop(&sim.calendar, lane)
        _filled = lane_fills(sim, lane)
        if pq_seldom(sim.queues[lane].bounded == STORED):
            store_arrivals(mode, sim, lane, True)
        return _filled


cdef inline void test_crossing(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Eager: a job has just arrived in `lane`."""
    cdef double work = sim.state.departure - sim.state.now + sim.backlog
    if ((lane == sim.cross_lane) & (work > sim.cross_level)
            or sim.state.now > sim.cross_time or sim.events > sim.cross_count) and not sim.stop:
        sim.stop = CROSSED


cdef inline void move_up(Mode* mode, Sim* sim, Py_ssize_t lane, Ring* behind) noexcept nogil:
    """The next head has been drawn, so the lane's clock is past its arrival."""
    cdef Queue* queue = &sim.queues[lane]
    cdef Record job = ring_at(behind, behind.head)[0]
    cdef double clock = queue.arrival
    behind.head += 1
    queue.arrival, queue.size = job.time, job.amount
    if pq_seldom(sim.gates != NULL):
        sim.gates[lane].bare = ring_at(behind, behind.head).amount
        behind.head += 1
    if Mode is Fed:     # See catch_up. No lane of a hop is STORED.
        sim.feed.current, sim.feed.current_bare = signbit(job.amount) != 0, fabs(job.amount)
        queue.size = sim.feed.current_bare
        if sim.feed.current and sim.feed.lane == NOBODY:
            queue.size = draw_size(mode, sim, lane)
    if sim.sized_heads:
        size_head(mode, sim, lane)
    lane_moves_up(sim, lane)
    if queue.bounded != STORED:
        queue.arrival = clock


cdef inline void follow(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Find the successor of the head job that has just started, or under preemption left."""
    cdef Queue* queue = &sim.queues[lane]
    cdef Ring* backlog
    cdef Record job
    cdef bint found
    sim.state.following = False
    if Mode is Eager:
        backlog = &sim.backlogs[lane]
        if backlog.head == backlog.tail:
            lane_empties(sim, lane)
            return
        job = ring_at(backlog, backlog.head)[0]
        backlog.head += 1
        queue.arrival, queue.size = job.time, job.amount
    else:
        if not pq_seldom(queue.bounded):
            found = draw_successor(mode, sim, lane)
        elif queue.bounded == STORED:
            backlog = sim.limits[lane].behind
            if backlog.head < backlog.tail:
                move_up(mode, sim, lane, backlog)
                return
            found, queue.arrival = False, sim.gates[lane].clock
        elif lane == sim.target and sim.loss.ahead.head < sim.loss.ahead.tail:
            move_up(mode, sim, lane, sim.loss.ahead)
            return
        else:
            found = admit_successor(mode, sim, lane)
        if not found:
            if Mode is Fed:
                if lane == sim.target and sim.feed.starved:
                    sim.state.following = True
                    return
            heap_set(&sim.calendar, lane, queue.arrival)
            lane_empties(sim, lane)
            return
        if sim.sized_heads:
            size_head(mode, sim, lane)
    lane_moves_up(sim, lane)


cdef inline void preempt(Sim* sim, double time) noexcept nogil:
    cdef Job* held = &sim.held[sim.state.serving]
    sim.state.now = max(sim.state.now, time)
    sim.queues[sim.state.serving].holding = True
    held[0] = sim.state.job
    held.size = sim.state.departure - sim.state.now
    change_room(sim, sim.state.serving, held.size, 1)
    sim.state.departure = sim.state.now
    sim.state.serving = NOBODY


cdef inline void resume(Sim* sim, Py_ssize_t lane) noexcept nogil:
    sim.queues[lane].holding = False
    sim.state.job = sim.held[lane]
    sim.state.departure = sim.state.now + sim.state.job.size
    change_room(sim, lane, sim.state.job.size, -1)
    if pq_seldom(sim.tracing):
        sim.state.served = lane
        note(sim, RESUMED, lane, &sim.state.job, sim.state.now)


cdef inline void start_alone(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Plain: a single job finds the system empty, and no scheduler will remember it."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double now = queue.arrival, size = draw_size(<Plain*>NULL, sim, lane)
    queue.arrival = next_event(sim, lane, now)
    heap_set(&sim.calendar, lane, queue.arrival)
    sim.state.now, sim.state.departure, sim.state.serving = now, now + size, lane
    sim.events += 1
    observe(<Plain*>NULL, sim, lane, sim.own_share * size)


cdef inline void trace_start(Sim* sim, Py_ssize_t lane, double size, double start) noexcept nogil:
    sim.state.job.size = size
    sim.state.job.number = sim.state.numbered
    sim.state.job.before = sim.state.served
    sim.state.numbered += 1
    sim.state.served = lane
    note(sim, STARTED, lane, &sim.state.job, start)
    sim.state.busy_until = start + size


cdef inline void observe_start(Mode* mode, Sim* sim, Py_ssize_t lane, double start,
                               double size) noexcept nogil:
    cdef double wait = start - sim.queues[lane].arrival
    if Mode is Weighed:
        if pq_seldom(sim.pool.size):
            if lane == sim.target and counts(sim, start):
                observe_at_pool(sim, wait, size)
            return
    if Mode is Fed:
        if lane == sim.target:
            sim.feed.wait = wait
    if not (sim.at_departure and lane >= sim.interruptible):
        observe(mode, sim, lane, wait + sim.own_share * size)


cdef inline bint has_left(Mode* mode, Sim* sim, Py_ssize_t lane, double size) noexcept nogil:
    """It is the turn of a job with patience. One that has left is over as soon as it starts."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double left = time_of_leaving(sim, lane), now = sim.state.now
    cdef double start = max(now, sim.state.wire_free) if sim.tx_ring else now
    if Mode is Weighed:
        if lane == sim.target:
            sim.staying = chance_to_stay(sim, sim.lanes[lane].patience, now - queue.arrival)
            if sim.loss.watched and sim.staying < 1 and counts(sim, now):
                append(sim, &sim.noted, INFINITY, 1 - sim.staying)
    if left == INFINITY:
        return False
    sim.state.departure, sim.state.following = now, True
    queue.credit += queue.charge * (lane >= sim.strict)
    if queue.bounded:
        free_room(sim, lane, size, left)
    count_leaver(mode, sim, lane)
    if Mode is Weighed:
        if lane == sim.target:
            if sim.tracing:
                trace_start(sim, lane, 0, start)
            observe_start(mode, sim, lane, start, size)
    spend(sim, 1)
    return True


cdef inline bint start_next(Mode* mode, Sim* sim) noexcept nogil:
    """The server is free, and some job waits. Returns False if the next has left, or must wait."""
    cdef bint limited = pq_seldom(sim.gates != NULL)
    cdef Py_ssize_t lane = choose_within_limits(sim) if limited else choose(sim)
    sim.state.serving = lane
    if lane == NOBODY:
        return False
    cdef Queue* queue = &sim.queues[lane]
    cdef double size = queue.size, start = sim.state.now
    if pq_seldom(queue.holding):
        if sim.express:
            resume_frame(sim, lane)
        else:
            resume(sim, lane)
        return True
    if Mode is Eager:
        if size < 0:
            size = draw_size(mode, sim, lane)
        else:
            sim.backlog -= size
    elif not sim.sized_heads:
        size = draw_size(mode, sim, lane)
    sim.state.job.arrival = queue.arrival
    sim.state.departure = start + size
    if pq_seldom(sim.buffered):
        if sim.lanes[lane].patience != NULL and has_left(mode, sim, lane, size):
            return False
        leave_buffer(sim, lane, size)
        sim.delivered += lane == sim.target and counts(sim, start)
        if sim.gates != NULL:
            pass_gate(sim, lane)
        if sim.tx_ring:
            start = hand_to_ring(sim, size)
        elif sim.pool.size:
            take_server(sim, lane, size)
    sim.state.following = lane < sim.interruptible
    service_starts(sim, lane, start, size)
    if pq_seldom(sim.tracing):
        trace_start(sim, lane, size, start)
    observe_start(mode, sim, lane, start, size)
    return True
