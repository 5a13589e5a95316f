# Splitting cycles, for every scheduler and arrival process.
#
# A cycle is a stretch of the trunk, with every shoot that grew from it. Paths run one at a time,
# depth first, from checkpoint to checkpoint; windows.pxd says what happens at each.
#
# An overloaded system never empties, so a long delay can begin in one cycle and end in the next,
# which would have no shoots to show it. There a cycle starts with a lead in which nothing counts.
# With periodic lanes, a cycle is one of the replicas of replicas.pxd.

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t
from libc.string cimport memset

from alias cimport pick
from arrivals cimport use_regime
from buffers cimport catch_up
from copies cimport drop_copy, push_copy, restore_copy
from heap cimport heap_top
from loop cimport advance, restart_clock
from plain cimport Cycles, may_end, note_backlogs, warm_up
from pool cimport weigh_servers
from replicas cimport Replicas, begin_replica, note_growths
from state cimport (EMPTY, GIANT_JOB, MOST_TILTS, NOBODY, PAUSED, Counts, Queue, Regime, Sim,
                    Weighed, spend)
from storage cimport Stack
from stream cimport pq_seldom, uniform
from tally cimport FIGURES, add_controls, close_cycle, record
from ticks cimport Clumps
from trace cimport cause_count, forget_before
from waits cimport HELD, WAITS, tally_noted, weigh_as
from weighing cimport weigh_lane
from windows cimport (BOOSTED, DEAD, LAUNCHED, NATURAL, REASONS, SPLIT, Density, Windows,
                      apply_windows, head_age, phase_boost, total_density)


cdef enum:
    MOST_DEPTH = 1024       # of the stack of copies
    # A path's origin is the regime in which it was launched, or else this plus its reason.
    COPIED = MOST_TILTS - 1
    TRUNK = MOST_TILTS + 3
    ORIGINS = MOST_TILTS + 4


cdef struct Account:    # of one origin
    double shoots       # for the trunk, its checkpoints
    double events
    double weight       # of their delays above `level`
    double giants       # that they drew
    double squares      # for the trunk: of that weight, summed over all that grew from one fork


cdef struct Moments:    # over the cycles, of Y at `level` and of D
    double y
    double d
    double y2
    double yd
    double d2


cdef struct Path:
    Density density
    double weight       # 1, unless it stands for copies that there was no room for
    int64_t events      # in this cycle, its ancestors' included
    Py_ssize_t regime
    Py_ssize_t origin
    bint counts         # it is past the lead


cdef struct Fork:
    # A path that waits for its copies, and by reason the numbers of them that are still to run.
    Path path
    int64_t copies[REASONS]


cdef struct Splitting:
    Windows windows
    Cycles cycles
    Replicas* replicas      # NULL unless a lane is periodic
    const Regime* regimes[MOST_TILTS + 1]
    const double** event_rates  # by lane and phase, under the true laws
    int64_t stride      # events between checkpoints
    int64_t idle_stride     # or while a pool fills, as many as are idle, up to this
    bint watch_idle     # every idle moment is a checkpoint too
    double alarm        # and every delay longer than this, if each is weighed at once
    # Each event of the trunk earns `allowance` events for SPLIT copies, and up to `budget` can be
    # saved. While the savings are overdrawn, copies are merged.
    double allowance
    double budget
    double savings
    int64_t lead        # in events
    # D is the target's jobs that the trunk delivers, if `counts_jobs`. Otherwise it is those that
    # are due to arrive at `rate`, less for a delay those that the trunk drops.
    bint counts_jobs
    double rate
    double time         # the trunk's, in this cycle and after its lead
    double delivered
    double dropped
    double scale        # weights are multiplied by it
    double level
    Account* accounts   # by origin
    double* causes      # if not NULL, takes the weighted sums of trace.pxd
    # The tally's controls are the weighted sums of `giants`, less these means per unit of time.
    const double* giant_means
    Moments* moments
    Stack forks
    Py_ssize_t depth
    double fork_weight  # of the delays above `level`, since the trunk's last checkpoint
    double cycle_weight     # and since the cycle began
    double figures[FIGURES]


cdef inline double weigh_loss(Sim* sim, const Splitting* plan, double weight) noexcept nogil:
    """A lost job is tallied as infinitely late. Returns the weight of those.

    Below the level, the tally takes the jobs due at each score. That only steers the windows.
    """
    cdef double score = min(head_age(sim), plan.level), lost = weight * sim.loss.count
    cdef double due = weight * plan.rate * max(
        min(sim.state.now, sim.counts_until) - max(sim.state.weighed, sim.counts_from), 0.0)
    if score > sim.tallies.floor:
        record(sim.tallies, score, due)
    record(sim.tallies, INFINITY, lost)
    if sim.pool.size:
        record(&sim.tallies[<int>WAITS], score, due * (score > 0))
        record(&sim.tallies[<int>WAITS], INFINITY, lost)
    sim.state.weighed, sim.loss.count = sim.state.now, 0
    return lost


