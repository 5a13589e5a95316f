# Ladder cycles, for a strict class when it and the classes above it arrive as Poisson streams.
#
# The work that a job finds ahead of it is an opening residual plus N ladder heights, where
# P(N = n) = (1 - load) load^n. Its wait is the time to clear that work and all that arrives above
# it meanwhile. So a cycle serves one height after another in lane 1, with the higher classes
# merged in lane 0, and the time at which the n-th is cleared is a sample of the wait given N = n.
#
# That time does not depend on the order of service, which allows two savings. Very frequent small
# jobs are served in bulk, each time that lane 0 runs dry. And where heights are small, only every
# `stride`-th n is looked at, from a random start.

from libc.math cimport INFINITY, exp, expm1, log, log1p
from libc.stdint cimport int64_t

from bulk cimport Trickle, bulk_work
from jobs cimport Tilted, draw_size, log_likelihood, serve
from loop cimport advance, spend, use_regime
from sampler cimport Sampler
from state cimport CROSSED, EMPTY, NOBODY, Regime, Sim
from stream cimport uniform
from tally cimport close_cycle, record


cdef struct Ladder:
    Regime* tilted
    Regime* natural
    Sampler opening
    Sampler height
    Sampler own
    bint own_is_work    # under preemption, higher classes also delay the job's own service
    double load         # of the classes down to the target
    double higher_load
    double reach        # the top level: a cycle ends once its delay is sure to pass it
    double roulette     # a cycle whose worth falls below this plays Russian roulette
    int64_t stride
    Py_ssize_t trickles
    const Trickle* natural_trickles
    const Trickle* tilted_trickles      # by the heights' theta
    double trickle_drift


cdef inline Py_ssize_t serve_work(Sim* sim, const Ladder* plan, double work,
                                  double reach) noexcept nogil:
    """Serve `work` and lane 0's arrivals. CROSSED if that will last beyond `reach`."""
    cdef Py_ssize_t stop = CROSSED
    if sim.state.now + work > reach:
        return CROSSED
    serve(<Tilted*>NULL, sim, 1, 0, work)
    # The tilt is on only while the true arrival rate would not carry the delay that far.
    sim.cross_slope = plan.higher_load
    sim.cross_level = reach * (1 - plan.higher_load)
    if sim.state.departure <= sim.cross_level + sim.cross_slope * sim.state.now:
        if sim.regime != plan.tilted:
            use_regime(sim, plan.tilted)
        stop = advance(<Tilted*>NULL, sim)
    if stop == CROSSED and sim.state.departure + sim.state.backlog <= reach:
        use_regime(sim, plan.natural)
        sim.cross_slope = 0
        sim.cross_level = reach
        stop = advance(<Tilted*>NULL, sim)
    return stop


cdef inline Py_ssize_t clear_work(Sim* sim, const Ladder* plan, double work,
                                  double reach) noexcept nogil:
    """The same, with the small jobs too."""
    cdef double time
    cdef Py_ssize_t stop
    while True:
        time = sim.state.now
        stop = serve_work(sim, plan, work, reach)
        if stop != EMPTY or plan.trickles == 0:
            return stop
        time = sim.state.now - time
        if sim.regime == plan.tilted:
            work = bulk_work(plan.tilted_trickles, plan.trickles, &sim.stream, time)
            sim.state.log_ratio += plan.height.theta * work - plan.trickle_drift * time
        else:
            work = bulk_work(plan.natural_trickles, plan.trickles, &sim.stream, time)
        spend(sim, 2 * plan.trickles)
        if work == 0:
            return EMPTY


cdef inline double draw_heights(Sim* sim, Ladder* plan, int64_t count) noexcept nogil:
    cdef double score, work = 0
    spend(sim, 1)
    while count > 0 and not sim.stop:
        work += draw_size(<Tilted*>NULL, sim, &plan.height, &score)
        spend(sim, 1)
        count -= 1
    return work


cdef inline void discard_jobs(Sim* sim) noexcept nogil:
    sim.lanes[0].head = sim.lanes[0].tail
    sim.state.occupied[0] = sim.state.waiting = 0
    sim.state.serving = NOBODY
    sim.state.departure = INFINITY
    sim.state.now = sim.state.backlog = sim.state.log_ratio = 0


cdef inline void ladder_cycles(Sim* sim, Ladder* plan, int64_t cycles) noexcept nogil:
    cdef double log_load = log(plan.load), log_step = plan.stride * log_load
    cdef double log_first = log(<double>plan.stride) + log1p(-plan.load)
    cdef double log_rest = -log(-expm1(log_step))
    cdef double step_worth = exp(log_step + plan.stride * plan.height.log_norm)
    cdef double own, work, worth, log_mass, score
    cdef int64_t skipped = 0
    cdef Py_ssize_t stop
    sim.cross_lane = 0
    for _ in range(cycles):
        discard_jobs(sim)
        use_regime(sim, plan.tilted)
        own = draw_size(<Tilted*>NULL, sim, &plan.own, &score)
        work = draw_size(<Tilted*>NULL, sim, &plan.opening, &score)
        if plan.own_is_work:
            work += own
            own = 0
        worth = 1
        log_mass = log_first    # log(stride P(N = n) / the chance of having survived the roulette)
        if plan.stride > 1:
            skipped = <int64_t>(plan.stride * uniform(&sim.stream))
            log_mass += skipped * log_load
        work += draw_heights(sim, plan, skipped)
        while True:
            stop = clear_work(sim, plan, work, plan.reach - own)
            if sim.stop:
                return
            if stop != EMPTY:
                record(&sim.tally, INFINITY, log_mass + log_rest + log_likelihood(sim))
                break
            if sim.state.now + own > sim.tally.floor:
                record(&sim.tally, sim.state.now + own, log_mass + log_likelihood(sim))
            worth *= step_worth
            if worth < plan.roulette:
                if uniform(&sim.stream) * plan.roulette >= worth:
                    break
                log_mass += log(plan.roulette / worth)
                worth = plan.roulette
            log_mass += log_step
            work = draw_heights(sim, plan, plan.stride)
        close_cycle(&sim.tally, 1)
