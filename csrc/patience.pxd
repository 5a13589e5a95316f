# Jobs that leave once their wait has passed their patience.
#
# A lane is served in order, so a job's fate can be settled when its turn comes. If it has left by
# then, it takes no time of the server, and its room in the buffer was free from when it left.
#
# A very patient job, or a very hasty one, may be too rare to be drawn. So splitting does not go by
# the target's fates. It tallies every job, by the chance that it would have stayed for its wait.

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t

from buffers cimport room
from pool cimport count_within
from sampler cimport Piece, draw, draw_within
from state cimport Mode, Patience, Plain, Sim, append, counts
from storage cimport Record, Ring, ring_at
from tally cimport record


cdef extern from *:
    # A job whose patience is just its wait stays, however the two were rounded.
    const double FORBEARANCE "(1 - 1e-10)"


cdef inline double chance_to_stay(Sim* sim, const Patience* patience, double wait) noexcept nogil:
    """It is random within the one piece that the wait falls in, with the right mean."""
    cdef const Piece* pieces = patience.law.pieces
    cdef double total = 0
    cdef int i, size = <int>patience.law.alias.size
    wait *= FORBEARANCE
    if wait <= 0:
        return 1
    if patience.lows == NULL:
        for i in range(size):
            total += (patience.tails[i] - patience.tails[i + 1]) * exp(-pieces[i].slope * wait)
        return total
    i = count_within(patience.lows, 0, size, wait) - 1
    if i < 0:
        return 1
    return patience.tails[i + (draw_within(&pieces[i], patience.law.values, &sim.stream) < wait)]


cdef inline double time_of_leaving(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Of the lane's head job, whose turn it is; infinite if it is still there."""
    cdef double score, arrival = sim.queues[lane].arrival
    cdef double patience = draw(&sim.lanes[lane].patience.law, &sim.stream, &score)
    return arrival + patience if patience < (sim.state.now - arrival) * FORBEARANCE else INFINITY


cdef inline void free_room(Sim* sim, Py_ssize_t lane, double size, double time) noexcept nogil:
    """At a time that may lie before those of the changes so far."""
    cdef Ring* changes = sim.buffers[lane].changes
    cdef Record change = Record(time, -room(sim, lane, size))
    cdef int64_t place = changes.tail
    append(sim, changes, change.time, change.amount)
    while not sim.stop and place > changes.head and ring_at(changes, place - 1).time > time:
        ring_at(changes, place)[0] = ring_at(changes, place - 1)[0]
        place -= 1
        ring_at(changes, place)[0] = change


cdef inline void count_leaver(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    cdef bint counted = counts(sim, sim.state.now)
    sim.dropped += lane == sim.target and counted
    if Mode is Plain:
        if sim.loss.watched and lane == sim.target:
            sim.queues[lane].observed += 1
            if counted:
                record(sim.tallies, INFINITY, 1)
        if sim.lanes[lane].drops != NULL and counted:
            record(sim.lanes[lane].drops, INFINITY, 1)
