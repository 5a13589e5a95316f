# The systems that splitting runs: a single model, or the source and the hops of a path. Each is a
# station, with its own clock, regimes and rare inputs.
#
# A shoot draws its regime at each station afresh for every stride. The chances follow Bayes's rule
# from the history, with a small rate of taking a regime up and of dropping it. Given the history,
# the stations' regimes are independent, so these chances are all that a weight needs.

from libc.math cimport INFINITY, exp, ldexp
from libc.stdint cimport int64_t
from libc.string cimport memset

from arrivals cimport clock_of, set_end, use_regime
from boxes cimport Box, transfer_box
from copies cimport transfer, transfer_all
from forcing cimport forced_draw, forced_time, timed_trials
from gates cimport next_at_gate
from heap cimport heap_set
from pool cimport weigh_servers
from replicas cimport Replicas
from state cimport (MOST_TILTS, NOBODY, STORED, Fed, Feed, Forcing, Input, Mode, Queue, Regime,
                    Sim, Weighed, spend)
from stream cimport pq_seldom, uniform
from ticks cimport Clumps
from waits cimport weigh_as
from weighing cimport weigh_lane


cdef enum:
    DOUBLINGS = 64      # of a stride's span; the usual one has the second number
    USUAL_DOUBLINGS = 20


cdef struct Memory:     # the part of a station that a copy needs, beside its system
    double chances[MOST_TILTS]  # that a shoot with this history follows each regime
    int doublings   # of the span, from the usual one: it follows the strides' own lengths
    # On a path:
    double delay        # of the flow's latest job, beyond the least possible
    double service      # and what of its service that leaves out, but later jobs wait for


cdef struct Hop:        # what a path adds to a station
    Box inbox
    Box serving         # at a pool: the packets that a later one may still overtake
    double lead         # with a tagged job: it is steered for so long before that arrives
    double scale        # a packet's bare time here, over its base
    double gain         # what a packet's base is sure to add to the score, from here on
    double least        # the shortest service of the flow; 0 for a wait
    double flow_rate    # the share of the buffer that the flow brings in a unit of time


cdef struct RegimeSums:
    double credit       # its share of the weight above the level
    double strides      # in which a shoot followed it
    double gain         # the log of its density over the true one, in those


cdef struct Station:
    Sim* sim
    Replicas replicas
    Memory memory
    Hop hop
    const Regime* regimes[MOST_TILTS]
    Py_ssize_t tilts
    # By regime: the chance that a shoot takes it up at a checkpoint, and that it keeps to it.
    const double* onsets
    const double* keeps
    RegimeSums* sums
    Py_ssize_t following    # the regime of the present stride, or NOBODY
    Input* inputs
    Py_ssize_t input_count
    double span         # the longest time of a usual stride; infinite if nothing is forced by time
    double trials[DOUBLINGS]    # for each stride, of all its inputs
    int64_t stride      # events between checkpoints; 0 if a copy could show nothing new
    double duration     # or fewer, if they take longer than this: a climb may be made of few
    int64_t until       # the count of events at which the next is due
    bint restored       # its clocks that have no memory are to be drawn afresh
    double room_rate    # the share of the buffer that the target's lane brings in a unit of time
    double lifts[5]     # see `with_buckets` in scores.pxd
    double credit       # the weight above the level since its periodic phases were drawn


cdef inline char* transfer_station(Station* station, char* saved, bint saving) noexcept nogil:
    """All but its inbox."""
    cdef Sim* sim = station.sim
    saved = transfer_all(sim, saved, saving)
    saved = transfer(saved, &sim.feed, sizeof(Feed), saving)
    saved = transfer(saved, &station.memory, sizeof(Memory), saving)
    station.restored |= not saving
    return transfer_box(&station.hop.serving, saved, saving)


cdef inline void settle_credit(Station* station) noexcept nogil:
    cdef Clumps* clumps = &station.replicas.clumps
    cdef Py_ssize_t kind
    if station.credit:
        for kind in range(clumps.kinds):
            clumps.credits[kind] += station.credit * clumps.parts[kind] / station.replicas.density
        station.credit = 0


cdef inline double weigh_station(Station* station) noexcept nogil:
    """The shoots' density of what it has drawn since it was last weighed, over the true one."""
    cdef Sim* sim = station.sim
    cdef double* chances = station.memory.chances
    cdef double[MOST_TILTS] log_ratios
    cdef double total = 1
    cdef Py_ssize_t i
    if pq_seldom(sim.pool.fillings != NULL):
        weigh_servers(sim)
    for i in range(MOST_TILTS):
        log_ratios[i], sim.log_ratios[i] = sim.log_ratios[i], 0
    for i in range(sim.size):
        weigh_lane(sim, i, clock_of(sim, i), log_ratios)
    for i in range(station.tilts):
        total -= chances[i]
    if total == 1:
        return 1
    total = max(total, 1e-300)
    if station.following != NOBODY:
        station.sums[station.following].gain += log_ratios[station.following]
    for i in range(station.tilts):
        chances[i] *= exp(min(log_ratios[i], 300.0))
        total += chances[i]
    for i in range(station.tilts):
        chances[i] /= total
    return total


