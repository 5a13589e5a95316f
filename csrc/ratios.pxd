# The likelihood sums of the Eager mode: one likelihood ratio, and the sums of the paper's equations
# 7 and 8.
#
# The paper weighs a job by all that was drawn until its service began. But once it has arrived,
# only the higher lanes can still delay it. With `by_job`, the other lanes' part of its ratio, and
# their counts, are those at its arrival.

from libc.math cimport INFINITY, exp, fabs, log, log1p
from libc.stdint cimport int64_t

from state cimport Counts, Ratios, Regime, Sim, append
from storage cimport Record, ring_at
from tally cimport record


cdef inline double higher_log_ratio(const Sim* sim) noexcept nogil:
    """The log of the sampling density over the true one, for the lanes above the target."""
    return sim.ratios.logs[1] - sim.ratios.tilt.higher_drift * sim.state.now


cdef inline double lower_log_ratio(const Sim* sim) noexcept nogil:
    """The rest of the log ratio."""
    cdef const Regime* tilt = sim.ratios.tilt
    return sim.ratios.logs[0] - (tilt.drift - tilt.higher_drift) * sim.state.now


cdef inline double lower_part(const Sim* sim) noexcept nogil:
    return lower_log_ratio(sim) if sim.ratios.begun else INFINITY


cdef inline void weigh_under(Sim* sim, const Regime* tilt) noexcept nogil:
    """From now on."""
    cdef double lower = lower_log_ratio(sim), higher = higher_log_ratio(sim)
    sim.ratios.tilt = tilt
    sim.ratios.logs[0] += lower - lower_log_ratio(sim)
    sim.ratios.logs[1] += higher - higher_log_ratio(sim)


cdef inline void add_onset(Sim* sim, double chance) noexcept nogil:
    """Add to the sampling density the cycles whose tilt begins now, with this chance."""
    cdef double excess = log(chance) - lower_log_ratio(sim) - higher_log_ratio(sim)
    sim.ratios.logs[0] += max(excess, 0.0) + log1p(exp(-fabs(excess)))


cdef inline Counts tilted_counts(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    """What the lane has drawn under the tilt in this cycle, and in `since` for how long."""
    cdef Counts counts = sim.queues[lane].counts
    if lane >= sim.ratios.tilted:
        return sim.ratios.at_switch[lane]
    counts.since = sim.state.now - counts.since
    return counts


cdef inline void add_counts(Counts* sums, Counts counts, double weight) noexcept nogil:
    sums[0] = Counts(sums.jobs + weight * counts.jobs, sums.sizes + weight * counts.sizes,
                     sums.score + weight * counts.score, sums.since + weight * counts.since)


cdef inline void mark_arrival(Sim* sim) noexcept nogil:
    """A job of the target has arrived."""
    cdef Py_ssize_t lane
    cdef Counts counts
    append(sim, &sim.ratios.marks, sim.state.now, lower_part(sim))
    if sim.ratios.moments != NULL:
        for lane in range(sim.target, sim.size):
            counts = tilted_counts(sim, lane)
            append(sim, &sim.ratios.marks, counts.jobs, counts.sizes)
            append(sim, &sim.ratios.marks, counts.score, counts.since)


cdef inline void add_job_s_counts(Sim* sim, int64_t mark, double weight) noexcept nogil:
    cdef Ratios* ratios = &sim.ratios
    cdef Py_ssize_t lane
    cdef Record first, second
    for lane in range(sim.target):
        add_counts(&ratios.moments[lane], tilted_counts(sim, lane), weight)
    for lane in range(sim.target, sim.size):
        first, second = ring_at(&ratios.marks, mark + 1)[0], ring_at(&ratios.marks, mark + 2)[0]
        add_counts(&ratios.moments[lane],
                   Counts(first.time, first.amount, second.time, second.amount), weight)
        mark += 2


cdef inline void weigh_delay(Sim* sim, double delay) noexcept nogil:
    """Tally the delay of the target's oldest job, with its L of the paper's equation 3."""
    cdef Ratios* ratios = &sim.ratios
    cdef int64_t mark = ratios.marks.head
    cdef double weight, lower
    ratios.worst = max(ratios.worst, delay)
    if ratios.by_job:
        ratios.marks.head += 1 + 2 * (sim.size - sim.target) * (ratios.moments != NULL)
    if delay <= sim.tallies.floor:
        return
    lower = ring_at(&ratios.marks, mark).amount if ratios.by_job else lower_part(sim)
    weight = exp(-lower - higher_log_ratio(sim))
    record(sim.tallies, delay, weight)
    if delay > ratios.aim and weight > 0:
        ratios.beyond += weight
        if ratios.by_job and ratios.moments != NULL:
            add_job_s_counts(sim, mark, weight)
