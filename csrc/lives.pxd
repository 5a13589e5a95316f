# The rare inputs whose effect a walker may still be showing.
#
# While one is live, the stems that it gave rise to play no roulette. They launch shoots and trials
# as the trunk does, which finds a climb on top of a rare input, and two or more of them at once.

from libc.math cimport INFINITY, log

from state cimport BATCH, PHASE, SIZE, Event, Forcing, Input, Queue, Sim
from stations cimport Station, close_stride, scale_chances
from walkers cimport MOST_LIVE, SHOOT, Live, Splitting, Walker, weight_of

cdef extern from *:
    const double LEAST_ODDS "4.0"   # what is likelier than this was to be expected


cdef inline bint is_major(const Event* event) noexcept nogil:
    return event.input.major and event.odds > LEAST_ODDS


cdef inline void update_span(Walker* walker, double now) noexcept nogil:
    """Stop or start the clock of the span that counts."""
    if walker.lives and walker.stopped < 0 and now < walker.end:
        walker.stopped = now
    elif walker.stopped >= 0 and not walker.lives:
        walker.start += (now - walker.stopped) * (walker.stopped < walker.start)
        walker.end += now - walker.stopped
        walker.stopped = -1


cdef inline double span_start(const Walker* walker) noexcept nogil:
    return INFINITY if 0 <= walker.stopped < walker.start else walker.start


cdef inline double span_end(const Walker* walker) noexcept nogil:
    return INFINITY if walker.stopped >= 0 else walker.end


cdef inline bint nears_span(const Splitting* plan, const Walker* walker, double now) noexcept nogil:
    return (now if walker.stopped < 0 else walker.stopped) >= walker.start - plan.lead


cdef inline bint is_present(const Sim* sim, const Live* live) noexcept nogil:
    cdef const Queue* queue = &sim.queues[live.lane]
    if live.input.kind == PHASE:
        return queue.phase == live.input.low
    if live.input.kind == BATCH:
        return queue.has_head and queue.batch > 0
    return queue.has_head and queue.size == live.amount and not (
        sim.state.serving == live.lane and sim.state.following)


cdef inline bint has_worn_off(const Sim* sim, Live* live, double usual) noexcept nogil:
    """It has, once its work is done and no job waits; or when its backlog should have cleared."""
    cdef double now = sim.state.now, amount = live.amount
    if live.ends == INFINITY and not is_present(sim, live):
        if live.input.kind == PHASE:
            amount = now - amount
        live.ends = now + 0.999 * amount * (live.input.kind == SIZE)
        live.until = now + usual + live.input.stretch * amount
    return sim.state.calm >= live.ends or now > live.until


cdef inline void add_live(Walker* walker, Py_ssize_t station, const Event* event) noexcept nogil:
    walker.lives = min(walker.lives + 1, <Py_ssize_t>MOST_LIVE)
    walker.live[walker.lives - 1] = Live(
        event.input, station, event.lane, event.amount, walker.stems,
        log(event.odds) if is_major(event) else 0, INFINITY, INFINITY)


cdef inline void find_rare_phases(const Splitting* plan, Walker* walker,
                                  Py_ssize_t k) noexcept nogil:
    """A station has just begun, and may be in one."""
    cdef const Station* station = &plan.stations[k]
    cdef Input* input
    cdef Event event
    cdef Py_ssize_t i
    for i in range(station.input_count):
        input = &station.inputs[i]
        event = Event(input, input.lane, station.sim.state.now, input.odds, False)
        if input.kind == PHASE and station.sim.queues[input.lane].phase == input.low:
            add_live(walker, k, &event)


cdef inline Py_ssize_t live_majors(const Walker* walker) noexcept nogil:
    cdef Py_ssize_t i, majors = 0
    for i in range(walker.lives):
        majors += walker.live[i].folds > 0
    return majors


cdef inline bint has_live_giant(const Walker* walker) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(walker.lives):
        if walker.live[i].amount > walker.live[i].input.knees[0]:
            return True
    return False


cdef inline void count_event(Splitting* plan, const Walker* walker, const Event* event,
                             Py_ssize_t target, bint counts) noexcept nogil:
    """For the guards and the controls."""
    cdef Py_ssize_t i
    event.input.sums.tries += event.counted and not (walker.strayed and event.input.bulky)
    if event.lane == target and not walker.strayed:
        for i in range(walker.lives):
            walker.live[i].input.sums.exposed += 1
    if is_major(event):
        plan.accounts.depths[min(live_majors(walker), MOST_LIVE - 1)] += 1
    for i in range(2 * counts):
        if event.amount > event.input.knees[i]:
            plan.figures[1 + i] += plan.scale * weight_of(plan, walker) * event.input.stretch * (
                event.amount - event.input.knees[i])


cdef inline void end_shoots_at_giants(const Splitting* plan, Walker* walker) noexcept nogil:
    """Giants are left to the trials. Roulette would part a shoot's delays from its controls."""
    cdef const Forcing* forcing
    cdef Py_ssize_t i, k
    cdef bint met = False
    for k in range(walker.last + 1):
        forcing = &plan.stations[k].sim.forcing
        for i in range(forcing.count if plan.touched >> k & 1 else 0):
            met |= forcing.events[i].amount > forcing.events[i].input.knees[0]
    if met:
        walker.shoots, walker.ended = 0, walker.ended or walker.role == SHOOT
        for k in range(walker.last + 1):
            scale_chances(&plan.stations[k], 0)


cdef inline void update_lives(Splitting* plan, Walker* walker, double now) noexcept nogil:
    """At a checkpoint. The walker has been weighed, and is no trial any more."""
    cdef Station* station
    cdef Live* live
    cdef Py_ssize_t i, k, kept = 0
    walker.stems += walker.forced
    walker.forced = walker.trials = 0
    if plan.control_means[0] > 0:
        end_shoots_at_giants(plan, walker)
    for k in range(walker.last + 1):
        station = &plan.stations[k]
        if plan.touched >> k & 1 and station.input_count:
            close_stride(station)
            for i in range(station.sim.forcing.count):
                count_event(plan, walker, &station.sim.forcing.events[i], station.sim.target,
                            walker.role != SHOOT and span_start(walker) <= now < span_end(walker))
                add_live(walker, k, &station.sim.forcing.events[i])
    for i in range(walker.lives):
        live = &walker.live[i]
        if not (plan.touched >> live.station & 1
                and has_worn_off(plan.stations[live.station].sim, live, plan.windows.usual)):
            walker.live[kept] = live[0]
            kept += 1
    walker.lives = kept