cdef inline double tilted_share(const Station* station) noexcept nogil:
    cdef double share = 0
    cdef Py_ssize_t i
    for i in range(station.tilts):
        share += station.memory.chances[i]
    return share


cdef inline void scale_chances(Station* station, double factor) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(station.tilts):
        station.memory.chances[i] *= factor


cdef inline void mix_regimes(Station* station) noexcept nogil:
    """At a checkpoint, some shoots go back to the true laws, and some take up a regime."""
    cdef double* chances = station.memory.chances
    cdef double untilted = 1
    cdef Py_ssize_t i
    for i in range(station.tilts):
        chances[i] *= station.keeps[i]
        untilted -= chances[i]
    for i in range(station.tilts):
        chances[i] += untilted * station.onsets[i]


cdef inline const Regime* draw_regime(Station* station, bint shoot) noexcept nogil:
    """For the next stride. It also sets how a pool is weighed."""
    cdef Sim* sim = station.sim
    cdef double point
    cdef Py_ssize_t i
    if pq_seldom(sim.pool.fillings != NULL):
        weigh_as(sim, <Py_ssize_t>sim.pool.fillings[sim.state.idle])
    station.following = NOBODY
    if shoot:
        point = uniform(&sim.stream)
        for i in range(station.tilts):
            point -= station.memory.chances[i]
            if point < 0:
                station.following = i
                station.sums[i].strides += 1
                if sim.pool.filling:
                    return sim.pool.filling_regimes[sim.pool.filling - 1]
                return station.regimes[i]
    return station.replicas.natural


cdef inline void bring_forward(Sim* sim, Py_ssize_t source, double time) noexcept nogil:
    """The next event of a STORED lane with a head job, if it would come later."""
    cdef Py_ssize_t lane = sim.lanes[source].queue
    if time < sim.gates[lane].clock:
        sim.gates[lane].clock = time
        if source != lane:
            sim.queues[source].arrival = time
        heap_set(&sim.calendar, lane, next_at_gate(sim, lane))


cdef inline void plan_trial(Mode* mode, Station* station, double point) noexcept nogil:
    """`point` is uniform up to the station's trials, and picks what is forced."""
    cdef Sim* sim = station.sim
    cdef Forcing* forcing = &sim.forcing
    cdef Input* input
    cdef Py_ssize_t i, lane
    cdef double end
    cdef Queue* queue
    for i in range(station.input_count):
        input = forcing.input = &station.inputs[i]
        lane = input.lane
        point -= input.trials
        if point < 0:
            forcing.sized, forcing.others, forcing.time = lane, forced_draw(sim, input), -1
            forcing.others = <int64_t>min(forcing.others, 1e18)
            return
        point -= timed_trials(input, forcing.span)
        if point < 0:
            forcing.lane, forcing.time = lane, forced_time(sim, lane)
            end = sim.queues[lane].phase_end
            if Mode is Fed:
                end = sim.feed.own_end if lane == sim.target else end
            set_end(mode, sim, lane, end)
            queue = &sim.queues[sim.lanes[lane].queue]
            if not queue.has_head and forcing.time < queue.arrival:
                queue.arrival = sim.queues[lane].arrival = forcing.time
                heap_set(&sim.calendar, sim.lanes[lane].queue, forcing.time)
            elif queue.has_head and queue.bounded == STORED:
                bring_forward(sim, lane, forcing.time)
            return


cdef inline void open_stride(Mode* mode, Station* station, bint steered, bint shoot,
                             double trial) noexcept nogil:
    """`trial` is the point for `plan_trial`, or negative."""
    cdef Sim* sim = station.sim
    cdef Forcing* forcing = &sim.forcing
    cdef const Regime* regime = draw_regime(station, shoot and steered)
    cdef Py_ssize_t lane
    forcing.lane = forcing.sized = NOBODY
    forcing.count = forcing.fired = False
    if station.restored or sim.regime != regime:
        use_regime(mode, sim, regime)
    station.restored = False
    station.until = sim.events + (min(sim.state.idle, sim.pool.idle_stride) if sim.pool.filling
                                  else station.stride)
    sim.pause_after = sim.state.now + station.duration if steered else INFINITY
    if station.input_count:
        forcing.start, forcing.span = sim.state.now, ldexp(station.span, station.memory.doublings)
        sim.wake = forcing.start + forcing.span if steered else INFINITY
        for lane in range(sim.size):
            forcing.clocks[lane] = clock_of(sim, lane)
            forcing.drawn[lane] = 0
        if trial >= 0:
            plan_trial(mode, station, trial)


cdef inline void close_stride(Station* station) noexcept nogil:
    cdef const Sim* sim = station.sim
    cdef int doublings = station.memory.doublings
    if sim.state.now >= sim.wake:
        doublings += 2
    elif sim.wake < INFINITY and 8 * (sim.state.now - sim.forcing.start) < sim.forcing.span:
        doublings -= 1
    station.memory.doublings = min(max(doublings, -USUAL_DOUBLINGS),
                                   DOUBLINGS - USUAL_DOUBLINGS - 1)
