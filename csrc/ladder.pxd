# Ladder cycles, for a strict class when it and the classes above it arrive as Poisson streams.
#
# The work that a job finds ahead of it is an opening residual plus N ladder heights, where
# P(N = n) = (1 - load) load^n. Its wait is the time to clear that work and all that arrives above
# it meanwhile. So a cycle serves one height after another in lane 1, with the higher classes
# merged in lane 0, and the time at which the n-th is cleared is a sample of the wait given N = n.

from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int64_t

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


cdef inline Py_ssize_t clear_work(Sim* sim, const Ladder* plan, double work,
                                  double reach) noexcept nogil:
    """Serve `work` and all that arrives above it. CROSSED if that will last beyond `reach`."""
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


cdef inline void discard_jobs(Sim* sim) noexcept nogil:
    sim.lanes[0].head = sim.lanes[0].tail
    sim.state.occupied[0] = sim.state.waiting = 0
    sim.state.serving = NOBODY
    sim.state.departure = INFINITY
    sim.state.now = sim.state.backlog = sim.state.log_ratio = 0


cdef inline void ladder_cycles(Sim* sim, Ladder* plan, int64_t cycles) noexcept nogil:
    cdef double log_load = log(plan.load), log_last = log1p(-plan.load)
    cdef double step_worth = exp(log_load + plan.height.log_norm)
    cdef double own, work, worth, log_mass, score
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
        log_mass = 0    # log P(N >= n), over the chance of having survived the roulette
        while True:
            spend(sim, 1)
            stop = clear_work(sim, plan, work, plan.reach - own)
            if sim.stop:
                return
            if stop != EMPTY:
                record(&sim.tally, INFINITY, log_mass + log_likelihood(sim))
                break
            if sim.state.now + own > sim.tally.floor:
                record(&sim.tally, sim.state.now + own, log_mass + log_last + log_likelihood(sim))
            worth *= step_worth
            if worth < plan.roulette:
                if uniform(&sim.stream) * plan.roulette >= worth:
                    break
                log_mass += log(plan.roulette / worth)
                worth = plan.roulette
            log_mass += log_load
            work = draw_size(<Tilted*>NULL, sim, &plan.height, &score)
        close_cycle(&sim.tally, 1)
