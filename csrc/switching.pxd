# Regenerative cycles under the paper's switching change of measure.

from libc.math cimport log
from libc.stdint cimport INT64_MAX, int64_t

from arrivals cimport use_regime
from heap cimport heap_top
from loop cimport advance, restart_clock
from state cimport (CROSSED, EMPTY, NOBODY, POLL_EVERY, SWITCHED, Counts, Eager, Regime, Sim,
                    spend)
from tally cimport close_cycle
from trace cimport note


cdef struct Switching:
    const Regime* tilted
    const Regime* natural
    double level        # gamma_max
    int64_t patience    # arrivals after which a cycle switches back even below the level
    double restart      # the clock goes back to 0 once it passes this, to keep its precision
    double* maxima      # if not NULL, takes each cycle's longest delay; -1 without a target job
    # If not NULL, takes the weighted sums of the paper's equations 7 and 8, up to the switch: the
    # time, then for each lane its arrivals, its sizes drawn and their total score. The time counts
    # the opening idle period at its true mean.
    double* moments
    double* cycle_moments   # the same for the present cycle, unweighted


cdef inline void keep_moments(Sim* sim, const Switching* plan, double began) noexcept nogil:
    cdef Py_ssize_t lane
    cdef Counts* counts
    if plan.moments == NULL:
        return
    plan.cycle_moments[0] = sim.state.now - began + plan.natural.mean_gap
    for lane in range(sim.size):
        counts = &sim.queues[lane].counts
        plan.cycle_moments[1 + 3 * lane] = counts.jobs
        plan.cycle_moments[2 + 3 * lane] = counts.sizes
        plan.cycle_moments[3 + 3 * lane] = counts.score


cdef inline double begin_cycle(Sim* sim, const Switching* plan, double log_speedup) noexcept nogil:
    """Returns the time of the cycle's first arrival."""
    cdef Py_ssize_t lane
    if sim.regime != plan.tilted or sim.state.now > plan.restart:
        restart_clock(<Eager*>NULL, sim, plan.tilted)
    cdef double began = sim.clocks[heap_top(&sim.calendar)]
    # The idle time before the first arrival bears on no delay, yet its factor of equation 3 has
    # infinite variance once the total rate doubles. Its mean is 1.
    sim.log_ratio = plan.tilted.drift * began - log_speedup
    sim.cross_lane = sim.target
    sim.cross_count = sim.events + plan.patience
    sim.queues[sim.target].observed = sim.backlog = sim.state.traced = 0
    sim.worst = -1
    if plan.moments != NULL:
        for lane in range(sim.size):
            sim.queues[lane].counts = Counts(0, 0, 0, 0)
    return began


cdef inline void switching_cycles(Sim* sim, const Switching* plan, int64_t cycles) noexcept nogil:
    cdef int64_t cycle
    cdef Py_ssize_t i, stop
    cdef double began, weight, log_speedup = log(plan.natural.mean_gap / plan.tilted.mean_gap)
    sim.cross_level = plan.level
    for cycle in range(cycles):
        began = begin_cycle(sim, plan, log_speedup)
        while True:
            stop = advance(<Eager*>NULL, sim)
            if stop == EMPTY:
                break
            if stop == CROSSED:
                keep_moments(sim, plan, began)
                sim.cross_lane = NOBODY
                sim.cross_count = INT64_MAX
                use_regime(<Eager*>NULL, sim, plan.natural)
                if sim.tracing:
                    note(sim, SWITCHED, sim.target, &sim.state.job)
            spend(sim, 0)
            sim.pause_at = sim.events + POLL_EVERY
            if sim.stop:
                return
        if sim.cross_lane != NOBODY:
            keep_moments(sim, plan, began)
        weight = close_cycle(sim.tallies, sim.queues[sim.target].observed)
        if plan.maxima != NULL:
            plan.maxima[cycle] = sim.worst
        if plan.moments != NULL and weight > 0:
            for i in range(1 + 3 * sim.size):
                plan.moments[i] += weight * plan.cycle_moments[i]
        if sim.events >= sim.next_poll:
            spend(sim, 0)
            if sim.stop:
                return
