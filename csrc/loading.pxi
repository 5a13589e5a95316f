# Turns the Python description of a plan (pqtail._sampling.plans) into the core's structs.


@cython.no_gc
cdef class Arena:
    """Owns the memory of one chunk, and keeps alive the arrays that its structs point into."""

    cdef list owners

    def __cinit__(self):
        self.owners = []

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t size) except NULL:
        """Zeroed memory."""
        return self.output(np.zeros(count * size // 8 + 1))

    cdef double* output(self, array) except NULL:
        cdef double[::1] view = array.reshape(-1)
        self.owners.append(array)
        return &view[0]

    cdef const double* doubles(self, array, Py_ssize_t least) except NULL:
        cdef const double[::1] view = array.reshape(-1)
        if view.shape[0] < max(least, 1):
            raise ValueError("a plan's array is too short")
        self.owners.append(view)
        return &view[0]

    cdef load_alias(self, Alias* alias, slots, Py_ssize_t size):
        alias.size = size
        alias.slots = <const Slot*>self.doubles(slots, 2 * size)

    cdef load_sampler(self, Sampler* sampler, spec):
        sampler.mean = spec.mean
        sampler.theta = spec.theta
        sampler.log_norm = spec.log_norm
        sampler.cap = spec.cap
        sampler.score_cap = INFINITY if spec.residual else spec.cap
        if sampler.mean > 0:
            return
        cdef Py_ssize_t pieces = len(spec.pieces)
        self.load_alias(&sampler.alias, spec.alias, pieces)
        sampler.pieces = <const Piece*>self.doubles(spec.pieces, pieces * sizeof(Piece) // 8)
        if spec.values is not None:
            sampler.values = self.doubles(spec.values, 1)

    cdef Sampler* load_samplers(self, specs) except NULL:
        cdef Sampler* samplers = <Sampler*>self.allocate(len(specs), sizeof(Sampler))
        cdef Py_ssize_t i
        for i, spec in enumerate(specs):
            self.load_sampler(&samplers[i], spec)
        return samplers

    cdef load_source(self, Source* source, spec, Py_ssize_t phases):
        cdef Py_ssize_t phase
        source.log_z = spec.log_z
        self.load_sampler(&source.size, spec.size)
        source.batched = spec.batch is not None
        if source.batched:
            self.load_sampler(&source.batch, spec.batch)
        if phases > 1:
            source.mean_stay = self.doubles(spec.mean_stay, phases)
            source.log_h = self.doubles(spec.log_h, phases)
            source.next_event = <Alias*>self.allocate(phases, sizeof(Alias))
            for phase in range(phases):
                self.load_alias(&source.next_event[phase], spec.next_event[phase], phases)

    cdef Regime* load_regime(self, const Sim* sim, spec) except NULL:
        cdef Regime* regime = <Regime*>self.allocate(1, sizeof(Regime))
        cdef Py_ssize_t lane
        regime.mean_gap = spec.mean_gap
        regime.drift = spec.drift
        self.load_alias(&regime.lane, spec.lane, len(spec.lane))
        regime.sources = <Source*>self.allocate(sim.size, sizeof(Source))
        for lane in range(sim.size):
            self.load_source(&regime.sources[lane], spec.sources[lane], sim.classes[lane].phases)
        return regime

    cdef load_ladder(self, const Sim* sim, Ladder* plan, spec):
        plan.tilted = self.load_regime(sim, spec.tilted)
        self.load_sampler(&plan.opening, spec.opening)
        self.load_sampler(&plan.height, spec.height)
        self.load_sampler(&plan.own, spec.own)
        plan.own_is_work = spec.own_is_work
        plan.load = spec.load
        plan.higher_load = spec.higher_load
        plan.roulette = spec.roulette
        plan.stride = spec.stride
        plan.trickles = len(spec.natural_trickles)
        plan.trickle_drift = spec.trickle_drift
        if plan.trickles:
            plan.natural_trickles = <const Trickle*>self.doubles(spec.natural_trickles, 3)
            plan.tilted_trickles = <const Trickle*>self.doubles(
                spec.tilted_trickles, 3 * plan.trickles)

    cdef load_branching(self, const Sim* sim, Branching* plan, spec):
        cdef Mixture* mixture = &plan.mixture
        cdef Proposal* proposal
        cdef Py_ssize_t i
        mixture.size = len(spec.proposals)
        mixture.cells = len(spec.ages) - 1
        mixture.ages = self.doubles(spec.ages, 2)
        mixture.proposals = <Proposal*>self.allocate(mixture.size, sizeof(Proposal))
        for i, item in enumerate(spec.proposals):
            proposal = &mixture.proposals[i]
            proposal.regimes[0] = self.load_regime(sim, item.before)
            proposal.regimes[1] = self.load_regime(sim, item.after)
            proposal.anchors = self.load_samplers(item.anchors)
            self.load_sampler(&proposal.own, item.own)
            self.load_sampler(&proposal.ahead, item.ahead)
            proposal.rates = self.doubles(spec.shares[i] / spec.mean_gap, sim.size + 1)
            proposal.density = self.doubles(spec.cells[i] / np.diff(spec.ages), mixture.cells)
            self.load_alias(&proposal.cell, alias_table(spec.cells[i]), mixture.cells)
        self.load_alias(&plan.choice, alias_table(spec.shares.reshape(-1)), spec.shares.size)
        plan.batches = self.load_samplers(spec.batches)
        plan.mean_gap = spec.mean_gap
        plan.credit_level = spec.credit_level
        plan.credit_power = spec.credit_power
        plan.saved_lanes = <Lane*>self.allocate(sim.size, sizeof(Lane))
        plan.saved_events = <Event*>self.allocate(sim.size + 2, sizeof(Event))
