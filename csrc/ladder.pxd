# Ladder cycles, for a strict class when it and the classes above it arrive as Poisson streams.
#
# The work that a job finds ahead of it is an opening residual plus N ladder heights, where
# P(N = n) = (1 - load) load^n. Its wait is the time to clear that work and all that arrives above
# it meanwhile. So a cycle clears one height after another, with the higher classes merged into one
# stream, and the time at which the n-th is cleared is a sample of the wait given N = n.
#
# That time does not depend on the order of service, so it is the first passage of a random walk,
# and needs no queue. Very frequent small jobs are added in bulk, each time that the others run dry.
# And where heights are small, only every `stride`-th n is looked at, from a random start.

from libc.math cimport INFINITY, exp, expm1, log, log1p
from libc.stdint cimport int64_t

from bulk cimport Trickle, bulk_work
from sampler cimport Sampler, draw, log_tilt
from state cimport POLL_EVERY, Sim, spend
from stream cimport exponential, uniform
from tally cimport Tally, close_cycle, record


cdef struct Higher:
    # The merged higher classes, under one sampling law.
    double mean_gap
    double drift        # their rate less the true one
    Sampler size
    const Trickle* trickles


cdef struct Ladder:
    Higher tilted       # by the heights' theta
    Higher natural
    Sampler opening
    Sampler height
    Sampler own
    bint own_is_work    # under preemption, higher classes also delay the job's own service
    double load         # of the classes down to the target
    double higher_load
    double reach        # the top level: a cycle ends once its delay is sure to pass it
    double roulette     # a cycle whose worth falls below this plays Russian roulette
    double log_scale    # weights are divided by its exponential
    int64_t stride
    Py_ssize_t trickles
    double trickle_drift


cdef struct Walk:
    double now          # all the work so far is cleared
    double log_ratio    # log(sampling density / true density)
    bint tilted


cdef inline double draw_work(Sim* sim, Walk* walk, Sampler* sampler) noexcept nogil:
    cdef double score, size = draw(sampler, &sim.stream, &score)
    walk.log_ratio += log_tilt(sampler, score)
    return size


cdef inline bint pass_arrivals(Sim* sim, Higher* higher, Walk* walk, double* until, double level,
                               double slope, double reach) noexcept nogil:
    """Add higher jobs to the work that lasts `until`. Returns whether it was cleared.

    It gives up once the work would last beyond `reach`, or beyond `level` + `slope` * now.
    """
    cdef double score, scores = 0, now = walk.now, end = until[0]
    cdef int64_t jobs = 0
    cdef bint cleared = False
    while end <= min(reach, level + slope * now) and jobs < POLL_EVERY:
        now += higher.mean_gap * exponential(&sim.stream)
        if now >= end:
            now, cleared = end, True
            break
        end += draw(&higher.size, &sim.stream, &score)
        scores += score
        jobs += 1
    # The tilt of the arrival rate is the sizes' normalising constant, so the two cancel.
    walk.log_ratio += higher.size.theta * scores - higher.drift * (now - walk.now)
    walk.now, until[0] = now, end
    spend(sim, jobs)
    return cleared


cdef inline bint serve_work(Sim* sim, Ladder* plan, Walk* walk, double work,
                            double reach) noexcept nogil:
    """Clear `work` and the higher arrivals. False if that would last beyond `reach`."""
    # The tilt is on only while the true arrival rate would not carry the delay that far.
    cdef double enough = reach * (1 - plan.higher_load), end = walk.now + work
    walk.tilted = True
    while end <= min(reach, enough + plan.higher_load * walk.now) and not sim.stop:
        if pass_arrivals(sim, &plan.tilted, walk, &end, enough, plan.higher_load, reach):
            return True
    walk.tilted = False
    while end <= reach and not sim.stop:
        if pass_arrivals(sim, &plan.natural, walk, &end, reach, 0, reach):
            return True
    return False


cdef inline bint clear_work(Sim* sim, Ladder* plan, Walk* walk, double work,
                            double reach) noexcept nogil:
    """The same, with the small jobs too."""
    cdef double time
    while True:
        time = walk.now
        if not serve_work(sim, plan, walk, work, reach):
            return False
        if plan.trickles == 0:
            return True
        time = walk.now - time
        if walk.tilted:
            work = bulk_work(plan.tilted.trickles, plan.trickles, &sim.stream, time)
            walk.log_ratio += plan.height.theta * work - plan.trickle_drift * time
        else:
            work = bulk_work(plan.natural.trickles, plan.trickles, &sim.stream, time)
        spend(sim, 2 * plan.trickles)
        if work == 0:
            return True


cdef inline double draw_heights(Sim* sim, Ladder* plan, Walk* walk, int64_t count) noexcept nogil:
    cdef double work = 0
    spend(sim, 1)
    while count > 0 and not sim.stop:
        work += draw_work(sim, walk, &plan.height)
        spend(sim, 1)
        count -= 1
    return work


cdef inline void ladder_cycles(Sim* sim, Ladder* plan, int64_t cycles) noexcept nogil:
    cdef double log_load = log(plan.load), log_step = plan.stride * log_load
    cdef double log_first = log(<double>plan.stride) + log1p(-plan.load) - plan.log_scale
    cdef double log_rest = -log(-expm1(log_step))
    cdef double step_worth = exp(log_step + plan.stride * plan.height.log_norm)
    cdef double own, work, worth, log_mass
    cdef int64_t skipped = 0
    cdef Tally* tally = sim.tallies
    cdef Walk walk
    for _ in range(cycles):
        walk = Walk(0, 0, True)
        own = draw_work(sim, &walk, &plan.own)
        work = draw_work(sim, &walk, &plan.opening)
        if plan.own_is_work:
            work += own
            own = 0
        worth = 1
        log_mass = log_first    # log(stride P(N = n) / the chance of having survived the roulette)
        if plan.stride > 1:
            skipped = <int64_t>(plan.stride * uniform(&sim.stream))
            log_mass += skipped * log_load
        work += draw_heights(sim, plan, &walk, skipped)
        while True:
            if not clear_work(sim, plan, &walk, work, plan.reach - own):
                record(tally, INFINITY, exp(log_mass + log_rest - walk.log_ratio))
                break
            if walk.now + own > tally.floor:
                record(tally, walk.now + own, exp(log_mass - walk.log_ratio))
            worth *= step_worth
            if worth < plan.roulette:
                if uniform(&sim.stream) * plan.roulette >= worth:
                    break
                log_mass += log(plan.roulette / worth)
                worth = plan.roulette
            log_mass += log_step
            work = draw_heights(sim, plan, &walk, plan.stride)
        if sim.stop:
            return
        close_cycle(tally, 1)
