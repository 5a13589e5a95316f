# Buffers with tail drop, and the transmit ring.
#
# A lane's arrivals are drawn late, but whether one fitted depends on the room at its own time. So
# the lane remembers when its jobs left the buffer, until its own clock has passed those moments.
# `admit` is the one place that decides whether a job is let in.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from arrivals cimport draw_size, draw_successor, next_event, next_of_batch, starves
from gates cimport is_shut
from state cimport (ADMITTED, DROPPED, NOBODY, PREEMPTIVE, Buffer, Fed, Mode, Plain, Queue, Sim,
                    Weighed, append, counts, spend)
from storage cimport Ring, ring_at
from stream cimport pq_seldom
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
        changes.head += 1


cdef inline bint admit(Mode* mode, Sim* sim, Py_ssize_t lane, bint server_free) noexcept nogil:
    """A job arrives at the lane's clock. Returns whether it is let in."""
    cdef Queue* queue = &sim.queues[lane]
    cdef const Buffer* buffer = &sim.buffers[lane]
    cdef double needed, fill
    if buffer.by_work:
        queue.size = draw_size(mode, sim, lane)
    pass_changes(sim, lane, queue.arrival)
    needed = sim.used[lane] + room(sim, lane, queue.size)
    fill = 0 if server_free else needed / buffer.capacity
    if Mode is Fed:
        if lane == sim.target and sim.feed.current:
            sim.feed.fill = fill
            if fill > 1:
                sim.feed.outcome = DROPPED
            elif sim.loss.watched:
                sim.feed.outcome = ADMITTED
    elif sim.loss.watched and lane == sim.target:
        if pq_seldom(sim.lanes[lane].patience != NULL):
            fill = INFINITY if fill > 1 else 0
        if Mode is Weighed:
            if fill > sim.tallies.floor and counts(sim, queue.arrival):
                append(sim, &sim.noted, fill, 1)
        elif fill > sim.tallies.floor and counts(sim, sim.state.now):
            record(sim.tallies, fill, 1)
    if fill <= 1:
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
    server_free &= not is_shut(sim, lane, queue.arrival)
    changes.head = changes.tail
    sim.used[lane] = 0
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

    Returns False if it stopped short: at `until` events, or at a job that is to be weighed. Among
    the jobs ahead, those of a path's flow have a negative amount.
    """
    cdef Queue* queue = &sim.queues[sim.target]
    cdef double amount, size = queue.size
    if not queue.has_head or (sim.hands_on and sim.state.departure == sim.state.now):
        return True
    while draw_successor(mode, sim, sim.target):
        if admit(mode, sim, sim.target, False):
            amount = queue.size
            if Mode is Fed:
                if sim.feed.current:
                    amount = -(sim.feed.current_bare if sim.feed.lane == NOBODY else amount)
            append(sim, sim.loss.ahead, queue.arrival, amount)
        queue.size = size
        sim.events += 1
        if sim.feed.starved or sim.events >= until or sim.stop or (
                sim.weigh_each and sim.noted.tail):
            return False
    pass_changes(sim, sim.target, sim.state.now)
    queue.arrival = sim.state.now
    return not sim.stop
