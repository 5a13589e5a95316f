# The splitting driver, for a single model, a pool and a path alike.
#
# A cycle is a stretch of the trunk, with every walker that grew from it. Walkers run one at a time,
# depth first, in strides from checkpoint to checkpoint; windows.pxd says what happens at each.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memset

from boxes cimport transfer_box
from copies cimport close_copy, copy_bound, drop_copy, top_start, transfer
from journeys cimport begin_journey, end_journey, run_journey
from lives cimport find_rare_phases, nears_span, update_lives, update_span
from plain cimport warm_up
from ports cimport begin_port, end_port, run_port
from state cimport Sim, reserve, spend
from stations cimport Station, settle_credit, transfer_station
from stream cimport uniform
from tally cimport add_controls, close_cycle
from trace cimport cause_count
from walkers cimport (ROLES, SHOOT, STEM, TRIAL, TRUNK, Accounts, Splitting, Walker, has_failed,
                      weigh)
from windows cimport apply_windows, trials_at


cdef enum:
    MOST_DEPTH = 1024       # of the stack of copies


cdef struct Fork:
    # A walker that waits for its copies, and by role the numbers of them that are still to run.
    Walker walker
    int64_t copies[<int>TRUNK]


cdef inline char* transfer_stations(Splitting* plan, const Walker* walker, char* saved,
                                    bint saving) noexcept nogil:
    """Hop by hop, only one station runs, and packets are only ever added to an inbox."""
    cdef Station* station = &plan.stations[walker.journey.at]
    cdef Py_ssize_t k
    if not plan.route.by_hop:
        for k in range(walker.last + 1):
            saved = transfer_station(&plan.stations[k], saved, saving)
            saved = transfer_box(&plan.stations[k].hop.inbox, saved, saving)
    elif not walker.journey.between:
        saved = transfer_station(station, saved, saving)
        saved = transfer(saved, &station.hop.inbox.head, sizeof(int64_t), saving)
        if walker.journey.at < plan.hops:
            saved = transfer(saved, &station[1].hop.inbox.stack.size, sizeof(int64_t), saving)
    return saved


cdef inline void become(Sim* sim, const Splitting* plan, Walker* walker, int role) noexcept nogil:
    """A trial also picks its station."""
    cdef double total = 0
    cdef Py_ssize_t k
    walker.role = role
    walker.strayed |= role == SHOOT
    if role != TRIAL:
        return
    for k in range(walker.last + 1):
        total += trials_at(plan, walker, k)
    walker.tried, walker.forcing, walker.point = True, 0, total * uniform(&sim.stream)
    while walker.forcing < walker.last and walker.point >= trials_at(plan, walker, walker.forcing):
        walker.point -= trials_at(plan, walker, walker.forcing)
        walker.forcing += 1


cdef inline bint next_copy(Sim* sim, const Splitting* plan, Fork* fork,
                           Walker* walker) noexcept nogil:
    """Go on with one of the fork's copies; or, returning False, with the walker that made them."""
    cdef int role
    walker[0] = fork.walker
    for role in range(<int>TRUNK):
        if fork.copies[role]:
            fork.copies[role] -= 1
            become(sim, plan, walker, role)
            return True
    return False


cdef inline void merge_copies(Sim* sim, Splitting* plan, Walker* walker,
                              const double* copies) noexcept nogil:
    """Let one of the walker and its copies stand for all. Windows that are far off cannot hang."""
    cdef double total = 1 + copies[0] + copies[1] + copies[2], point = uniform(&sim.stream) * total
    cdef int role
    walker.weight *= total
    plan.accounts.merged += total - 1
    for role in range(<int>TRUNK):
        point -= copies[role]
        if point < 0:
            become(sim, plan, walker, role)
            return


cdef inline void make_copies(Sim* sim, Splitting* plan, Walker* walker,
                             const double* copies) noexcept nogil:
    """Round their numbers at random, and go on with the first."""
    cdef int64_t[<int>TRUNK] counts
    cdef int64_t k, total = 0, size = sizeof(Fork)
    cdef double point = uniform(&sim.stream)
    cdef Station* station
    cdef Fork* fork
    for k in range(<int>TRUNK):
        point += copies[k]
        counts[k] = <int64_t>point - total
        total += counts[k]
    if total == 0:
        return
    for k in range(walker.last + 1):
        station = &plan.stations[k]
        size += copy_bound(station.sim) + station.hop.serving.stack.size
        size += station.hop.inbox.stack.size * (not plan.route.by_hop)
    if reserve(sim, &plan.forks, plan.forks.size + size):
        fork = <Fork*>close_copy(&plan.forks, transfer_stations(
            plan, walker, plan.forks.data + plan.forks.size + sizeof(Fork), True))
        fork.walker, fork.copies = walker[0], counts
        plan.depth += 1
        next_copy(sim, plan, fork, walker)


