# A pool of servers. The scheduler picks a job whenever one is free, so for the event loop the job
# "in service" is the last that started, until a server is free again.
#
# A short wait at many servers is long because few jobs end during it, and their sizes were drawn
# long before. So splitting can hide a lane's sizes. Such a job has a latent unit exponential, and
# ends in the piece of its law at which the cumulative hazard passes that. Until its age has reached
# that piece, nothing has looked at its end, which a copy therefore draws afresh. A regime
# multiplies the hazard. Such a lane draws a size of 0, but for its rare inputs, which are in sight.

from libc.stdint cimport uint64_t

from alias cimport pick
from heap cimport (ABSENT, completion_key, first_completion, pq_as_bits, rebuild_completions,
                   set_completion)
from sampler cimport EXPONENTIAL, Piece, draw_within
from state cimport CELL_BITS, CELLS, MOST_TILTS, NOBODY, Hazard, Mode, Pool, Server, Sim, Weighed
from stream cimport exponential, pq_seldom


cdef inline int count_within(const double* ascending, int low, int high,
                             double most) noexcept nogil:
    """The first place from `low` to `high` whose entry passes `most`; or `high`."""
    cdef int half, span = high - low
    if span <= 0:
        return low
    while span > 1:
        half = span >> 1
        low += half & -<int>(ascending[low + half - 1] <= most)
        span -= half
    return low + (ascending[low] <= most)


cdef inline Py_ssize_t cell_of(const Hazard* hazard, double age) noexcept nogil:
    """By the leading bits of a float, which starts from 1."""
    cdef uint64_t bits = pq_as_bits(1 + max(age, 0.0) * hazard.per_age) - pq_as_bits(1)
    return min(bits >> (52 - CELL_BITS), <uint64_t>CELLS - 1)


cdef inline int pieces_begun(const Hazard* hazard, Py_ssize_t cell, double age) noexcept nogil:
    """Those that start no later than `age`, which lies in this cell."""
    cdef int count = <int>hazard.begun[cell]
    while count < hazard.size and hazard.lows[count] <= age:
        count += 1
    return count


cdef inline int piece_at(const Hazard* hazard, int least, double latent) noexcept nogil:
    return count_within(hazard.logs, least + 1, hazard.size, latent) - 1


cdef inline void draw_end(Sim* sim, Server* server) noexcept nogil:
    """Of a hidden job, under the present regime, given that it has lasted until now."""
    cdef Hazard* hazard = &sim.pool.hazards[server.lane]
    cdef const Piece* piece
    cdef double size
    server.latent = server.seen + exponential(&sim.stream) / sim.queues[server.lane].source.hazard
    if hazard.mixed:
        piece = &hazard.pieces[server.piece]
        size = piece.low + server.latent / piece.slope
    else:
        server.piece = piece_at(hazard, server.begun, server.latent)
        size = draw_within(&hazard.pieces[server.piece], hazard.values, &sim.stream)
    server.end = max(server.start + size, sim.state.now)


cdef inline void meet(Hazard* hazard, Server* server, double met) noexcept nogil:
    hazard.met += met - server.seen
    server.seen = met


cdef inline void reveal(Hazard* hazard, Server* server) noexcept nogil:
    """A hidden job has ended, or has reached its piece."""
    if hazard.mixed or server.piece + 1 < hazard.size:
        hazard.ended += 1
        meet(hazard, server, server.latent)
    else:       # No job passes the last piece, so the rest of its latent means nothing.
        meet(hazard, server, hazard.logs[server.piece])
    server.piece = NOBODY


cdef inline void release(Sim* sim, Py_ssize_t index) noexcept nogil:
    cdef Server* server = &sim.pool.servers[index]
    if pq_seldom(server.piece != NOBODY):
        reveal(&sim.pool.hazards[server.lane], server)
    set_completion(&sim.pool.completions, index, ABSENT)
    server.lane, server.begun = NOBODY, <int>sim.state.spare
    sim.state.spare = index
    sim.state.idle += 1


cdef inline void empty_pool(Sim* sim) noexcept nogil:
    while sim.state.idle < sim.pool.size:
        release(sim, first_completion(&sim.pool.completions))


