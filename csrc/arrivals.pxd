# What a lane draws: its events, its batches and its sizes.
#
# A lane's clock has two hands. Its Poisson arrivals have no memory. Whatever has a time of its own
# stands in `phase_end`: a jump, a periodic job, a renewal, a forced event, or the next job of a
# trace or of a path's flow. `set_end` puts it there, and `brings_jobs` takes it.
#
# A further source of a class is a lane that never has a head job. It is drawn and weighed under its
# own laws, but by the clock of its class's lane, to whose queue it hands its jobs.

from libc.math cimport INFINITY

from alias cimport pick
from forcing cimport note_input
from gates cimport next_at_gate
from heap cimport heap_put, heap_rebuild
from pool cimport redraw_ends
from sampler cimport Sampler, draw, log_tilt
from state cimport (BATCH, MOST_TILTS, NOBODY, PAUSED, PHASE, SIZE, STORED, Eager, Fed, Input, Mode,
                    Plain, Queue, Regime, Sim, Weighed, spend)
from storage cimport Ring, ring_at
from stream cimport exponential, pq_seldom, uniform
from tapes cimport replay
from ticks cimport tick_after
from weighing cimport weigh_jump


cdef inline double own_event(Sim* sim, Py_ssize_t lane, double after) noexcept nogil:
    """The lane's next arrival, or its next jump if that comes first."""
    cdef const Queue* queue = &sim.queues[lane]
    return min(after + queue.mean_gap * exponential(&sim.stream), queue.phase_end)


cdef inline double next_event(Sim* sim, Py_ssize_t lane, double after) noexcept nogil:
    """Of the lane, or of any of its further sources."""
    cdef double time = own_event(sim, lane, after)
    cdef Py_ssize_t source
    if pq_seldom(sim.queues[lane].merges):
        for source in range(sim.lanes[lane].first_source, sim.lanes[lane].end_source):
            sim.queues[source].arrival = own_event(sim, source, after)
            time = min(time, sim.queues[source].arrival)
    return time


