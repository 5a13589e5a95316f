# What splitting notes of each job of the target at a pool.
#
# A pool's long response is often just the job's own service. If the scheduler never saw its size,
# that is independent of the wait, and so is drawn again for the tally: once given that it makes the
# response about reach the level, and once given that it does not.
#
# While servers are idle there is no wait to lengthen. Then every climber may follow one of a few
# regimes that fill the pool, by steps that grow with the servers that are busy.

from libc.math cimport exp

from pool cimport cell_of, piece_at, pieces_begun
from sampler cimport EXPONENTIAL, Piece, draw_within
from state cimport MOST_TILTS, NOBODY, Hazard, Sim, append
from stream cimport exponential, uniform
from trace cimport add_causes


cdef extern from *:
    # In place of a delay's factor: a wait, for the tally after the target's. A job that does not
    # wait stands there at minus the idle servers that it finds.
    const double STEERING "-1.0"
    # The two draws meet this many factors of e short of the level, to serve the levels around it.
    const double MARGIN "1.0"


cdef inline void note_delay(Sim* sim, double delay, double factor) noexcept nogil:
    if delay > sim.tallies.floor:
        factor *= sim.staying
        append(sim, &sim.noted, delay, factor)
        if sim.causes != NULL:
            sim.state.late = False      # A pool has no busy periods, so every late job counts.
            add_causes(sim, delay, factor)


cdef inline void note_own(Sim* sim, const Piece* component, double wait, double latent,
                          double factor) noexcept nogil:
    cdef const Hazard* own = &sim.pool.own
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
    cdef const Hazard* own = &sim.pool.own
    cdef double latent, low = least_latent(own, component, sim.tallies.floor - wait)
    cdef double high = max(least_latent(own, component, sim.pool.level - wait) - MARGIN, low)
    note_own(sim, component, wait, high + exponential(&sim.stream), share * exp(-high))
    if low < high:
        latent = low + uniform(&sim.stream) * (high - low)
        note_own(sim, component, wait, latent, share * (high - low) * exp(-latent))


cdef inline void observe_at_pool(Sim* sim, double wait, double size) noexcept nogil:
    """A job of the target has just taken a server."""
    cdef const Hazard* own = &sim.pool.own
    cdef double score = wait if wait > 0 else -1.0 - sim.state.idle
    cdef double factor = 1
    cdef Py_ssize_t i
    append(sim, &sim.noted, score, STEERING)
    if sim.loss.watched:
        return
    if wait <= 0:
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