cdef inline void weigh(Sim* sim, Splitting* plan, Path* path) noexcept nogil:
    """Bring the density up to now, and tally the delays since the last checkpoint."""
    cdef double[MOST_TILTS] log_ratios
    cdef double weight, delay, above = 0
    cdef Py_ssize_t i
    if pq_seldom(sim.pool.size):
        weigh_servers(sim)
    for i in range(MOST_TILTS):
        log_ratios[i] = sim.log_ratios[i]
        sim.log_ratios[i] = 0
    for i in range(sim.size):
        weigh_lane(sim, i, min(sim.queues[i].arrival, sim.state.now), log_ratios)
    for i in range(plan.windows.tilts):
        path.density.of[i] = min(path.density.of[i] * exp(min(log_ratios[i], 690.0)), 1e300)
    if not (sim.delay_count or sim.surprises or sim.any_dropped or sim.loss.watched
            or sim.pool.size):
        return
    weight = path.counts * path.weight * plan.scale / total_density(&path.density)
    sim.any_dropped = False
    if sim.loss.watched:
        above = weigh_loss(sim, plan, weight)
    if sim.pool.size:
        above += tally_noted(sim, weight)
    plan.accounts[path.origin].giants += (sim.surprises & GIANT_JOB) != 0
    for i in range(2):
        plan.figures[1 + i] += weight * sim.giants[i]
        sim.giants[i] = 0
    for i in range(sim.delay_count):
        delay = sim.delays[i]
        record(sim.tallies, delay, weight)
        if delay > plan.level:
            above += weight
    plan.accounts[path.origin].weight += above
    plan.cycle_weight += above
    plan.fork_weight += above
    sim.delay_count = 0
    if plan.causes != NULL:
        for i in range(cause_count(sim)):
            plan.causes[i] += weight * sim.causes[i]
            sim.causes[i] = 0


