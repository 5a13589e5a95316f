# The event loop. Every estimator runs on `advance`, and acts only when it returns.
# Ties go to the departure, then in the calendar's order.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from alias cimport pick
from heap cimport heap_clear, heap_pop, heap_push, heap_replace, heap_shift
from jobs cimport (General, Mode, Plain, dispatch, draw_size, enqueue, note, observe, serve,
                   serve_next)
from sampler cimport draw
from schedulers cimport reset_group
from state cimport (CROSSED, EMPTY, HALTED, MERGED, MOST_PHASES, NOBODY, PICKS, RANG, RUNNING,
                    TIMER, WATCHED, Regime, Sim, Source)
from storage cimport JUMPED
from stream cimport exponential


cdef enum:
    POLL_EVERY = 1 << 17    # events: some milliseconds


cdef inline void spend(Sim* sim, int64_t events) noexcept nogil:
    """Count work done, and now and then ask whether to go on."""
    sim.events += events
    if sim.events >= sim.next_poll:
        sim.next_poll = sim.events + POLL_EVERY
        if sim.poll(sim.poll_context):
            sim.stop = HALTED


cdef inline double next_move(Sim* sim, Py_ssize_t lane) noexcept nogil:
    return sim.state.now + (sim.regime.sources[lane].mean_stay[sim.lanes[lane].phase]
                            * exponential(&sim.stream))


cdef inline Py_ssize_t next_lane(Sim* sim) noexcept nogil:
    cdef Regime* regime = sim.regime
    cdef Py_ssize_t i
    if regime.picks_left == 0:
        for i in range(PICKS):
            regime.picks[i] = <unsigned char>pick(&regime.lane, &sim.stream)
        regime.picks_left = PICKS
    regime.picks_left -= 1
    return regime.picks[regime.picks_left]


cdef inline void use_regime(Sim* sim, Regime* regime) noexcept nogil:
    """Sample from `regime` from now on. No clock has a memory, so all are drawn afresh.

    The timer, if it was set, is dropped.
    """
    cdef Py_ssize_t lane
    sim.state.log_ratio += (regime.drift - sim.regime.drift) * sim.state.now
    sim.regime = regime
    heap_clear(&sim.calendar)
    heap_push(&sim.calendar, sim.state.now + regime.mean_gap * exponential(&sim.stream), MERGED)
    if sim.modulated:
        for lane in range(sim.size):
            if sim.classes[lane].phases > 1:
                heap_push(&sim.calendar, next_move(sim, lane), lane)


cdef inline void set_timer(Sim* sim, double delay) noexcept nogil:
    heap_push(&sim.calendar, sim.state.now + delay, TIMER)


cdef inline void restart_clock(Sim* sim) noexcept nogil:
    """Call the present time 0. The system must be empty."""
    heap_shift(&sim.calendar, sim.state.now)
    sim.state.now = 0
    sim.state.log_ratio = 0


cdef inline void arrive(Mode* mode, Sim* sim, Py_ssize_t lane) noexcept nogil:
    """One job arrives, with a size from the present regime."""
    cdef Source* source = &sim.regime.sources[lane]
    cdef double size = -1, score = 0
    if Mode is Plain:
        size = draw_size(mode, sim, &source.size, &score)
    else:
        sim.state.log_ratio += source.log_z
        if not sim.classes[lane].lazy:
            size = draw_size(mode, sim, &source.size, &score)
    if Mode is not General:
        if sim.state.serving == NOBODY:
            if size < 0:
                size = draw_size(mode, sim, &source.size, &score)
            serve(mode, sim, lane, sim.state.now, size)
            return
    enqueue(mode, sim, lane, size, score)


cdef inline void arrive_many(Sim* sim, Py_ssize_t lane, int64_t jobs) noexcept nogil:
    while jobs > 0 and not sim.stop:
        arrive(<General*>NULL, sim, lane)
        spend(sim, 1)
        jobs -= 1


cdef inline void jump(Sim* sim, Py_ssize_t lane, int phase) noexcept nogil:
    cdef int home = sim.classes[lane].home, before = sim.lanes[lane].phase
    cdef const double* log_h = sim.regime.sources[lane].log_h
    sim.visits[MOST_PHASES * lane + before] += not sim.branched
    sim.lanes[lane].phase = phase
    sim.state.away += (phase != home) - (before != home)
    sim.state.log_ratio += log_h[phase] - log_h[before]
    if sim.state.serving == NOBODY:
        sim.stop = EMPTY
    elif sim.tracing:
        note(sim, JUMPED, lane, before, 0, 0)


cdef inline void depart(Mode* mode, Sim* sim) noexcept nogil:
    sim.state.now = sim.state.departure
    if Mode is General:
        if sim.state.job.id == sim.watched:
            sim.stop = WATCHED
            return
        if sim.at_departure:
            observe(mode, sim, sim.state.serving, sim.state.now - sim.state.job.arrival)
    if sim.state.waiting:
        serve_next(mode, sim)
        return
    sim.state.serving = NOBODY
    sim.state.departure = INFINITY
    sim.state.backlog = 0
    sim.stop = EMPTY
    if Mode is General:
        reset_group(sim)


cdef inline void calendar_event(Mode* mode, Sim* sim) noexcept nogil:
    cdef Py_ssize_t lane = MERGED, phase
    cdef double jobs = 1, unused
    sim.state.now = sim.calendar.events[0].time
    if Mode is General:
        lane = sim.calendar.events[0].source
        if lane == TIMER:
            heap_pop(&sim.calendar)
            sim.stop = RANG
            return
    if lane == MERGED:
        heap_replace(&sim.calendar,
                     sim.state.now + sim.regime.mean_gap * exponential(&sim.stream), MERGED)
        lane = next_lane(sim)
    else:
        phase = pick(&sim.regime.sources[lane].next_event[sim.lanes[lane].phase], &sim.stream)
        if phase != sim.lanes[lane].phase:
            jump(sim, lane, <int>phase)
            jobs = 0
        heap_replace(&sim.calendar, next_move(sim, lane), lane)
        if jobs == 0:
            spend(sim, 1)
            return

    if Mode is General:
        if sim.regime.sources[lane].batched:
            jobs = draw(&sim.regime.sources[lane].batch, &sim.stream, &unused)
        arrive_many(sim, lane, <int64_t>jobs)
        dispatch(sim)
    else:
        arrive(mode, sim, lane)
        spend(sim, 1)
    if Mode is not Plain:
        if ((lane == sim.cross_lane) & (sim.state.departure + sim.state.backlog
                                        > sim.cross_level + sim.cross_slope * sim.state.now)
                or sim.events > sim.cross_count) and not sim.stop:
            sim.stop = CROSSED


cdef inline Py_ssize_t advance(Mode* mode, Sim* sim) noexcept nogil:
    """Run until there is a reason to stop, and return it. One that ends the chunk stays set."""
    cdef Py_ssize_t stop
    while not sim.stop:
        if sim.state.departure <= sim.calendar.events[0].time:
            depart(mode, sim)
        else:
            calendar_event(mode, sim)
    stop = sim.stop
    if stop < HALTED:
        sim.stop = RUNNING
    return stop
