# Weight windows: where paths are copied, where they play roulette, and under which regime each
# goes on.
#
# Beside the trunk, which follows the true laws for ever, run shoots. For any one history of the
# system, a `Density` says how many shoots are expected to have that history, over its true
# probability. The trunk adds 1, and a delay counts with the weight one over the total. Every rule
# here looks only at the history, and changes the density by just what it does to the shoots. So the
# weights are unbiased whatever the rules are; the rules decide only the variance and the cost.

from libc.math cimport exp
from libc.stdint cimport int64_t

from alias cimport Alias, pick
from buffers cimport loss_score
from state cimport GIANT_JOB, LARGE_JOB, MOST_TILTS, NOBODY, RARE_PHASE, Queue, Sim
from stream cimport Stream, pq_seldom, uniform
from waits cimport held_boost, pool_age


cdef enum:
    NATURAL = MOST_TILTS    # the regime of the true laws
    DEAD = -1
    MOST_COPIES = 16        # that a path makes at one checkpoint, for each of two reasons


cdef struct Density:
    double of[MOST_TILTS + 1]   # by regime
    double sheltered            # if a giant job's delay has yet to show, until when it may; or 0


cdef struct Windows:
    # Regimes below `climbers` go on until their shoots are killed. Those from there to `tilts` only
    # open a shoot: they last until the next checkpoint, and then end unless they gave a surprise.
    Py_ssize_t climbers
    Py_ssize_t tilts
    Py_ssize_t aftermath    # the regime of half the tilted shoots after a giant job
    const double* launches  # by regime: the shoots that the trunk starts at a checkpoint
    double launch_total
    Alias launch
    const double* shares    # by regime, NATURAL too: where the copies of a split path go on
    Alias share
    const double* floors    # the least total density, at evenly spaced ages from 0
    Py_ssize_t steps        # the last floor holds from the age steps / per_age on
    double per_age
    double slack            # untilted shoots may be this many times as dense as the floor
    # Where the floor is at least `escort_floor`, they are kept at about this share of the tilted
    # ones. A tilt never shows how a long delay ends: the jobs that follow a burst are late too.
    double escort
    double escort_floor
    double shelter          # infinite, unless the system never empties
    double ceiling          # of the tilted shoots' density
    double scale            # on it, and on every floor: a replica's phases have a density too
    const double** log_loads    # by lane and phase: their sum is the log boost of a busy mix


cdef enum:              # the reasons for a copy
    LAUNCHED = 0
    BOOSTED = 1         # for its phases
    SPLIT = 2           # for its age
    ESCORT = 3
    REASONS = 4


cdef inline double head_age(const Sim* sim) noexcept nogil:
    """The least that the delay of the target's oldest job can be; negative if there is none."""
    cdef const Queue* queue = &sim.queues[sim.target]
    cdef double now = sim.state.now, departure = sim.state.departure
    if sim.loss.watched:
        return loss_score(sim)
    if pq_seldom(sim.pool.size):
        return pool_age(sim)
    if sim.tx_ring:     # A job that came now would wait for all that is in it.
        return -1 if sim.state.serving == NOBODY else sim.state.wire_free - (
            queue.arrival if queue.has_head else now)
    if sim.state.serving == sim.target:
        return now - sim.state.job.arrival + sim.own_share * (departure - now)
    if queue.holding:
        return departure - queue.arrival + sim.own_share * sim.held[sim.target].size
    return departure - queue.arrival if queue.has_head else -1


cdef inline bint holds_large_job(const Sim* sim) noexcept nogil:
    """Whether one waits or is in service, so that the age does not show it yet."""
    cdef Py_ssize_t lane
    if sim.planting != NOBODY:
        for lane in range(sim.size):
            if sim.queues[lane].has_head and sim.queues[lane].size > sim.lanes[lane].large:
                return True
    return False


cdef inline double phase_boost(Sim* sim, const Windows* windows) noexcept nogil:
    """The density of untilted shoots that the present phases call for."""
    cdef double joint = 0, single = 0
    cdef Py_ssize_t lane
    cdef int phase
    if sim.state.boost >= 0:
        return sim.state.boost
    for lane in range(sim.size):
        phase = sim.queues[lane].phase
        joint += windows.log_loads[lane][phase]
        single = max(single, sim.lanes[lane].log_boost[phase])
    single = max(single, joint)
    sim.state.boost = max(min(exp(single), windows.ceiling) - 1, 0.0)
    return sim.state.boost