cdef inline double clock_of(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The time up to which the lane has been drawn."""
    cdef const Queue* queue = &sim.queues[sim.lanes[lane].queue]
    return sim.state.now if queue.bounded == STORED else min(queue.arrival, sim.state.now)


cdef inline void set_end(Mode* mode, Sim* sim, Py_ssize_t lane, double end) noexcept nogil:
    if Mode is Weighed or Mode is Fed:
        if pq_seldom(lane == sim.forcing.lane):
            sim.forcing.own_end = end
            end = min(end, sim.forcing.time)
    if Mode is Fed:
        if lane == sim.target:
            sim.feed.own_end = end
            end = min(end, sim.feed.time)
    sim.queues[lane].phase_end = end


cdef inline void begin_stay(Mode* mode, Sim* sim, Py_ssize_t lane, double time) noexcept nogil:
    cdef Queue* queue = &sim.queues[lane]
    queue.mean_gap = queue.source.mean_gap[queue.phase]
    if sim.lanes[lane].phases > 1:
        set_end(mode, sim, lane,
                time + queue.source.mean_stay[queue.phase] * exponential(&sim.stream))


cdef inline double next_scripted(const Ring* script) noexcept nogil:
    return ring_at(script, script.head).time if script.head < script.tail else INFINITY


cdef inline double size_from(Mode* mode, Sim* sim, Py_ssize_t owner,
                             Py_ssize_t lane) noexcept nogil:
    """By the law of `owner`, for a job in the queue of `lane`."""
    cdef Sampler* sampler = &sim.queues[owner].source.size
    if Mode is Weighed or Mode is Fed:
        if pq_seldom(owner == sim.forcing.sized):
            sim.forcing.others -= 1
            if sim.forcing.others < 0:
                sampler, sim.forcing.sized, sim.forcing.fired = sim.forcing.input.law, NOBODY, True
    cdef double score, size = draw(sampler, &sim.stream, &score)
    if Mode is not Plain:
        sim.queues[owner].counts.sizes += 1
        sim.queues[owner].counts.score += score
    if Mode is Weighed or Mode is Fed:
        if pq_seldom(size >= sim.lanes[owner].large):
            note_input(sim, owner, lane, SIZE, size)
    if Mode is Eager:
        sim.ratios.logs[lane < sim.target] += log_tilt(&sim.ratios.tilt.sources[lane].size, score)
    return size


cdef inline double unsized(Py_ssize_t source) noexcept nogil:
    """Stands for a size that is still to be drawn by that source's law: a multiple of 2 ** 1000."""
    return (source + 1) * 1.0715086071862673e301


cdef inline double draw_size(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    cdef Py_ssize_t owner = lane
    if Mode is Fed:
        if lane == sim.target and sim.feed.current:
            if sim.feed.lane == NOBODY:
                return max(sim.feed.current_bare, sim.feed.padded) + sim.overhead
            owner = sim.feed.lane
    if pq_seldom(sim.lanes[owner].given):
        if sim.queues[owner].size < unsized(0):
            return sim.queues[owner].size
        owner = <Py_ssize_t>(sim.queues[owner].size / unsized(0)) - 1
    return size_from(mode, sim, owner, lane)


cdef inline void keep_source(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A job of one of several sources has come. Unless it is a trace's, it is sized when needed.

    A tilted size that is drawn sooner weighs on a loss that it has no part in.
    """
    cdef Py_ssize_t owner = sim.queues[lane].owner
    sim.queues[lane].size = (sim.queues[owner].size if sim.lanes[owner].tape != NULL
                             else unsized(owner))


cdef inline void next_of_batch(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    sim.queues[lane].batch -= 1
    sim.forcing.leading = False
    if pq_seldom(sim.queues[lane].merges):
        keep_source(sim, lane)


cdef inline void jump(Mode* mode, Sim* sim, Py_ssize_t lane, int phase) noexcept nogil:
    """The lane changes phase, and `arrival` becomes the time of its next event."""
    cdef Queue* queue = &sim.queues[lane]
    cdef int home = sim.lanes[lane].home
    if Mode is Weighed or Mode is Fed:
        weigh_jump(sim, lane, phase, queue.arrival)
        if sim.lanes[lane].rare_phases:
            note_input(sim, lane, lane, PHASE, phase)
    sim.state.away += (phase != home) - (queue.phase != home)
    queue.phase = phase
    begin_stay(mode, sim, lane, queue.arrival)
    queue.arrival = next_event(sim, lane, queue.arrival)
    spend(sim, 1)


cdef inline void bring(Mode* mode, Sim* sim, Py_ssize_t lane, Sampler* batches) noexcept nogil:
    """A job arrives; or a batch, if some lane has them."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double jobs = 1
    if pq_seldom(sim.batched):
        sim.forcing.leading = True
        if batches != NULL:
            queue.batch = draw(batches, &sim.stream, &jobs) - 1
            if Mode is Weighed or Mode is Fed:
                if queue.batch + 1 >= sim.lanes[lane].large_batch:
                    note_input(sim, lane, sim.lanes[lane].queue, BATCH, queue.batch + 1)
    if Mode is Weighed or Mode is Fed:
        queue.counts.jobs += jobs


cdef inline bint force_event(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A trial's time has come. In some phases its event cannot happen."""
    cdef Queue* queue = &sim.queues[lane]
    cdef const Input* input = sim.forcing.input
    sim.forcing.lane = NOBODY
    set_end(mode, sim, lane, sim.forcing.own_end)
    if input.kind == BATCH:
        sim.forcing.fired = True
        bring(mode, sim, lane, input.law)
        return True
    if input.kind == SIZE and uniform(&sim.stream) * queue.mean_gap < input.least_gap:
        sim.forcing.sized, sim.forcing.others = lane, 0
        bring(mode, sim, lane, queue.source.batch)
        return True
    if input.kind == PHASE and input.gaps[queue.phase]:
        sim.forcing.fired = True
        jump(mode, sim, lane, <int>input.low)
    else:
        queue.arrival = next_event(sim, lane, queue.arrival)
    return False


cdef inline void renew(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A job of a renewal lane has come. The gap to its next is weighed as soon as it is drawn."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double score
    cdef int k
    set_end(mode, sim, lane, queue.arrival + draw(queue.source.gap, &sim.stream, &score))
    if Mode is Weighed or Mode is Fed:
        queue.counts.jobs += 1
        for k in range(MOST_TILTS):
            sim.log_ratios[k] += score * sim.lanes[lane].log_jumps[k]


cdef inline bint sends(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane's own event happens. Returns whether it was an arrival."""
    cdef Queue* queue = &sim.queues[lane]
    if pq_seldom(queue.arrival == queue.phase_end):
        if Mode is Weighed or Mode is Fed:
            if lane == sim.forcing.lane and queue.arrival == sim.forcing.time:
                return force_event(mode, sim, lane)
        if sim.lanes[lane].tape != NULL:
            set_end(mode, sim, lane, replay(sim, lane))
            return True
        if sim.lanes[lane].ticks != NULL:
            set_end(mode, sim, lane, tick_after(sim.lanes[lane].ticks, queue.arrival))
            queue.batch = sim.lanes[lane].burst - 1
            return True
        if queue.source.gap != NULL:
            renew(mode, sim, lane)
            return True
        jump(mode, sim, lane, <int>pick(&queue.source.next_phase[queue.phase], &sim.stream))
        return False
    bring(mode, sim, lane, queue.source.batch)
    return True


cdef inline bint merges_job(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The event of one of a class's sources happens. Returns whether it was an arrival."""
    cdef Queue* queue = &sim.queues[lane]
    cdef Py_ssize_t source, owner = lane
    for source in range(sim.lanes[lane].first_source, sim.lanes[lane].end_source):
        if sim.queues[source].arrival == queue.arrival:
            owner = source
    if not sends(mode, sim, owner):
        if owner != lane:
            queue.arrival = next_event(sim, lane, queue.arrival)
        return False
    if owner != lane:
        queue.batch, sim.queues[owner].batch = sim.queues[owner].batch, 0
    queue.owner = owner
    keep_source(sim, lane)
    return True


cdef inline bint brings_jobs(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The event in the lane's queue happens. Returns whether it was an arrival."""
    cdef Queue* queue = &sim.queues[lane]
    if Mode is Fed:
        if lane == sim.target:
            sim.feed.current = queue.arrival == sim.feed.time
            if sim.feed.current:
                sim.feed.current_bare, sim.feed.starved = sim.feed.bare, True
                sim.feed.time, queue.phase_end = INFINITY, sim.feed.own_end
                return True
    if pq_seldom(queue.merges):
        return merges_job(mode, sim, lane)
    return sends(mode, sim, lane)


cdef inline bint starves(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Fed: pause, if the lane cannot go on until it is given the flow's next job."""
    if lane == sim.target and sim.feed.starved:
        sim.stop = sim.stop or PAUSED
        return True
    return False


cdef inline bint draw_successor(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """Draw on from the head job's arrival. Returns whether another job has come by now."""
    cdef Queue* queue = &sim.queues[lane]
    if pq_seldom(sim.batched) and queue.batch > 0:
        next_of_batch(mode, sim, lane)
        if Mode is Fed:
            sim.feed.current &= lane != sim.target
        return True
    if Mode is Fed:
        if starves(sim, lane):
            return False
    queue.arrival = next_event(sim, lane, queue.arrival)
    while queue.arrival < sim.state.now:
        if brings_jobs(mode, sim, lane):
            return True
        if sim.stop:
            break
    return False


cdef inline void use_regime(Mode* mode, Sim* sim, const Regime* regime) noexcept nogil:
    """Sample from `regime` from now on. Every clock that has no memory is drawn afresh."""
    cdef Py_ssize_t lane, source
    cdef Queue* queue
    cdef double time
    sim.regime = regime
    for lane in range(sim.size):
        queue = &sim.queues[lane]
        if pq_seldom(sim.lanes[lane].queue != lane):
            continue
        queue.source = &regime.sources[lane]
        time = queue.arrival if queue.has_head and queue.bounded != STORED else sim.state.now
        begin_stay(mode, sim, lane, time)
        for source in range(sim.lanes[lane].first_source, sim.lanes[lane].end_source):
            sim.queues[source].source = &regime.sources[source]
            begin_stay(mode, sim, source, time)
        if Mode is Eager:
            time = sim.clocks[lane] = next_event(sim, lane, sim.state.now)
        elif not queue.has_head:
            time = queue.arrival = next_event(sim, lane, sim.state.now)
        elif queue.bounded == STORED:
            sim.gates[lane].clock = next_event(sim, lane, sim.state.now)
            time = next_at_gate(sim, lane)
        else:
            continue
        heap_put(&sim.calendar, lane, time)
    heap_rebuild(&sim.calendar)
    if pq_seldom(sim.pool.size):
        redraw_ends(mode, sim)
