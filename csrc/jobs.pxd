# A job's steps through the system: queued, served, perhaps preempted, observed.
#
# Functions that take a `Mode*` (always NULL) are compiled once per mode, each copy without the
# branches that its mode rules out.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from sampler cimport Sampler, draw, log_tilt
from schedulers cimport admit, choose, head_job, highest_waiting
from state cimport NO_MEMORY, NOBODY, OVERFLOWED, PREEMPTIVE, WATCHED, Lane, Sim
from storage cimport ARRIVED, RESUMED, STARTED, Entry, Job, Ring, grow_ring, grow_trace
from tally cimport record


cdef struct Plain:      # strict priority, Poisson arrivals, the true laws, no trace
    char unused

cdef struct Tilted:     # the same, with a likelihood ratio and a stopping time
    char unused

cdef struct General:    # everything
    char unused

ctypedef fused Mode:
    Plain
    Tilted
    General


cdef inline void note(Sim* sim, int kind, Py_ssize_t lane, int64_t job, double size,
                      double score) noexcept nogil:
    """Add an entry to the trace."""
    if sim.trace.size == sim.trace.capacity:
        if sim.trace.capacity >= sim.bound:
            sim.stop = OVERFLOWED
            return
        if not grow_trace(&sim.trace):
            sim.stop = NO_MEMORY
            return
    sim.trace.entries[sim.trace.size] = Entry(
        sim.state.now, size, score, job, <short>kind, <short>lane, sim.lanes[lane].phase)
    sim.trace.size += 1


cdef inline bint draws_size(const Sim* sim, const Entry* entry) noexcept nogil:
    """Whether the job's size was drawn at this entry."""
    return entry.kind == <short>(STARTED if sim.classes[entry.lane].lazy else ARRIVED)


cdef inline double log_likelihood(Sim* sim) noexcept nogil:
    """log L(now) of the paper's equation 3: true density over sampling density."""
    return sim.regime.drift * sim.state.now - sim.state.log_ratio


cdef inline void observe(Mode* mode, Sim* sim, Py_ssize_t lane, double delay) noexcept nogil:
    cdef bint mine = lane == sim.target
    sim.observed += mine
    if Mode is General:
        if mine and sim.state.job.id != sim.tagged:
            sim.state.worst = max(sim.state.worst, delay)
    if mine & (delay > sim.floor):
        record(&sim.tally, delay, log_likelihood(sim))


cdef inline double draw_size(Mode* mode, Sim* sim, Sampler* sampler,
                             double* score) noexcept nogil:
    cdef double size = draw(sampler, &sim.stream, score)
    if Mode is not Plain:
        sim.state.log_ratio += log_tilt(sampler, score[0])
    return size


cdef inline bint make_room(Sim* sim, Ring* ring, Lane* lane) noexcept nogil:
    if ring.mask + 1 >= sim.bound:
        sim.stop = OVERFLOWED
    elif not grow_ring(ring, min(lane.head, ring.keep), lane.tail):
        sim.stop = NO_MEMORY
    else:
        return True
    return False


cdef inline void enqueue(Mode* mode, Sim* sim, Py_ssize_t index, double size,
                         double score) noexcept nogil:
    """Queue a job that arrives now. A negative size is drawn when its service starts."""
    cdef Lane* lane = &sim.lanes[index]
    cdef Ring* ring = &sim.rings[index]
    cdef int64_t first = lane.head
    if Mode is General:
        first = min(first, ring.keep)
    if lane.tail - first > ring.mask and not make_room(sim, ring, lane):
        return
    cdef Job* job = &ring.jobs[lane.tail & ring.mask]
    lane.tail += 1
    job.arrival = sim.state.now
    job.size = size
    sim.state.waiting += 1
    sim.state.occupied[index >> 6] |= <uint64_t>1 << (index & 63)
    if Mode is not Plain:
        sim.state.backlog += max(size, 0.0)
    if Mode is General:
        job.id = sim.trace.size
        if sim.tracing:
            note(sim, ARRIVED, index, job.id, size, score)
        if index >= sim.strict:
            admit(sim, index, job)


cdef inline void serve(Mode* mode, Sim* sim, Py_ssize_t lane, double arrival,
                       double size) noexcept nogil:
    """Start a job that has had no service yet."""
    sim.state.serving = lane
    sim.state.departure = sim.state.now + size
    if Mode is General:
        if sim.at_departure:
            return
    observe(mode, sim, lane, (sim.state.now - arrival) + sim.own_share * size)


cdef inline void resume(Sim* sim, Py_ssize_t index) noexcept nogil:
    cdef Lane* lane = &sim.lanes[index]
    lane.holding = False
    sim.state.job = lane.held
    sim.state.serving = index
    sim.state.departure = sim.state.now + lane.held.size
    if sim.tracing:
        note(sim, RESUMED, index, lane.held.id, lane.held.size, 0)


cdef inline void serve_next(Mode* mode, Sim* sim) noexcept nogil:
    """The server is free and some job waits."""
    cdef Py_ssize_t index
    if Mode is General:
        index = choose(sim)
    else:
        index = highest_waiting(sim)
    cdef Lane* lane = &sim.lanes[index]
    cdef Job* job = head_job(sim, index)
    cdef Sampler* sampler = &sim.regime.sources[index].size
    cdef bint resuming = False
    if Mode is General:
        resuming = lane.holding
    lane.head += not resuming
    sim.state.waiting -= 1
    sim.state.occupied[index >> 6] ^= <uint64_t>(lane.head == lane.tail) << (index & 63)
    if resuming:
        resume(sim, index)
        return

    cdef double size = job.size, score = 0
    if Mode is General:
        sim.state.job = job[0]
        if job.id == sim.watched:
            sampler = sim.watched_size
    if Mode is not Plain:
        if size < 0:
            size = draw_size(mode, sim, sampler, &score)
        else:
            sim.state.backlog -= size
    serve(mode, sim, index, job.arrival, size)
    if Mode is General:
        if sim.tracing and not sim.stop:
            if job.size >= 0:
                score = sim.trace.entries[job.id].score
            note(sim, STARTED, index, job.id, size, score)
            if job.id == sim.watched and not sim.watch_departure and not sim.stop:
                sim.stop = WATCHED


cdef inline void dispatch(Sim* sim) noexcept nogil:
    """After arrivals: start a job if the server is idle, or preempt one if the rules say so."""
    cdef Py_ssize_t index = sim.state.serving
    cdef Lane* lane
    if sim.stop:
        return
    if index != NOBODY:
        if sim.discipline != PREEMPTIVE or highest_waiting(sim) >= index:
            return
        lane = &sim.lanes[index]
        lane.holding = True
        lane.held = sim.state.job
        lane.held.size = sim.state.departure - sim.state.now
        sim.state.waiting += 1
        sim.state.occupied[index >> 6] |= <uint64_t>1 << (index & 63)
        sim.state.departure = INFINITY
    serve_next(<General*>NULL, sim)
