# What splitting notes of each job of the target at a pool, and the scores that steer it there.
#
# A pool's long response is often just the job's own service. If the scheduler never saw its size,
# that is independent of the wait, and so is drawn again for the tally: once given that it makes the
# response about reach the level, and once given that it does not.
#
# While servers are idle there is no wait to lengthen. Then every climber may follow one of a few
# regimes that fill the pool, by steps that grow with the servers that are busy.

from libc.math cimport exp
from libc.stdint cimport int64_t

from pool cimport cell_of, count_within, piece_at, pieces_begun
from sampler cimport EXPONENTIAL, Piece, draw_within
from state cimport MOST_TILTS, NOBODY, Hazard, Queue, Sim, append
from storage cimport Record, Ring, ring_at
from stream cimport exponential, uniform
from tally cimport Tally, record
from trace cimport add_causes


cdef enum:
    # The tallies after the target's, which only steer. A job that does not wait stands in the first
    # at minus the idle servers that it finds.
    WAITS = 1
    HELD = 2


cdef extern from *:
    const double STEERING "-1.0"    # in place of a delay's factor
    # The two draws meet this many factors of e short of the level, to serve the levels around it.
    const double MARGIN "1.0"
    const double ANY_WAIT "1e-300"


cdef inline void note_delay(Sim* sim, double delay, double factor) noexcept nogil:
    if delay > sim.tallies.floor:
        append(sim, sim.pool.noted, delay, factor)
        if sim.causes != NULL:
            sim.state.late = False      # A pool has no busy periods, so every late job counts.
            add_causes(sim, delay, factor)


cdef inline void note_own(Sim* sim, const Piece* component, double wait, double latent,
                          double factor) noexcept nogil:
    cdef const Hazard* own = &sim.pool.hazards[sim.target]
    if component != NULL:
        note_delay(sim, wait + component.low + latent / component.slope, factor)
    else:
        note_delay(sim, wait + draw_within(&own.pieces[piece_at(own, 0, latent)], own.values,
                                           &sim.stream), factor)


cdef inline double least_latent(const Hazard* own, const Piece* component,
                                double size) noexcept nogil:
    """No smaller one gives a service longer than `size`."""
    if component != NULL:
        return component.slope * max(size - component.low, 0.0)
    return own.logs[max(pieces_begun(own, cell_of(own, size), size) - 1, 0)]


cdef inline void note_response(Sim* sim, const Piece* component, double wait,
                               double share) noexcept nogil:
    """For a law in ordered pieces, or else for one exponential of a mixture."""
    cdef const Hazard* own = &sim.pool.hazards[sim.target]
    cdef double latent, low = least_latent(own, component, sim.tallies.floor - wait)
    cdef double high = max(least_latent(own, component, sim.pool.level - wait) - MARGIN, low)
    note_own(sim, component, wait, high + exponential(&sim.stream), share * exp(-high))
    if low < high:
        latent = low + uniform(&sim.stream) * (high - low)
        note_own(sim, component, wait, latent, share * (high - low) * exp(-latent))


cdef inline void observe_at_pool(Sim* sim, double wait, double size) noexcept nogil:
    """A job of the target has just taken a server."""
    cdef const Hazard* own = &sim.pool.hazards[sim.target]
    cdef double score = wait if wait > 0 else -1.0 - sim.state.idle
    cdef double factor = 1
    cdef Py_ssize_t i
    if sim.loss.watched:
        append(sim, sim.pool.noted, min(score, ANY_WAIT), STEERING)
        return
    append(sim, sim.pool.noted, score, STEERING)
    if wait > sim.pool.urgent:
        sim.pause_at = 0
    elif wait <= 0:
        sim.state.job.before = NOBODY
    if not (sim.own_share and own.size):
        note_delay(sim, wait + sim.own_share * size, 1)
        return
    if wait <= sim.pool.usual_wait:
        factor = sim.pool.thinning
        if uniform(&sim.stream) * factor > 1:
            return
    if not own.mixed:
        note_response(sim, NULL, wait, factor)
    for i in range(own.size * own.mixed):
        if <int>own.pieces[i].kind == EXPONENTIAL:
            note_response(sim, &own.pieces[i], wait, factor * own.logs[i])
        else:
            note_delay(sim, wait + own.pieces[i].low, factor * own.logs[i])


cdef inline double tally_noted(Sim* sim, double weight) noexcept nogil:
    """Returns the weight of the delays above the level."""
    cdef Ring* noted = sim.pool.noted
    cdef Record each
    cdef double above = 0
    cdef int64_t i
    for i in range(noted.tail):
        each = ring_at(noted, i)[0]
        if each.amount == STEERING:
            record(&sim.tallies[<int>WAITS], each.time, weight)
        else:
            record(sim.tallies, each.time, weight * each.amount)
            above += weight * each.amount * (each.time > sim.pool.level)
    noted.tail = 0
    return above


cdef inline double pool_age(const Sim* sim) noexcept nogil:
    """The wait so far of the target's oldest job; negative if none waits."""
    cdef const Queue* queue = &sim.queues[sim.target]
    return sim.state.now - queue.arrival if queue.has_head and not sim.state.idle else -1


cdef inline double held_boost(const Sim* sim) noexcept nogil:
    """The density of untilted shoots that the servers held call for."""
    cdef const Tally* held = &sim.tallies[<int>HELD]
    return sim.pool.held_boosts[count_within(held.levels, 1, <int>held.size, sim.state.held) - 1]


cdef inline void weigh_as(Sim* sim, Py_ssize_t filling) noexcept nogil:
    """Weigh from now on by the slopes of this step of filling. Each step's follow the last's."""
    cdef Py_ssize_t lane, phases, steps = filling - sim.pool.filling
    sim.pool.filling = filling
    for lane in range(sim.size * (steps != 0)):
        phases = sim.lanes[lane].phases
        sim.lanes[lane].slopes += steps * phases
        sim.lanes[lane].log_jumps += steps * MOST_TILTS * phases * phases
        if sim.pool.hazards[lane].size:
            sim.pool.hazards[lane].slopes += steps * 2 * MOST_TILTS