cdef inline void tally_held(Sim* sim, Splitting* plan, const Path* path,
                            int64_t events) noexcept nogil:
    """For each event, so that the tally is a share of the cost."""
    cdef double weight = path.counts * path.weight * plan.scale / total_density(&path.density)
    record(&sim.tallies[<int>HELD], sim.state.held, weight * events)
    spend(sim, sim.pool.size // 16)


cdef inline void skip_idle_time(Sim* sim, const Splitting* plan, Density* density) noexcept nogil:
    """An idle time bears on no delay, so only the kind of the next event is weighed."""
    cdef double[MOST_TILTS] slopes
    cdef double rate = 0, end = sim.queues[heap_top(&sim.calendar)].arrival
    cdef Queue* queue
    cdef Py_ssize_t lane, k
    memset(slopes, 0, sizeof(slopes))
    for lane in range(sim.size):
        queue = &sim.queues[lane]
        queue.counts.since = end
        rate += plan.event_rates[lane][queue.phase]
        for k in range(MOST_TILTS):
            slopes[k] += sim.lanes[lane].slopes[queue.phase].time[k]
    for k in range(plan.windows.tilts):
        density.of[k] *= rate / (rate - slopes[k])


cdef inline bint run_to_checkpoint(Sim* sim, Splitting* plan, Path* path) noexcept nogil:
    """Returns whether the path has reached the end of its cycle."""
    cdef int64_t began = sim.events, end = began + (
        min(sim.state.idle, plan.idle_stride) if sim.pool.filling else plan.stride)
    cdef Py_ssize_t stop
    cdef bint ended = False
    cdef double since = sim.state.now
    sim.surprises = 0
    sim.delivered = sim.dropped = 0
    path.counts = path.events >= plan.lead
    if sim.visits != NULL:
        sim.visit_weight = (path.regime == NATURAL) * path.weight / (
            1 + path.density.of[<int>NATURAL])
    if sim.state.serving == NOBODY and plan.replicas == NULL:
        skip_idle_time(sim, plan, &path.density)
    while True:
        sim.pause_at = end
        stop = advance(<Weighed*>NULL, sim)
        if stop == EMPTY:
            if path.origin == TRUNK:
                sim.state.traced = 0
            if plan.replicas != NULL:
                ended = sim.state.now >= sim.counts_until
            else:
                ended = may_end(sim, &plan.cycles, path.events + sim.events - began) and (
                    sim.state.away == 0 or phase_boost(sim, &plan.windows) == 0)
            if ended or plan.watch_idle:
                break
        if sim.stop or sim.events >= end or sim.surprises:
            break
        if stop == PAUSED:
            if sim.delays[0] > plan.alarm:
                break
            # What the target draws next does not bear on this delay, but would swing its weight.
            weigh(sim, plan, path)
    while sim.loss.watched and not catch_up(sim):
        weigh(sim, plan, path)
    path.events += sim.events - began
    if plan.replicas != NULL:
        ended = sim.state.now >= sim.counts_until
        if path.origin == TRUNK:
            note_growths(sim, plan.replicas, since)
    elif plan.cycles.warm_events:
        ended = path.events >= plan.cycles.least_events
        sim.state.late &= head_age(sim) > plan.level    # It has no busy periods.
    if path.origin == TRUNK and path.counts:
        plan.time += sim.state.now - since
        plan.delivered += sim.delivered
        plan.dropped += sim.dropped
    spend(sim, 1 + sim.size // 4)
    plan.accounts[path.origin].events += sim.events - began
    if path.origin == TRUNK:
        plan.savings = min(plan.savings + plan.allowance * (sim.events - began), plan.budget)
    elif path.origin == COPIED + SPLIT or (sim.pool.size and path.origin == COPIED + BOOSTED):
        plan.savings = max(plan.savings - (sim.events - began), -plan.budget)
    weigh(sim, plan, path)
    if pq_seldom(sim.pool.size):
        tally_held(sim, plan, path, sim.events - began)
    if sim.tracing and path.origin == TRUNK:
        forget_before(sim, sim.state.now - max(head_age(sim), 0.0))
    return ended


cdef inline void become_copy(Sim* sim, Splitting* plan, Path* path, int reason) noexcept nogil:
    path.origin, path.regime = COPIED + reason, NATURAL
    if reason == LAUNCHED:
        path.origin = path.regime = pick(&plan.windows.launch, &sim.stream)
    elif reason == SPLIT:
        path.regime = pick(&plan.windows.share, &sim.stream)
    plan.accounts[path.origin].shoots += 1


cdef inline bint next_copy(Sim* sim, Splitting* plan, Fork* fork, Path* path) noexcept nogil:
    """Go on with one of the fork's copies; or, returning False, with the path that made them."""
    cdef int reason
    path[0] = fork.path
    for reason in range(REASONS):
        if fork.copies[reason]:
            fork.copies[reason] -= 1
            become_copy(sim, plan, path, reason)
            return True
    return False


cdef inline void merge_copies(Sim* sim, Splitting* plan, Path* path,
                              const double* copies) noexcept nogil:
    """Let one of the path and its copies stand for all. Windows that are far off cannot hang."""
    cdef double point, total = 1
    cdef int reason
    for reason in range(REASONS):
        total += copies[reason]
    path.weight *= total
    point = uniform(&sim.stream) * total
    for reason in range(REASONS):
        point -= copies[reason]
        if point < 0:
            become_copy(sim, plan, path, reason)
            return


cdef inline void make_copies(Sim* sim, Splitting* plan, Path* path,
                             const double* copies) noexcept nogil:
    """Round their numbers at random, and go on with the first."""
    cdef int64_t[REASONS] counts
    cdef int64_t total = 0
    cdef double point = uniform(&sim.stream)
    cdef int reason
    for reason in range(REASONS):
        point += copies[reason]
        counts[reason] = <int64_t>point - total
        total += counts[reason]
    if total == 0:
        return
    cdef Fork* fork = <Fork*>push_copy(sim, &plan.forks, sizeof(Fork))
    if fork != NULL:
        fork.path = path[0]
        fork.copies = counts
        plan.depth += 1
        next_copy(sim, plan, fork, path)


cdef inline const Regime* regime_of(Sim* sim, const Splitting* plan,
                                    const Path* path) noexcept nogil:
    """The law that the path follows from this checkpoint. It also sets how a pool is weighed."""
    if pq_seldom(sim.pool.size):
        weigh_as(sim, <Py_ssize_t>sim.pool.fillings[sim.state.idle])
        if sim.pool.filling and path.regime < plan.windows.climbers:
            return sim.pool.filling_regimes[sim.pool.filling - 1]
    return plan.regimes[path.regime]


cdef inline bint branch(Sim* sim, Splitting* plan, Path* path) noexcept nogil:
    """Apply the windows. Returns whether the path, or a copy in its place, goes on."""
    cdef double[REASONS] copies
    cdef bint trunk = path.origin == TRUNK
    path.regime = apply_windows(sim, &plan.windows, &path.density, path.regime, trunk, copies)
    if path.regime == DEAD:
        return False
    if trunk:
        plan.accounts[<int>TRUNK].shoots += 1
        plan.accounts[<int>TRUNK].squares += plan.fork_weight * plan.fork_weight
        plan.fork_weight = 0
    if not trunk and (plan.depth == MOST_DEPTH or plan.savings < 0):
        merge_copies(sim, plan, path, copies)
    else:
        make_copies(sim, plan, path, copies)
    cdef const Regime* regime = regime_of(sim, plan, path)
    if sim.regime != regime:
        use_regime(<Weighed*>NULL, sim, regime)
    return True


cdef inline void backtrack(Sim* sim, Splitting* plan, Path* path) noexcept nogil:
    """A shoot has ended: take up the latest fork."""
    if not next_copy(sim, plan, <Fork*>restore_copy(sim, &plan.forks, sizeof(Fork)), path):
        drop_copy(&plan.forks)
        plan.depth -= 1
    use_regime(<Weighed*>NULL, sim, regime_of(sim, plan, path))
    spend(sim, 2 + sim.size // 2 + sim.pool.size // 4)


cdef inline double end_replica(Sim* sim, Splitting* plan) noexcept nogil:
    """Returns its D."""
    cdef Clumps* clumps = &plan.replicas.clumps
    cdef double density = plan.replicas.density
    cdef Py_ssize_t kind
    for kind in range(clumps.kinds):
        clumps.credits[kind] += plan.cycle_weight * clumps.parts[kind] / density
    return (plan.rate * (sim.counts_until - sim.counts_from)
            - plan.dropped * (not sim.loss.watched) / density)


cdef inline void end_cycle(Sim* sim, Splitting* plan) noexcept nogil:
    cdef Moments* sums = plan.moments
    cdef double time = plan.time if plan.cycles.warm_events else sim.state.now
    cdef double y = plan.cycle_weight, d = plan.rate * time
    cdef int i
    if plan.replicas != NULL:
        d = end_replica(sim, plan)
    elif not sim.loss.watched:
        d = plan.delivered if plan.counts_jobs else d - plan.dropped
    if plan.cycles.warm_events:
        note_backlogs(sim, &plan.cycles, True)
    sums[0] = Moments(sums.y + y, sums.d + d, sums.y2 + y * y, sums.yd + y * d, sums.d2 + d * d)
    if plan.giant_means[0] > 0:
        plan.figures[0] = d
        for i in range(2):
            plan.figures[1 + i] -= plan.scale * plan.giant_means[i] * time
        add_controls(sim.tallies, plan.figures)
    for i in range(sim.tally_count):
        close_cycle(&sim.tallies[i], d)
    plan.cycle_weight = plan.figures[1] = plan.figures[2] = 0
    plan.time = plan.delivered = plan.dropped = 0


cdef inline void splitting_cycles(Sim* sim, Splitting* plan, int64_t cycles) noexcept nogil:
    cdef Path path
    cdef Py_ssize_t lane
    cdef bint ended
    cdef int64_t began
    cdef double scale = plan.scale
    if plan.replicas == NULL:
        warm_up(sim, &plan.cycles)
    sim.causes = plan.causes + cause_count(sim) if plan.causes != NULL else NULL
    sim.tracing = plan.causes != NULL
    sim.wide = 2 * plan.windows.tilts > MOST_TILTS
    sim.state.boost = -1
    for _ in range(cycles):
        if plan.replicas != NULL:
            began = sim.events
            begin_replica(sim, plan.replicas)
            plan.accounts[<int>TRUNK].events += sim.events - began
            plan.windows.scale = 1 / plan.replicas.density
            plan.scale = scale * plan.windows.scale
        elif not plan.cycles.warm_events:
            restart_clock(<Weighed*>NULL, sim, plan.regimes[<int>NATURAL])
        for lane in range(sim.size):
            sim.queues[lane].counts = Counts(0, 0, 0, min(sim.queues[lane].arrival, sim.state.now))
        if sim.pool.size:       # What the warm-up has drawn is no part of the cycle.
            weigh_servers(sim)
            memset(sim.log_ratios, 0, sizeof(sim.log_ratios))
        memset(&path, 0, sizeof(Path))
        path.weight, path.regime, path.origin = 1, NATURAL, TRUNK
        sim.surprises = ended = False
        while not (sim.stop or (ended and plan.depth == 0)):
            if ended or not branch(sim, plan, &path):
                backtrack(sim, plan, &path)
            ended = run_to_checkpoint(sim, plan, &path)
        if sim.stop:
            return
        end_cycle(sim, plan)
