# Buffers with tail drop, and the transmit ring.
#
# A lane's arrivals are drawn late, but whether one fitted depends on the room at its own time. So
# the lane remembers when its jobs left the buffer, until its own clock has passed those moments.
# `admit` is the one place that decides whether a job is let in.

from libc.math cimport INFINITY, copysign
from libc.stdint cimport int64_t

from arrivals cimport brings_jobs, draw_size, draw_successor, next_event, next_of_batch, starves
from buckets cimport measure
from droppers cimport EARLY, FULL, cells_of, change_cells, fill_within_limits
from gates cimport lets_through, next_at_gate
from heap cimport heap_set
from state cimport (ADMITTED, DROPPED, NOBODY, PREEMPTIVE, STORED, Buffer, Fed, Gate, Mode, Plain,
                    Queue, Sim, Weighed, append, counts, spend)
from storage cimport Ring, ring_at
from stream cimport pq_seldom, uniform
from tally cimport record


cdef inline double room(const Sim* sim, Py_ssize_t lane, double size) noexcept nogil:
    return max(size - sim.overhead, 0.0) if sim.buffers[lane].by_work else 1


cdef inline void change_room(Sim* sim, Py_ssize_t lane, double size, double sign) noexcept nogil:
    """A job leaves its buffer now; or it is preempted, and goes back in whether it fits or not."""
    if pq_seldom(sim.queues[lane].bounded):
        append(sim, sim.buffers[lane].changes, sim.state.now, sign * room(sim, lane, size))


cdef inline void pass_changes(Sim* sim, Py_ssize_t lane, double time) noexcept nogil:
    cdef Ring* changes = sim.buffers[lane].changes
    while changes.head < changes.tail and ring_at(changes, changes.head).time <= time:
        sim.used[lane] += ring_at(changes, changes.head).amount
        if pq_seldom(sim.gates != NULL):
            sim.gates[lane].jobs += copysign(1, ring_at(changes, changes.head).amount)
        changes.head += 1


cdef inline void leave_buffer(Sim* sim, Py_ssize_t lane, double size) noexcept nogil:
    """The head job starts."""
    if not pq_seldom(sim.queues[lane].bounded == STORED):
        change_room(sim, lane, size, -1)
    elif not sim.gates[lane].passing:
        sim.used[lane] -= room(sim, lane, size)
        sim.gates[lane].jobs -= 1
        change_cells(sim, lane, -cells_of(sim, size))
    else:
        sim.gates[lane].passing = False


cdef inline void take_room(Sim* sim, Py_ssize_t lane, double needed, bint starts) noexcept nogil:
    """With gates, a job has been let in."""
    if sim.queues[lane].bounded == STORED:
        if starts:
            sim.gates[lane].passing = True
            return
        change_cells(sim, lane, cells_of(sim, sim.queues[lane].size))
    sim.used[lane] = needed
    sim.gates[lane].jobs += 1


cdef inline void note_fill(Sim* sim, Py_ssize_t lane, double fill, double chance) noexcept nogil:
    """Weighed: WRED's drops may be too few to draw, so every job counts by its `chance` of one."""
    if counts(sim, sim.queues[lane].arrival):
        if pq_seldom(chance > 0):
            append(sim, &sim.noted, EARLY, chance)
        if fill > sim.tallies.floor:
            append(sim, &sim.noted, fill, 1 - chance)


cdef inline bint admit(Mode* mode, Sim* sim, Py_ssize_t lane, bint server_free) noexcept nogil:
    """A job arrives at the lane's clock. Returns whether it is let in."""
    cdef Queue* queue = &sim.queues[lane]
    cdef const Buffer* buffer = &sim.buffers[lane]
    cdef double needed, fill, chance = 0
    if buffer.by_work:
        queue.size = draw_size(mode, sim, lane)
    pass_changes(sim, lane, queue.arrival)
    needed = sim.used[lane] + room(sim, lane, queue.size)
    fill = 0 if server_free else needed / buffer.capacity
    if pq_seldom(sim.gates != NULL):
        if buffer.by_work:
            measure(sim, lane)
        server_free = server_free and lets_through(sim, lane)
        fill = fill_within_limits(sim, lane, needed / buffer.capacity, server_free, &chance)
    if pq_seldom(sim.lanes[lane].patience != NULL):
        fill = FULL if fill > 1 else 0
    if Mode is Weighed:
        if sim.loss.watched and lane == sim.target:
            note_fill(sim, lane, fill, chance)
    if pq_seldom(chance > 0) and uniform(&sim.stream) < chance:
        fill = EARLY
    if Mode is Fed:
        if lane == sim.target and sim.feed.current:
            sim.feed.fill = fill
            if fill > 1:
                sim.feed.outcome = DROPPED
            elif sim.loss.watched:
                sim.feed.outcome = ADMITTED
    elif Mode is not Weighed:
        if (sim.loss.watched and lane == sim.target and fill > sim.tallies.floor
                and counts(sim, sim.state.now)):
            record(sim.tallies, fill, 1)
    if fill <= 1:
        if pq_seldom(sim.gates != NULL):
            take_room(sim, lane, needed, server_free)
        else:
            sim.used[lane] = needed
        return True
    if Mode is Plain:
        queue.observed += sim.loss.watched
        if sim.lanes[lane].drops != NULL and counts(sim, queue.arrival):
            record(sim.lanes[lane].drops, INFINITY, 1)
    sim.dropped += lane == sim.target and counts(sim, sim.state.now)
    if sim.forcing.time == queue.arrival and sim.forcing.sized != NOBODY and (
            sim.lanes[sim.forcing.sized].queue == lane):
        sim.forcing.sized = NOBODY      # The size that was to be forced is never drawn.
    spend(sim, 1)
    return False


