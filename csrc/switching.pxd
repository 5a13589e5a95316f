# Regenerative cycles under the paper's switching change of measure.

from libc.math cimport INFINITY, floor, log
from libc.stdint cimport INT64_MAX, int64_t

from arrivals cimport use_regime
from heap cimport heap_top
from loop cimport advance, restart_clock
from ratios cimport add_counts, add_onset, tilted_counts, weigh_under
from state cimport (CROSSED, EMPTY, NOBODY, POLL_EVERY, SWITCHED, Counts, Eager, Ratios, Regime,
                    Sim, spend)
from stream cimport uniform
from tally cimport close_cycle
from trace cimport note


cdef struct Switching:
    const Regime* tilted
    # If not NULL, it follows tau_k for as long as `level`: the higher lanes stay tilted, as the
    # jobs that have arrived still wait for them.
    const Regime* lingering
    const Regime* natural
    double level        # gamma_max
    int64_t patience    # arrivals after which a cycle switches back even below the level
    double restart      # the clock goes back to 0 once it passes this, to keep its precision
    # The idle time before a cycle's first arrival bears on no delay, yet its factor of equation 3
    # has infinite variance once the total rate doubles. This puts its mean, 1, in its place.
    bint mean_idle
    # A tilt from the start of every cycle all but never shows a long delay that follows a few
    # ordinary services. With this, it begins after n or more services have started with the chance
    # 1 / (n + 1), and jobs are weighed against the mixture of all the onsets before their arrival.
    bint random_onset
    double onset        # in this cycle
    double starts
    double first_log_ratio
    double* maxima      # if not NULL, takes each cycle's longest delay; -1 without a target job
    double* weights     # if not NULL, takes each cycle's Y at the aim


cdef inline void begin_tilt(Sim* sim, double time) noexcept nogil:
    cdef Py_ssize_t lane
    sim.ratios.begun = True
    if sim.ratios.moments != NULL:
        for lane in range(sim.size):
            sim.queues[lane].counts = Counts(0, 0, 0, time)


cdef inline void begin_cycle(Sim* sim, Switching* plan) noexcept nogil:
    cdef Ratios* ratios = &sim.ratios
    plan.starts = 0
    plan.onset = floor(1 / (1 - uniform(&sim.stream))) - 1 if plan.random_onset else 0
    cdef const Regime* regime = plan.natural if plan.onset else plan.tilted
    if sim.regime != regime or sim.state.now > plan.restart:
        restart_clock(<Eager*>NULL, sim, regime)
    cdef double began = sim.clocks[heap_top(&sim.calendar)] if plan.mean_idle else sim.state.now
    ratios.tilt, ratios.tilted, ratios.begun = plan.tilted, sim.size, False
    ratios.logs[1] = plan.tilted.higher_drift * began
    ratios.logs[0] = plan.tilted.drift * began - ratios.logs[1] + plan.first_log_ratio
    ratios.worst, ratios.beyond = -1, 0
    sim.cross_lane, sim.cross_time = sim.target, INFINITY
    sim.cross_count = sim.events + plan.patience
    sim.queues[sim.target].observed = sim.backlog = 0
    if not plan.onset:
        begin_tilt(sim, began - plan.mean_idle * plan.natural.mean_gap)


cdef inline void count_start(Sim* sim, Switching* plan) noexcept nogil:
    """A service has started, before tau_k."""
    plan.starts += 1
    add_onset(sim, 1 / ((plan.starts + 1) * (plan.starts + 2)))
    if plan.starts == plan.onset:
        use_regime(<Eager*>NULL, sim, plan.tilted)
        begin_tilt(sim, sim.state.now)


cdef inline void switch_back(Sim* sim, const Switching* plan) noexcept nogil:
    cdef bint first = sim.cross_lane != NOBODY
    cdef bint linger = first and plan.lingering != NULL and sim.events <= sim.cross_count
    cdef Py_ssize_t lane, tilted = sim.target if linger else 0
    if first and plan.random_onset:     # All later onsets are brought forward to now.
        add_onset(sim, 1 / (plan.starts + 2))
        if not sim.ratios.begun:
            begin_tilt(sim, sim.state.now)
    if sim.ratios.moments != NULL:
        for lane in range(tilted, sim.ratios.tilted):
            sim.ratios.at_switch[lane] = tilted_counts(sim, lane)
    sim.ratios.tilted, sim.cross_lane = tilted, NOBODY
    sim.cross_time = sim.state.now + plan.level if linger else INFINITY
    if not linger:
        sim.cross_count = INT64_MAX
    use_regime(<Eager*>NULL, sim, plan.lingering if linger else plan.natural)
    weigh_under(sim, sim.regime)
    if sim.tracing:
        note(sim, SWITCHED, sim.target, &sim.state.job, sim.state.now)


cdef inline void switching_cycles(Sim* sim, Switching* plan, int64_t cycles) noexcept nogil:
    cdef int64_t cycle
    cdef Py_ssize_t lane, stop
    cdef bint counting
    plan.first_log_ratio = (plan.mean_idle * log(plan.tilted.mean_gap / plan.natural.mean_gap)
                            - plan.random_onset * log(2))
    sim.cross_level = plan.level
    restart_clock(<Eager*>NULL, sim, plan.tilted)
    for cycle in range(cycles):
        begin_cycle(sim, plan)
        while True:
            counting = plan.random_onset and sim.cross_lane != NOBODY
            sim.pause_at = 0 if counting else sim.events + POLL_EVERY
            stop = advance(<Eager*>NULL, sim)
            if stop == EMPTY:
                break
            if stop == CROSSED:
                switch_back(sim, plan)
            elif counting:
                count_start(sim, plan)
            spend(sim, 0)
            if sim.stop:
                return
        close_cycle(sim.tallies, sim.queues[sim.target].observed)
        if plan.maxima != NULL:
            plan.maxima[cycle] = sim.ratios.worst
        if plan.weights != NULL:
            plan.weights[cycle] = sim.ratios.beyond
        if sim.ratios.moments != NULL and not sim.ratios.by_job:
            for lane in range(sim.size):
                add_counts(&sim.ratios.moments[lane], tilted_counts(sim, lane), sim.ratios.beyond)
        if sim.events >= sim.next_poll:
            spend(sim, 0)
            if sim.stop:
                return