cdef inline void backtrack(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """A walker has ended: take up the latest fork."""
    cdef Fork* fork = <Fork*>(plan.forks.data + top_start(&plan.forks)[0])
    transfer_stations(plan, &fork.walker, <char*>(fork + 1), False)
    if not next_copy(sim, plan, fork, walker):
        drop_copy(&plan.forks)
        plan.depth -= 1
    spend(sim, 2 + walker.last * (not plan.route.by_hop) + sim.size // 2 + sim.pool.size // 4)


cdef inline bint pass_checkpoint(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """Returns whether the walker, or a copy in its place, goes on."""
    cdef double[<int>TRUNK] copies
    cdef double now = walker.journey.sent if plan.hops else sim.state.now
    weigh(plan, walker)
    if has_failed(plan, walker):
        return False
    if walker.role == TRIAL:
        walker.role = STEM
    update_lives(plan, walker, now)
    if walker.ended:
        return False
    if not plan.route.by_hop:
        update_span(walker, now)
        walker.steered |= nears_span(plan, walker, now)
    if not (walker.steered or walker.journey.between):
        return True
    if not apply_windows(sim, plan, walker, copies):
        return False
    if walker.role == TRUNK:
        plan.accounts.forks += plan.fork_weight * plan.fork_weight
        plan.fork_weight = 0
    if walker.role != TRUNK and (plan.depth == MOST_DEPTH or plan.savings < 0):
        merge_copies(sim, plan, walker, copies)
    else:
        make_copies(sim, plan, walker, copies)
    return True


cdef inline void run_stride(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    cdef int64_t events = sim.events
    plan.touched = 0
    if plan.hops:
        run_journey(sim, plan, walker)
    else:
        run_port(sim, plan, walker)
    events = sim.events - events
    walker.events += events
    plan.accounts.events[walker.role + ROLES * walker.tried] += events
    if walker.role == TRUNK:
        plan.savings = min(plan.savings + plan.allowance * events, plan.budget)
    else:
        plan.savings = max(plan.savings - events, -plan.budget)


cdef inline void begin_cycle(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    cdef int64_t events = sim.events
    cdef Py_ssize_t k
    memset(walker, 0, sizeof(Walker))
    walker.role, walker.stopped = TRUNK, -1
    walker.stems = walker.phases = walker.weight = 1
    plan.number += 1
    plan.touched = plan.unweighed = 0
    plan.delivered = plan.dropped = plan.cycle_weight = plan.figures[1] = plan.figures[2] = 0
    if plan.hops:
        begin_journey(sim, plan, walker)
    else:
        begin_port(sim, plan, walker)
    for k in range(1 if plan.route.by_hop else walker.last + 1):
        find_rare_phases(plan, walker, k)
    plan.accounts.events[<int>TRUNK] += sim.events - events


cdef inline void end_cycle(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    cdef double* sums = plan.accounts.moments
    cdef double time, d, y = plan.cycle_weight
    cdef Py_ssize_t i
    if plan.hops:
        end_journey(plan)
    else:
        end_port(sim, plan, walker)
    time = walker.end - walker.start
    if plan.end < INFINITY:     # What the clock stood still for has the weight of the phases.
        time = plan.end - plan.start + (time - (plan.end - plan.start)) / walker.phases
    d = 1 if plan.route.by_hop else plan.rate * time
    if not (plan.loss or sim.loss.watched):
        d = plan.delivered if plan.counts_jobs else d - plan.dropped
    plan.accounts.time += time
    sums[0], sums[1] = sums[0] + y, sums[1] + d
    sums[2], sums[3], sums[4] = sums[2] + y * y, sums[3] + y * d, sums[4] + d * d
    if plan.control_means[0] > 0:
        plan.figures[0] = d
        for i in range(2):
            plan.figures[1 + i] -= plan.scale * plan.control_means[i] * time
        add_controls(sim.tallies, plan.figures)
    for i in range(sim.tally_count):
        close_cycle(&sim.tallies[i], d)


cdef inline void splitting_cycles(Sim* sim, Splitting* plan, int64_t cycles) noexcept nogil:
    cdef Walker walker
    cdef Py_ssize_t k
    if not plan.stations.replicas.clumps.kinds:
        warm_up(sim, &plan.cycles)
    if plan.causes != NULL and not plan.hops:
        sim.causes, sim.tracing = plan.causes + cause_count(sim), True
    for _ in range(cycles):
        begin_cycle(sim, plan, &walker)
        while not sim.stop:
            if not pass_checkpoint(sim, plan, &walker):
                if walker.role == TRUNK or sim.stop:
                    break
                backtrack(sim, plan, &walker)
            run_stride(sim, plan, &walker)
        if sim.stop:
            return
        end_cycle(sim, plan, &walker)
    for k in range(plan.hops + 1):
        settle_credit(&plan.stations[k])
