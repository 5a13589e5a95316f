# Weight windows: at each checkpoint, whether a walker is copied or plays roulette.
#
# Each score has a table with a floor and a ceiling for the density. They come from how rare that
# score was in earlier runs, so each look at a table is also tallied.

from libc.math cimport INFINITY, sqrt

from lives cimport has_live_giant, live_majors
from scores cimport crowding_of, find_scores
from state cimport OVERFLOWED, Sim
from stations cimport USUAL_DOUBLINGS, Station, mix_regimes, scale_chances, tilted_share
from stream cimport uniform
from walkers cimport BINS, SHOOT, STEM, TRIAL, Splitting, Walker, Windows, weight_of


cdef enum:
    MOST_COPIES = 32    # that a walker makes at one checkpoint, in each role
    # The tables. The first two keep stems: for a busy mix of phases, and for a pool whose servers
    # will keep their jobs. Then the idle servers; the first score again, by how rare the live
    # major inputs are, unless another makes much of it; and both scores at each stage.
    CROWDING = 0
    HELD = 1
    IDLE = 2
    CONTEXTS = 3
    STAGES = 11

cdef extern from *:
    const double CONTEXT_FOLDS "3.0"    # the factors of e that one context spans
    const double ROUNDING "1e-9"        # so that the unit of time decides no tie


cdef struct Densities:
    double floor
    double ceiling


cdef inline void look(Splitting* plan, Py_ssize_t table, double point, double weight,
                      Densities* limits) noexcept nogil:
    """Raise the limits to those of a table, at a point from 0 to 1."""
    cdef const Windows* windows = &plan.windows
    cdef Py_ssize_t cell = table * BINS + <Py_ssize_t>min(max(point * BINS, 0.0), BINS - 1.0)
    cdef double* seen = windows.seen + 4 * cell
    limits.floor = max(limits.floor, windows.floors[cell])
    limits.ceiling = max(limits.ceiling, windows.ceilings[cell])
    seen[0] += weight
    seen[1] += weight * weight
    seen[2] += seen[3] != plan.number
    seen[3] = plan.number


cdef inline Densities shoot_limits(Splitting* plan, const Walker* walker,
                                   double weight) noexcept nogil:
    cdef const Sim* sim = plan.stations.sim
    cdef Densities limits = Densities(0, 0)
    cdef double[2] scores
    cdef double folds = 0
    cdef Py_ssize_t i, stage = find_scores(plan, walker, scores)
    for i in range(1 + (plan.hops > 0)):
        scores[i] = sqrt(max(scores[i], 0.0) * plan.windows.per_score)
        look(plan, STAGES + 2 * stage + i, scores[i], weight, &limits)
    for i in range(walker.lives):
        if walker.live[i].input.major:
            folds += walker.live[i].folds / CONTEXT_FOLDS
        elif walker.live[i].input.bulky:
            folds = -INFINITY
    if folds >= 0:
        look(plan, CONTEXTS + <Py_ssize_t>min(folds, STAGES - CONTEXTS - 1.0), scores[0], weight,
             &limits)
    if sim.pool.size:
        look(plan, IDLE, 1 - sqrt(<double>sim.state.idle / sim.pool.size), weight, &limits)
    return Densities(limits.floor / walker.phases, limits.ceiling / walker.phases)


cdef inline double keep_stems(Sim* sim, Splitting* plan, Walker* walker,
                              double weight) noexcept nogil:
    """Turn the stems that nothing calls for into shoots. Returns those that are wanting."""
    cdef const Sim* first = plan.stations.sim
    cdef Densities limits = Densities(0, 0)
    cdef double surplus, kept = 1
    cdef Py_ssize_t i
    if first.lanes[0].crowding != NULL:
        look(plan, CROWDING, crowding_of(first), weight, &limits)
    if first.pool.size:
        look(plan, HELD, sqrt(first.pool.held / first.pool.size), weight, &limits)
    walker.crowded = limits.floor > walker.phases
    if walker.crowded:
        kept = limits.ceiling / walker.phases
    for i in range(walker.lives):
        kept = max(kept, walker.live[i].stems)
    surplus = walker.stems - max(kept, 1.0)
    if surplus > ROUNDING * walker.stems:
        if walker.role == STEM and uniform(&sim.stream) * (walker.stems - 1) < surplus:
            walker.role, walker.strayed = SHOOT, True
        for i in range(walker.last + 1):
            scale_chances(&plan.stations[i], walker.shoots / (walker.shoots + surplus))
        walker.stems -= surplus
        walker.shoots += surplus
    return 2 * limits.floor / walker.phases - walker.stems if (
        walker.stems * walker.phases < limits.floor) else 0


