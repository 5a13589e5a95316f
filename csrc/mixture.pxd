# The proposals of the branching estimator, and the density of a path under all of them together.
#
# A proposal plants an anchor job, tilts the system from the anchor's start of service, lets the
# tagged job arrive some age later, and tilts the system again while that job waits. Or it lets the
# tagged job arrive at once. Any job of the busy period could have been the anchor, under any
# proposal, so a path's density is the sum over all of them (the balance heuristic).

from libc.math cimport exp
from libc.stdint cimport int64_t

from alias cimport Alias
from jobs cimport draws_size
from sampler cimport Sampler, log_tilt
from state cimport Regime, Sim, Source
from storage cimport ARRIVED, JUMPED, STARTED, Entry


cdef enum:
    BEFORE = 0      # the tagged job's arrival
    AFTER = 1


cdef struct Proposal:
    double log_ratio        # scratch: of the path from the present entry to its end
    double total            # scratch: its density of the path, summed over the anchors so far
    Regime* regimes[2]      # AFTER, the target and the classes that cannot delay it are silent
    Sampler* anchors        # by lane: the anchor's size
    const double* rates     # of branches per unit of time, by anchor lane; last, without an anchor
    const double* density   # of the age, by cell
    Alias cell
    Sampler own             # the tagged job's size
    Sampler ahead           # the number of jobs ahead of it in its batch


cdef struct Mixture:
    Proposal* proposals
    Py_ssize_t size
    const double* ages      # the edges of the cells, from 0
    Py_ssize_t cells


cdef struct Tagged:
    int64_t id              # its place in the trace
    int64_t batch_start     # that of the first job of its batch
    int64_t tilt_end        # the length of the trace when the tilt ended
    double arrival
    double score
    double tilt_time        # for how long after its arrival the tilt lasted


cdef inline void add_entry(const Sim* sim, Proposal* proposals, Py_ssize_t count, int stage,
                           const Entry* entry) noexcept nogil:
    """Extend the proposals' log ratios by one entry."""
    cdef const Source* source
    cdef Py_ssize_t i
    cdef double arrived = entry.kind == ARRIVED, sized = draws_size(sim, entry)
    if entry.kind == JUMPED:
        for i in range(count):
            source = &proposals[i].regimes[stage].sources[entry.lane]
            proposals[i].log_ratio += source.log_h[entry.phase] - source.log_h[entry.job]
    elif arrived + sized > 0:
        for i in range(count):
            source = &proposals[i].regimes[stage].sources[entry.lane]
            proposals[i].log_ratio += (arrived * source.log_z
                                       + sized * log_tilt(&source.size, entry.score))


cdef inline bint is_tagged(const Tagged* tagged, const Entry* entry) noexcept nogil:
    return entry.job == tagged.id and entry.kind != JUMPED


cdef inline void start_densities(const Sim* sim, Proposal* proposals, Py_ssize_t count,
                                 const Tagged* tagged) noexcept nogil:
    """Take in the path from the tagged job's batch on, and the term that has no anchor."""
    cdef Proposal* proposal
    cdef int64_t i
    for i in range(count):
        proposal = &proposals[i]
        proposal.log_ratio = (
            sim.tally.log_scale + log_tilt(&proposal.own, tagged.score) - proposal.ahead.log_norm
            - proposal.regimes[<int>AFTER].drift * tagged.tilt_time)
    for i in range(tagged.batch_start, tagged.tilt_end):
        if not is_tagged(tagged, &sim.trace.entries[i]):
            add_entry(sim, proposals, count, i > tagged.id, &sim.trace.entries[i])
    for i in range(count):
        proposal = &proposals[i]
        proposal.total = proposal.rates[sim.size] * exp(min(proposal.log_ratio, 600.0))


cdef inline double anchor_density(const Sim* sim, const Proposal* proposal, const Entry* start,
                                  double age, Py_ssize_t cell) noexcept nogil:
    """The term in which the job of this STARTED entry is the anchor."""
    if proposal.rates[start.lane] == 0:
        return 0
    cdef double rate = sim.classes[start.lane].phase_rates[sim.trace.entries[start.job].phase]
    return proposal.rates[start.lane] / rate * proposal.density[cell] * exp(min(
        proposal.log_ratio - proposal.regimes[<int>BEFORE].drift * age
        + log_tilt(&proposal.anchors[start.lane], start.score), 600.0))


cdef inline Py_ssize_t age_cell(const Mixture* mixture, double age,
                                Py_ssize_t cell) noexcept nogil:
    """The age's cell, which is `cell` or a later one; `cells` if it is beyond them all."""
    while cell < mixture.cells and age >= mixture.ages[cell + 1]:
        cell += 1
    return cell


cdef inline double mixture_density(const Sim* sim, Mixture* mixture,
                                   const Tagged* tagged) noexcept nogil:
    """The density of the traced path against the true law's, in the tally's scale."""
    cdef Proposal* proposals = mixture.proposals
    cdef const Entry* entry
    cdef Py_ssize_t m, cell = 0
    cdef int64_t i
    cdef double age, total = 0
    start_densities(sim, proposals, mixture.size, tagged)
    for i in range(tagged.batch_start - 1, -1, -1):
        entry = &sim.trace.entries[i]
        if entry.kind == STARTED:
            age = tagged.arrival - entry.time
            cell = age_cell(mixture, age, cell)
            if cell == mixture.cells:
                break
            for m in range(mixture.size):
                proposals[m].total += anchor_density(sim, &proposals[m], entry, age, cell)
        add_entry(sim, proposals, mixture.size, BEFORE, entry)
    for m in range(mixture.size):
        total += proposals[m].total
    return total
