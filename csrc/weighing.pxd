# The likelihood sums of the Weighed mode: a path's density under each of several regimes.
#
# A lane is weighed up to its own clock: its head job's arrival, or without one the present. What
# it draws beyond that has no memory, and is drawn again whenever the regime changes.

from libc.math cimport exp, log1p

from state cimport (GIANT_JOB, LARGE_JOB, MOST_TILTS, RARE_PHASE, Counts, Lane, Queue, Sim, Slopes)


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
    for k in range(MOST_TILTS // 2):
        log_ratios[k] += log_ratio(slopes, k, &counts, time)
    if sim.wide:
        for k in range(MOST_TILTS // 2, MOST_TILTS):
            log_ratios[k] += log_ratio(slopes, k, &counts, time)


cdef inline void surprise(Sim* sim, int kind) noexcept nogil:
    sim.surprises |= kind
    sim.pause_at = 0


cdef inline void weigh_jump(Sim* sim, Py_ssize_t index, int phase, double time) noexcept nogil:
    """The lane is about to jump to `phase`."""
    cdef const Lane* lane = &sim.lanes[index]
    cdef int k, before = sim.queues[index].phase
    cdef const double* log_jump = lane.log_jumps + MOST_TILTS * (before * lane.phases + phase)
    weigh_lane(sim, index, time, sim.log_ratios)
    for k in range(MOST_TILTS):
        sim.log_ratios[k] += log_jump[k]
    sim.state.boost = -1
    if lane.log_boost[phase] > lane.log_boost[before]:
        surprise(sim, RARE_PHASE)


cdef inline void weigh_large_job(Sim* sim, const Lane* lane, double size,
                                 double score) noexcept nogil:
    cdef int i
    cdef double planted = lane.planted_theta * score - lane.planted_offset
    sim.log_ratios[sim.planting] += planted if planted > 40 else log1p(exp(planted))
    for i in range(2):
        if score >= lane.knee_scores[i]:
            sim.giants[i] += (size - lane.knees[i]) / lane.giant
    surprise(sim, GIANT_JOB if score >= lane.giant else LARGE_JOB)