cdef inline bint is_steered(const Splitting* plan, const Walker* walker,
                            Py_ssize_t k) noexcept nogil:
    """Whether shoots and trials may part from the true laws at this station in the next stride."""
    return walker.steered and (not plan.route.by_hop or (
        k == walker.journey.at and not walker.journey.between))


cdef inline double trials_at(const Splitting* plan, const Walker* walker,
                             Py_ssize_t k) noexcept nogil:
    cdef const Station* station = &plan.stations[k]
    return station.trials[USUAL_DOUBLINGS + station.memory.doublings] * is_steered(plan, walker, k)


cdef inline bint survives(Sim* sim, Splitting* plan, Walker* walker, double ceiling,
                          double top) noexcept nogil:
    """Roulette. Tilted shoots may be on their way, so only the others go down to the ceiling."""
    cdef Station* steepest = plan.stations
    cdef double kept, share = 0, before = walker.shoots
    cdef Py_ssize_t k
    for k in range(walker.last + 1):
        if is_steered(plan, walker, k) and tilted_share(&plan.stations[k]) > share:
            steepest, share = &plan.stations[k], tilted_share(&plan.stations[k])
    kept = min(share * before, max(top, ceiling))
    walker.shoots = kept + min(max(1 - share, 0.0) * before, ceiling)
    if min(share, kept) > 1e-100:
        scale_chances(steepest, kept / walker.shoots / share)
    return walker.role != SHOOT or uniform(&sim.stream) * before < walker.shoots


cdef inline bint apply_windows(Sim* sim, Splitting* plan, Walker* walker,
                               double* copies) noexcept nogil:
    """Returns whether it survives. `copies` takes those that it is expected to make, by role."""
    cdef const Windows* windows = &plan.windows
    cdef double weight = weight_of(plan, walker), top = windows.top / walker.phases
    cdef Densities limits = shoot_limits(plan, walker, weight)
    cdef double stems = keep_stems(sim, plan, walker, weight), shoots = 0, trials = 0
    cdef double wanted, ceiling, total
    # A giant needs nothing on top, and more copies would only part its delays from its controls.
    cdef bint enough = has_live_giant(walker)
    cdef Py_ssize_t k
    wanted = min(windows.base * walker.stems, top - walker.stems) * (not enough)
    wanted = max(wanted, limits.floor - walker.stems, 0.0)
    ceiling = max(limits.ceiling - walker.stems, 2 * wanted)
    if not walker.journey.between:
        ceiling = max(ceiling, 2 * walker.sheltered)
    if walker.shoots > ceiling * (1 + ROUNDING) and not survives(sim, plan, walker, ceiling, top):
        return False
    if walker.shoots < wanted / (1 if walker.journey.between else 2):
        shoots = wanted - walker.shoots
    for k in range(walker.last + 1):
        if is_steered(plan, walker, k):
            if walker.shoots > top / 2:
                scale_chances(&plan.stations[k], 0.5)
            elif plan.touched >> k & 1 or not plan.hops:
                mix_regimes(&plan.stations[k])
            trials += trials_at(plan, walker, k)

    total = walker.stems + walker.shoots
    if not total < INFINITY:
        sim.stop = OVERFLOWED
        return False
    copies[<int>SHOOT] = min(shoots / total, <double>MOST_COPIES)
    copies[<int>STEM] = min(stems / total, <double>MOST_COPIES)
    walker.shoots += total * copies[<int>SHOOT]
    walker.stems += total * copies[<int>STEM]
    if total * walker.phases < windows.most_stems and not enough:
        walker.trials = walker.stems + walker.shoots
        if walker.lives:    # Several wear off that much sooner, so the next must come sooner too.
            walker.trials *= windows.nested_trials * max(live_majors(walker), 1)
    copies[<int>TRIAL] = trials * walker.trials / total
    return True
