# The likelihood sums of the Weighed mode: a path's density under each of several regimes.
#
# A lane is weighed up to its own clock: its head job's arrival, or without one the present. What
# it draws beyond that has no memory, and is drawn again whenever the regime changes.

from state cimport MOST_TILTS, Counts, Lane, Queue, Sim, Slopes


cdef inline double log_ratio(const Slopes* slopes, int k, const Counts* counts,
                             double time) noexcept nogil:
    return ((counts.jobs * slopes.jobs[k] + counts.sizes * slopes.sizes[k])
            + (counts.score * slopes.score[k] + time * slopes.time[k]))


cdef inline void weigh_lane(Sim* sim, Py_ssize_t lane, double until,
                            double* log_ratios) noexcept nogil:
    """Move the lane's counts into the log ratios."""
    cdef Queue* queue = &sim.queues[lane]
    cdef const Slopes* slopes = &sim.lanes[lane].slopes[queue.phase]
    cdef Counts counts = queue.counts
    cdef double time = until - counts.since
    cdef int k
    queue.counts = Counts(0, 0, 0, until)
    sim.forcing.drawn[lane] += counts.sizes
    for k in range(MOST_TILTS // 2):
        log_ratios[k] += log_ratio(slopes, k, &counts, time)
    if sim.wide:
        for k in range(MOST_TILTS // 2, MOST_TILTS):
            log_ratios[k] += log_ratio(slopes, k, &counts, time)


cdef inline void weigh_jump(Sim* sim, Py_ssize_t index, int phase, double time) noexcept nogil:
    """The lane is about to jump to `phase`."""
    cdef const Lane* lane = &sim.lanes[index]
    cdef int k, before = sim.queues[index].phase
    cdef const double* log_jump = lane.log_jumps + MOST_TILTS * (before * lane.phases + phase)
    weigh_lane(sim, index, time, sim.log_ratios)
    for k in range(MOST_TILTS):
        sim.log_ratios[k] += log_jump[k]