cdef inline void release_servers(Sim* sim) noexcept nogil:
    """Free those whose jobs have ended. The loop has waited for one, if none was idle."""
    cdef Py_ssize_t index
    while sim.state.idle < sim.pool.size:
        index = first_completion(&sim.pool.completions)
        if sim.pool.servers[index].end > sim.state.now and sim.state.idle:
            return
        release(sim, index)


cdef inline void await_server(Sim* sim) noexcept nogil:
    sim.state.departure = sim.state.now if sim.state.idle else max(
        sim.pool.servers[first_completion(&sim.pool.completions)].end, sim.state.now)


cdef inline void take_server(Sim* sim, Py_ssize_t lane, double size) noexcept nogil:
    """A job starts. Sets `departure` to when a server is next free."""
    cdef Pool* pool = &sim.pool
    cdef Hazard* hazard = &pool.hazards[lane]
    release_servers(sim)
    cdef Py_ssize_t index = sim.state.spare
    cdef Server* server = &pool.servers[index]
    sim.state.spare = server.begun
    sim.state.idle -= 1
    server[0] = Server(sim.state.now, sim.state.now + size, 0, 0, <int>lane, NOBODY, 0)
    if pq_seldom(hazard.size) and size == 0:
        server.piece = <int>pick(&hazard.components, &sim.stream) if hazard.mixed else 0
        if hazard.mixed and <int>hazard.pieces[server.piece].kind != EXPONENTIAL:
            server.end = server.start + hazard.pieces[server.piece].low
            server.piece = NOBODY
        else:
            draw_end(sim, server)
    set_completion(&pool.completions, index, completion_key(server.end, index))
    sim.state.wire_free = max(sim.state.wire_free, server.end)
    await_server(sim)


cdef inline void redraw_ends(Mode* mode, Sim* sim) noexcept nogil:
    """The regime has changed, or the servers have been put back as a copy had them."""
    cdef Pool* pool = &sim.pool
    cdef uint64_t* leaves = pool.completions.keys + pool.completions.leaves
    cdef Server* server
    cdef Py_ssize_t index
    sim.state.wire_free = sim.state.now
    for index in range(pool.size):
        server = &pool.servers[index]
        leaves[index] = ABSENT
        if server.lane != NOBODY:
            if Mode is Weighed:
                if server.piece != NOBODY:
                    draw_end(sim, server)
            leaves[index] = completion_key(server.end, index)
            sim.state.wire_free = max(sim.state.wire_free, server.end)
    rebuild_completions(&pool.completions)
    await_server(sim)


cdef inline double weigh_job(Pool* pool, Server* server, double now) noexcept nogil:
    """Count the hazard that it has met. Returns its true chance of lasting the horizon more."""
    cdef Hazard* hazard = &pool.hazards[server.lane]
    cdef const Piece* piece
    cdef double age = now - server.start
    cdef Py_ssize_t cell
    if server.piece != NOBODY and hazard.mixed:
        piece = &hazard.pieces[server.piece]
        meet(hazard, server, piece.slope * max(age - piece.low, 0.0))
        return hazard.holds[server.piece]
    if server.piece != NOBODY:
        if hazard.lows[server.piece] > age:
            cell = cell_of(hazard, age)
            server.begun = pieces_begun(hazard, cell, age)
            meet(hazard, server, hazard.logs[server.begun])
            return hazard.holds[cell]
        reveal(hazard, server)
    return server.end > now + pool.horizon


cdef inline void weigh_servers(Sim* sim) noexcept nogil:
    """Move what the hidden jobs have shown into the log ratios, and find `held`."""
    cdef Pool* pool = &sim.pool
    cdef Hazard* hazard
    cdef Py_ssize_t index, k
    while sim.state.idle < pool.size and (
            pool.servers[first_completion(&pool.completions)].end < sim.state.now):
        release(sim, first_completion(&pool.completions))
    cdef double held = sim.state.idle * pool.usual_hold
    for index in range(pool.size):
        if pool.servers[index].lane != NOBODY:
            held += weigh_job(pool, &pool.servers[index], sim.state.now)
    pool.held = held
    for index in range(sim.size):
        hazard = &pool.hazards[index]
        if hazard.size:
            for k in range(MOST_TILTS):
                sim.log_ratios[k] += (hazard.ended * hazard.slopes[k]
                                      + hazard.met * hazard.slopes[MOST_TILTS + k])
            hazard.ended = hazard.met = 0
