# Regenerative cycles of real jobs: the paper's switching change of measure, and plain simulation.

from libc.math cimport log
from libc.stdint cimport INT64_MAX, int64_t

from jobs cimport General, Mode, Plain, draws_size, note
from loop cimport advance, restart_clock, use_regime
from state cimport CROSSED, EMPTY, NOBODY, Regime, Sim
from storage cimport ARRIVED, SWITCHED, Entry
from tally cimport close_cycle


cdef struct Switching:
    Regime* tilted
    Regime* natural     # the same as `tilted` in a plain simulation
    double level        # gamma_max
    int64_t patience    # arrivals after which a cycle switches back even below the level
    double* maxima      # if not NULL, takes each cycle's longest delay; -1 without a target job
    double* moments     # if not NULL, takes the sums of `add_moments`


cdef inline void add_moments(Sim* sim, double weight, double idle, double* moments) noexcept nogil:
    """The weighted sums of the paper's equations 7 and 8, up to the switch.

    They are the time, then for each lane its arrivals, its sizes drawn and their total score.
    The time counts the opening idle period at its true mean, `idle`.
    """
    cdef const Entry* entry
    cdef double* row
    cdef int64_t i
    cdef double end = sim.state.now
    for i in range(sim.trace.size):
        entry = &sim.trace.entries[i]
        if entry.kind == SWITCHED:
            end = entry.time
            break
        row = moments + 1 + 3 * entry.lane
        if entry.kind == ARRIVED:
            row[0] += weight
        if draws_size(sim, entry):
            row[1] += weight
            row[2] += weight * entry.score
    moments[0] += weight * (end - sim.trace.entries[0].time + idle)


cdef inline void switching_cycles(Mode* mode, Sim* sim, const Switching* plan,
                                  int64_t cycles) noexcept nogil:
    cdef int64_t cycle
    cdef Py_ssize_t stop
    cdef double weight, log_speedup = log(plan.natural.mean_gap / plan.tilted.mean_gap)
    sim.floor = sim.tally.floor
    sim.cross_level = plan.level
    sim.cross_slope = 1
    use_regime(sim, plan.tilted)
    for cycle in range(cycles):
        restart_clock(sim)
        sim.observed = 0
        if Mode is General:
            sim.trace.size = 0
            sim.state.worst = -1
        if Mode is not Plain:
            if sim.regime != plan.tilted:
                use_regime(sim, plan.tilted)
            if plan.tilted != plan.natural:
                # The idle time before the first arrival bears on no delay, yet its factor of
                # equation 3 has infinite variance once the total rate doubles. Its mean is 1.
                sim.state.log_ratio = plan.tilted.drift * sim.calendar.events[0].time - log_speedup
                sim.cross_lane = sim.target
                sim.cross_count = sim.events + plan.patience
        while True:
            stop = advance(mode, sim)
            if stop == CROSSED:
                sim.cross_lane = NOBODY
                sim.cross_count = INT64_MAX
                use_regime(sim, plan.natural)
                if sim.tracing:
                    note(sim, SWITCHED, sim.target, NOBODY, 0, 0)
            elif stop != EMPTY:
                return
            elif sim.state.away == 0:
                break
        weight = close_cycle(&sim.tally, <double>sim.observed)
        if Mode is General:
            if plan.maxima != NULL:
                plan.maxima[cycle] = sim.state.worst
            if plan.moments != NULL and weight > 0:
                add_moments(sim, weight, plan.natural.mean_gap, plan.moments)