cdef inline Py_ssize_t gather(Density* density, Py_ssize_t first, Py_ssize_t end,
                              Py_ssize_t into, Py_ssize_t regime) noexcept nogil:
    """Move the shoots of the regimes from `first` to `end` into one. Returns the path's regime."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(first, end):
        total += density.of[k]
        density.of[k] = 0
    if into != DEAD:
        density.of[into] += total
    return into if first <= regime < end else regime


cdef inline void share_out(const Windows* windows, Density* density, double amount) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(MOST_TILTS + 1):
        density.of[k] += amount * windows.shares[k]


cdef inline Py_ssize_t hand_over(Sim* sim, const Windows* windows, Density* density,
                                 Py_ssize_t regime) noexcept nogil:
    """End the opening regimes, and after a giant job the others too."""
    cdef Py_ssize_t k
    cdef double moved
    if sim.surprises & GIANT_JOB:
        density.sheltered = sim.state.now + windows.shelter
        moved = density.of[<int>NATURAL]
        k = gather(density, 0, windows.tilts, NATURAL, regime)
        moved = (density.of[<int>NATURAL] - moved) / 2
        density.of[<int>NATURAL] -= moved
        density.of[windows.aftermath] += moved
        return windows.aftermath if k != regime and uniform(&sim.stream) < 0.5 else k
    if sim.surprises & RARE_PHASE:
        return gather(density, windows.climbers, windows.tilts, NATURAL, regime)
    if sim.surprises & LARGE_JOB:
        for k in range(windows.climbers, windows.tilts):
            share_out(windows, density, density.of[k])
        if windows.climbers <= regime < windows.tilts:
            regime = pick(&windows.share, &sim.stream)
    return gather(density, windows.climbers, windows.tilts, DEAD, regime)


cdef inline bint survives(Stream* stream, Density* density, Py_ssize_t first, Py_ssize_t end,
                          double most, Py_ssize_t regime) noexcept nogil:
    """Russian roulette for the regimes from `first` to `end`, down to a density of `most`."""
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(first, end):
        total += density.of[k]
    if total <= most * (1 + 1e-9):     # or rounding would decide whether a variate is drawn
        return True
    for k in range(first, end):
        density.of[k] *= most / total
    return not first <= regime < end or uniform(stream) * total < most


cdef inline double total_density(const Density* density) noexcept nogil:
    cdef double total = 1
    cdef Py_ssize_t k
    for k in range(MOST_TILTS + 1):
        total += density.of[k]
    return total


cdef inline Py_ssize_t apply_windows(Sim* sim, const Windows* windows, Density* density,
                                     Py_ssize_t regime, bint trunk,
                                     double* copies) noexcept nogil:
    """Apply every rule at a checkpoint. Returns the regime in which the path goes on, or DEAD.

    `copies` takes the number that the path is expected to make for each reason.
    """
    cdef double age = head_age(sim), boost = phase_boost(sim, windows)
    cdef double floor = 0, step = age * windows.per_age, added, escort, most, natural, total
    cdef Py_ssize_t k
    if age >= 0:
        floor = windows.floors[<int64_t>min(step, <double>windows.steps)]
    if pq_seldom(sim.pool.size):
        floor = max(floor, sim.pool.idle_floors[sim.state.idle])
        boost = max(boost, min(held_boost(sim), windows.ceiling) * windows.scale)
    cdef bint escorted = floor > windows.escort_floor
    floor *= windows.scale

    if windows.tilts > windows.climbers or sim.surprises:
        regime = hand_over(sim, windows, density, regime)
    if regime == DEAD or not survives(&sim.stream, density, 0, windows.climbers,
                                      windows.ceiling * windows.scale, regime):
        return DEAD
    if step >= windows.steps or sim.state.serving == NOBODY or sim.state.now > density.sheltered:
        density.sheltered = 0
    escort = 0
    if escorted:
        escort = windows.escort * (total_density(density) - 1 - density.of[<int>NATURAL])
    most = max(windows.slack * floor - 1, 2 * max(boost, escort))
    if (density.of[<int>NATURAL] > most and step < windows.steps and not density.sheltered
            and not holds_large_job(sim)
            and not survives(&sim.stream, density, NATURAL, NATURAL + 1, most,
                             DEAD if trunk else regime)):
        return DEAD

    # Each addition is the work of the paths that there are before any of them.
    natural, total = 1 + density.of[<int>NATURAL], total_density(density)
    for k in range(REASONS):
        copies[k] = 0
    if natural - 1 < boost / 2:
        added = min(1 + boost - natural, MOST_COPIES * natural)
        density.of[<int>NATURAL] += added
        copies[<int>BOOSTED] = added / natural * (regime == NATURAL)
    added = min(1 + boost, 1 + density.of[<int>NATURAL])
    for k in range(windows.tilts):
        density.of[k] += added * windows.launches[k]
    copies[<int>LAUNCHED] = added * windows.launch_total / natural * (regime == NATURAL)
    if density.of[<int>NATURAL] < escort / 2:
        copies[<int>ESCORT] = (escort - density.of[<int>NATURAL]) / total
        density.of[<int>NATURAL] = escort
    if total < floor:
        added = min(2 * floor - total, MOST_COPIES * total)
        share_out(windows, density, added)
        copies[<int>SPLIT] = added / total
    return regime