cdef inline bint admit_first(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Jobs arrive at an empty buffer. If none is let in, the lane's next event is drawn."""
    cdef Queue* queue = &sim.queues[lane]
    cdef Ring* changes = sim.buffers[lane].changes
    cdef bint server_free = sim.state.serving == NOBODY or (
        sim.discipline == PREEMPTIVE and lane < sim.state.serving)
    changes.head = changes.tail
    sim.used[lane] = 0
    if pq_seldom(sim.gates != NULL):
        sim.gates[lane].jobs = 0
        change_cells(sim, lane, -sim.gates[lane].cells)
    while not admit(mode, sim, lane, server_free):
        if Mode is Fed:
            if starves(sim, lane):
                sim.state.now = max(sim.state.now, queue.arrival)
        if queue.batch <= 0 or sim.stop:
            queue.arrival = next_event(sim, lane, queue.arrival)
            return False
        next_of_batch(mode, sim, lane)
    return True


cdef inline bint admit_successor(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Draw on from the lane's clock. Returns whether another job has been let in by now."""
    while draw_successor(mode, sim, lane):
        # Only the rest of a batch can find room in the transmit ring, or an idle server.
        if admit(mode, sim, lane, sim.hands_on and sim.queues[lane].arrival == sim.state.departure):
            return True
        if sim.stop:
            break
    return False


cdef inline void put_behind(Sim* sim, Py_ssize_t lane, Ring* ring, double amount) noexcept nogil:
    """Keep a job that has been let in behind the head. With gates it takes two records."""
    append(sim, ring, sim.queues[lane].arrival, amount)
    if pq_seldom(sim.gates != NULL):
        append(sim, ring, 0, sim.gates[lane].bare)


cdef inline void store_arrivals(Mode* mode, Sim* sim, Py_ssize_t lane, bint headed) noexcept nogil:
    """STORED: take the lane's next event; or the rest of the batch that has just `headed` it."""
    cdef Queue* queue = &sim.queues[lane]
    cdef Gate* gate = &sim.gates[lane]
    cdef double arrival = queue.arrival, size = queue.size, bare = gate.bare
    cdef bint more = queue.batch > 0
    if not headed:
        queue.arrival = gate.clock
        more = brings_jobs(mode, sim, lane)
    elif more:
        next_of_batch(mode, sim, lane)
    gate.clock = queue.arrival
    if headed or more:
        while more and not sim.stop:
            if admit(mode, sim, lane, False):
                put_behind(sim, lane, sim.limits[lane].behind, queue.size)
            more = queue.batch > 0
            if more:
                next_of_batch(mode, sim, lane)
        gate.clock = next_event(sim, lane, queue.arrival)
    queue.arrival, queue.size, gate.bare = arrival, size, bare
    heap_set(&sim.calendar, lane, next_at_gate(sim, lane))


cdef inline double hand_to_ring(Sim* sim, double size) noexcept nogil:
    """Returns when the job will start. Sets `departure` to when the ring has room again."""
    cdef Ring* wire = sim.wire
    cdef double now = sim.state.now, start = max(now, sim.state.wire_free)
    sim.state.wire_free = start + size
    append(sim, wire, start, 0)
    while wire.head < wire.tail and ring_at(wire, wire.head).time <= now:
        wire.head += 1
    sim.state.departure = (ring_at(wire, wire.head).time if wire.tail - wire.head >= sim.tx_ring
                           else now)
    return start


cdef inline bint catch_up(Mode* mode, Sim* sim, int64_t until) noexcept nogil:
    """Draw the target's arrivals up to now, so that its backlog can be the score of a loss.

    Returns False if it stopped short: at `until` events, or for want of the flow's next job. Among
    the jobs ahead, those of a path's flow have a negative amount.
    """
    cdef Queue* queue = &sim.queues[sim.target]
    cdef double amount, size = queue.size
    cdef double bare = sim.gates[sim.target].bare if sim.gates != NULL else 0
    if not queue.has_head or queue.bounded == STORED or (
            sim.hands_on and sim.state.departure == sim.state.now and sim.state.serving != NOBODY):
        return True
    while draw_successor(mode, sim, sim.target):
        if admit(mode, sim, sim.target, False):
            amount = queue.size
            if Mode is Fed:
                if sim.feed.current:
                    amount = -(sim.feed.current_bare if sim.feed.lane == NOBODY else amount)
            put_behind(sim, sim.target, sim.loss.ahead, amount)
        queue.size = size
        if pq_seldom(sim.gates != NULL):
            sim.gates[sim.target].bare = bare
        sim.events += 1
        if sim.feed.starved or sim.events >= until or sim.stop:
            return False
    pass_changes(sim, sim.target, sim.state.now)
    queue.arrival = sim.state.now
    return not sim.stop
