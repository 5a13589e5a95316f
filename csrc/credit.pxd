# The sums behind a cross-entropy update of the mixture. A path's weight is shared among the
# proposals and anchors in proportion to their terms of its density.
#
# With K lanes and C cells, a proposal's row holds: its weight by anchor lane (K + 1) and by age
# cell (C); the time before and after the tagged arrival; the tagged job's score; and for each of
# those two stages and each lane, the arrivals, the sizes drawn and their total score.

from libc.stdint cimport int64_t

from jobs cimport draws_size
from mixture cimport (AFTER, BEFORE, Mixture, Proposal, Tagged, add_entry, age_cell,
                      anchor_density, is_tagged, start_densities)
from state cimport Sim
from storage cimport ARRIVED, STARTED, Entry


cdef inline Py_ssize_t credit_width(const Sim* sim, const Mixture* mixture) noexcept nogil:
    return 7 * sim.size + mixture.cells + 4


cdef inline void count_entry(const Sim* sim, const Proposal* proposal, int stage,
                             const Entry* entry, double weight, bint in_batch,
                             double* lanes) noexcept nogil:
    cdef double* sums = lanes + 3 * (stage * sim.size + entry.lane)
    if entry.kind == ARRIVED and not in_batch:
        sums[0] += weight
    if draws_size(sim, entry):
        sums[1] += weight
        sums[2] += weight * min(entry.score, proposal.regimes[stage].sources[entry.lane].size.cap)


cdef inline void credit_proposal(const Sim* sim, const Mixture* mixture, Proposal* proposal,
                                 const Tagged* tagged, double scale, double* row) noexcept nogil:
    """Add `scale` times each of the proposal's terms. `mixture_density` must have just run."""
    cdef double* cells = row + sim.size + 1
    cdef double* times = cells + mixture.cells
    cdef double* lanes = times + 3
    cdef const Entry* entry
    cdef double age, term, weight = scale * proposal.total
    cdef Py_ssize_t cell = 0
    cdef int64_t i
    times[<int>AFTER] += weight * tagged.tilt_time
    times[2] += weight * min(tagged.score, proposal.own.cap)
    for i in range(tagged.batch_start, tagged.tilt_end):
        entry = &sim.trace.entries[i]
        if not is_tagged(tagged, entry):
            count_entry(sim, proposal, i > tagged.id, entry, weight, i < tagged.id, lanes)

    start_densities(sim, proposal, 1, tagged)
    row[sim.size] += scale * proposal.total
    weight -= scale * proposal.total    # from here on, that of the anchors before the entry
    for i in range(tagged.batch_start - 1, -1, -1):
        entry = &sim.trace.entries[i]
        if entry.kind == STARTED:
            age = tagged.arrival - entry.time
            cell = age_cell(mixture, age, cell)
            if cell == mixture.cells:
                return
            term = scale * anchor_density(sim, proposal, entry, age, cell)
            row[entry.lane] += term
            cells[cell] += term
            times[<int>BEFORE] += term * age
            weight -= term
        count_entry(sim, proposal, BEFORE, entry, max(weight, 0.0), False, lanes)
        add_entry(sim, proposal, 1, BEFORE, entry)


cdef inline void add_credit(const Sim* sim, Mixture* mixture, const Tagged* tagged, double density,
                            double weight, double* credit) noexcept nogil:
    """After the rows come the sums of the weights and of their squares."""
    cdef Py_ssize_t m, width = credit_width(sim, mixture)
    for m in range(mixture.size):
        if mixture.proposals[m].total > 1e-4 * density:
            credit_proposal(sim, mixture, &mixture.proposals[m], tagged, weight / density,
                            credit + m * width)
    credit[mixture.size * width] += weight
    credit[mixture.size * width + 1] += weight * weight
