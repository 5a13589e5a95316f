# The proposals of the branching estimator, and the density of a path under all of them together.
#
# A proposal plants an anchor job, tilts the system from the anchor's start of service, lets the
# tagged job arrive some age later, and tilts the system again while that job waits. Or it lets the
# tagged job arrive at once. Any job of the busy period could have been the anchor, under any
# proposal, so a path's density is the sum over all of them (the balance heuristic).

from libc.math cimport exp
from libc.stdint cimport int64_t

from alias cimport Alias
from sampler cimport Sampler, log_tilt
from state cimport Regime, Sim, Source
from storage cimport ARRIVED, JUMPED, STARTED, Entry


cdef struct Proposal:
    Regime* before
    Regime* after           # the target and the classes that cannot delay it are silent
    Sampler* anchors        # by lane: the anchor's size
    Sampler own             # the tagged job's size
    Sampler ahead           # the jobs ahead of it in its batch
    const double* rates     # of branches per unit of time, by anchor lane; last, without an anchor
    const double* density   # of the age, by cell
    Alias cell


cdef struct Mixture:
    Proposal* proposals
    Py_ssize_t size
    const double* ages      # the edges of the cells, from 0
    Py_ssize_t cells


cdef struct Tagged:
    int64_t id              # its place in the trace
    double arrival
    double score
    int64_t tilt_end        # the length of the trace when the tilt ended
    double tilt_time        # for how long after its arrival the tilt lasted


cdef inline double entry_log_ratio(const Sim* sim, const Regime* regime,
                                   const Entry* entry) noexcept nogil:
    cdef const Source* source = &regime.sources[entry.lane]
    if entry.kind == ARRIVED:
        return source.log_z + (log_tilt(&source.size, entry.score) if entry.size >= 0 else 0)
    if entry.kind == STARTED and sim.classes[entry.lane].lazy:
        return log_tilt(&source.size, entry.score)
    if entry.kind == JUMPED:
        return source.log_h[entry.phase] - source.log_h[entry.job]
    return 0


cdef inline double proposal_density(const Sim* sim, const Mixture* mixture,
                                    const Proposal* proposal, const Tagged* tagged,
                                    int64_t batch_start) noexcept nogil:
    """Its density of the traced path against the true law's, in the tally's scale."""
    cdef const Entry* entries = sim.trace.entries
    cdef const Entry* entry
    cdef Py_ssize_t cell = 0
    cdef int64_t i
    cdef double age, rate, total
    cdef double log_ratio = (sim.tally.log_scale + log_tilt(&proposal.own, tagged.score)
                             - proposal.ahead.log_norm - proposal.after.drift * tagged.tilt_time)
    for i in range(tagged.id + 1, tagged.tilt_end):
        if entries[i].job != tagged.id or entries[i].kind == JUMPED:
            log_ratio += entry_log_ratio(sim, proposal.after, &entries[i])
    for i in range(batch_start, tagged.id):
        log_ratio += entry_log_ratio(sim, proposal.before, &entries[i])
    total = proposal.rates[sim.size] * exp(min(log_ratio, 600.0))

    for i in range(batch_start - 1, -1, -1):
        entry = &entries[i]
        if entry.kind == STARTED and proposal.rates[entry.lane] > 0:
            age = tagged.arrival - entry.time
            while cell < mixture.cells and age >= mixture.ages[cell + 1]:
                cell += 1
            if cell == mixture.cells:
                break
            rate = sim.classes[entry.lane].phase_rates[entries[entry.job].phase]
            total += proposal.rates[entry.lane] / rate * proposal.density[cell] * exp(min(
                log_ratio - proposal.before.drift * age
                + log_tilt(&proposal.anchors[entry.lane], entry.score), 600.0))
        log_ratio += entry_log_ratio(sim, proposal.before, entry)
    return total


cdef inline double mixture_density(const Sim* sim, const Mixture* mixture, const Tagged* tagged,
                                   int64_t batch_start) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(mixture.size):
        total += proposal_density(sim, mixture, &mixture.proposals[i], tagged, batch_start)
    return total
