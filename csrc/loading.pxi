# Turns the Python description of a plan into the core's structs of the same names.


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
        if sampler.mean > 0:
            return
        cdef Py_ssize_t i, pieces = len(spec.pieces)
        cdef const Piece* piece
        self.load_alias(&sampler.alias, spec.alias, pieces)
        sampler.pieces = <const Piece*>self.doubles(spec.pieces, pieces * sizeof(Piece) // 8)
        if spec.values is not None:
            sampler.values = self.doubles(spec.values, 1)
        sampler.atoms = sampler.falling = True
        for i in range(pieces):
            piece = &sampler.pieces[i]
            sampler.atoms &= (<int>piece.kind == UNIFORM and piece.low == piece.high
                              and piece.residual == 0)
            sampler.falling &= (<int>piece.kind == EXPONENTIAL
                                and piece.slope * (piece.high - piece.low) > 0.1)

    cdef Sampler* new_sampler(self, spec) except NULL:
        cdef Sampler* sampler = <Sampler*>self.allocate(1, sizeof(Sampler))
        self.load_sampler(sampler, spec)
        return sampler

    cdef load_source(self, Source* source, spec, Py_ssize_t phases):
        cdef Py_ssize_t phase
        cdef const Slot* slots
        source.log_z, source.hazard = spec.log_z, spec.hazard
        self.load_sampler(&source.size, spec.size)
        if spec.batch is not None:
            source.batch = self.new_sampler(spec.batch)
        if spec.gap is not None:
            source.gap = self.new_sampler(spec.gap)
        for phase in range(phases):
            source.mean_gap[phase] = spec.mean_gap[phase]
        if phases > 1:
            slots = <const Slot*>self.doubles(spec.next_phase, 2 * phases * phases)
            source.next_phase = <Alias*>self.allocate(phases, sizeof(Alias))
            for phase in range(phases):
                source.mean_stay[phase] = spec.mean_stay[phase]
                source.next_phase[phase] = Alias(phases, slots + phase * phases)

    cdef Regime* load_regime(self, const Sim* sim, spec) except NULL:
        cdef Regime* regime = <Regime*>self.allocate(1, sizeof(Regime))
        cdef Py_ssize_t lane
        regime.mean_gap = spec.mean_gap
        regime.drift = spec.drift
        regime.sources = <Source*>self.allocate(sim.size, sizeof(Source))
        for lane in range(sim.size):
            self.load_source(&regime.sources[lane], spec.sources[lane], sim.lanes[lane].phases)
        return regime

    cdef load_tallies(self, Sim* sim, levels, sums):
        cdef Tally* tally
        cdef Py_ssize_t i
        sim.tally_count = len(levels)
        sim.tallies = <Tally*>self.allocate(sim.tally_count, sizeof(Tally))
        for i in range(sim.tally_count):
            tally = &sim.tallies[i]
            tally.size = len(levels[i])
            tally.levels = self.doubles(levels[i], 1)
            tally.floor = tally.levels[0]
            tally.sums = <Sums*>self.output(sums[i])
            tally.pending = <double*>self.allocate(tally.size, 8)
            tally.touched = <Py_ssize_t*>self.allocate(tally.size, 8)

    cdef load_charge(self, Charge* charge, spec):
        charge[0] = Charge(spec.overhead, spec.offset, spec.padded, NULL)
        if spec.unpadded is not None:
            charge.unpadded = self.new_sampler(spec.unpadded)

    cdef load_bucket(self, Bucket* bucket, spec):
        if spec is not None:
            bucket[0] = Bucket(spec.depth, spec.per_time, spec.per_bare, spec.fixed, spec.debt,
                               spec.rests, spec.credit)

    cdef load_timetable(self, const Sim* sim, Timetable* table, spec):
        if not sim.clock.beats:
            raise ValueError("a timetable needs a clock")
        table.count, table.cycle, table.offset = len(spec.openings), spec.cycle, spec.offset
        table.openings = <const Opening*>self.doubles(spec.openings, 3 * table.count)
        table.total = (spec.openings[:, 1] - spec.openings[:, 0]).sum()

    cdef load_limits(self, Sim* sim, system):
        """After the buffers. It opens the rings of the lanes that are STORED."""
        cdef Limits* limits
        sim.gates = <Gate*>self.allocate(sim.size, sizeof(Gate))
        sim.limits = <Limits*>self.allocate(sim.size, sizeof(Limits))
        sim.sized_heads = True
        sim.timed = sim.express > 0
        self.load_bucket(&sim.port, system.shaper)
        if system.memory is not None:
            sim.memory = SharedMemory(system.memory.size, system.memory.cell, system.memory.by_work)
        for i, spec in enumerate([lane.limits for lane in system.lanes]):
            limits = &sim.limits[i]
            self.load_bucket(&limits.shaper, spec.shaper)
            self.load_bucket(&limits.guarantee, spec.guarantee)
            self.load_bucket(&limits.policer, spec.policer)
            self.load_charge(&limits.framing, spec.framing)
            limits.first, limits.congested = spec.first, spec.congested
            limits.alpha, limits.reserved = spec.alpha, spec.reserved
            limits.most_jobs = spec.most_jobs
            sim.guaranteed |= spec.guarantee is not None
            if spec.timetable is not None:
                self.load_timetable(sim, &limits.timetable, spec.timetable)
            sim.timed |= limits.timetable.count or limits.shaper.credit
            if (early := spec.early) is not None:
                limits.early = Early(early.weight, early.least, early.most, early.probability,
                                     early.by_work, early.aim, early.pull)
            if (spec.policer or early or spec.alpha) and not sim.queues[i].bounded:
                raise ValueError("a lane that drops jobs needs a buffer, if only an endless one")
            if sim.discipline == FAIR and i >= sim.strict and (
                    spec.guarantee or system.shaper or spec.timetable or sim.express):
                raise ValueError("a WFQ group has no round for what holds its jobs up")
            if spec.alpha:
                sim.queues[i].bounded, limits.behind = STORED, &sim.rings[sim.ring_count]
                sim.ring_count += 1
                open_ring(limits.behind)

    cdef Patience* new_patience(self, spec) except NULL:
        cdef Patience* patience = <Patience*>self.allocate(1, sizeof(Patience))
        self.load_sampler(&patience.law, spec.law)
        patience.tails = self.doubles(spec.tails, len(spec.law.pieces) + 1)
        if spec.lows is not None:
            patience.lows = self.doubles(spec.lows, len(spec.law.pieces))
        return patience

    cdef Tape* new_tape(self, spec) except NULL:
        cdef Tape* tape = <Tape*>self.allocate(1, sizeof(Tape))
        if not (1 < len(spec.times) < 2**31 and spec.copies > 0 and spec.block > 0):
            raise ValueError("a trace needs jobs, copies and blocks")
        tape.count, tape.block, tape.copies = len(spec.times), spec.block, spec.copies
        tape.period, tape.factor = spec.period, spec.factor
        tape.times = self.doubles(spec.times, tape.count)
        tape.amounts = self.doubles(spec.amounts, tape.count)
        tape.totals = self.doubles(spec.totals, tape.count + 1)
        tape.offsets = <double*>self.allocate(tape.copies, 8)
        tape.cursors = <Cursor*>self.allocate(tape.copies, sizeof(Cursor))
        tape.heap = <Record*>self.allocate(tape.copies, sizeof(Record))
        return tape

    cdef load_trace_clumps(self, Sim* sim, Clumps* clumps, spec):
        cdef Py_ssize_t i, size = clumps.kinds * sim.size
        cdef Tape* tape
        clumps.aligned = spec.aligned
        clumps.masses = <const double**>self.allocate(size, sizeof(double*))
        widths = []
        for i in range(size):
            tape = sim.lanes[i % sim.size].tape
            if clumps.windows[i].log_z and tape != NULL:
                clumps.masses[i] = self.doubles(spec.masses[i // sim.size][i % sim.size],
                                                (tape.count - 1) // tape.block + 2)
                widths.append(width := clumps.windows[i].before)
                if width % (spec.steps * spec.cell) or width >= tape.period:
                    raise ValueError("a trace's window moves by whole cells, within its period")
            elif clumps.windows[i].log_z and (sim.lanes[i % sim.size].ticks == NULL or width_of(
                    sim, &clumps.windows[i - i % sim.size])):
                raise ValueError("a clump is of periodic lanes, or else of traces")
        if widths:
            clumps.cell, clumps.steps, clumps.lead = spec.cell, spec.steps, max(widths)
            clumps.cells = int((spec.last_end - spec.first_end + clumps.lead) / clumps.cell) + 2
            for i in range(sim.size):
                if sim.lanes[i].tape != NULL:
                    sim.lanes[i].tape.cells = <double*>self.allocate(clumps.cells + 1, 8)

    cdef load_buffers(self, Sim* sim, system):
        """And the rings, which `free_rings` frees."""
        cdef Py_ssize_t i, count = 1
        cdef Ring* rings = <Ring*>self.allocate(4 + 2 * sim.size, sizeof(Ring))
        sim.rings, sim.pauses, sim.wire, sim.loss.ahead = rings, rings, rings + 1, rings + 2
        sim.tx_ring, sim.overhead = system.tx_ring, system.overhead
        sim.hands_on = sim.tx_ring or sim.pool.size
        sim.buffered = sim.hands_on or any([x.buffer or x.limits or x.patience
                                            for x in system.lanes])
        if sim.buffered:
            sim.buffers = <Buffer*>self.allocate(sim.size, sizeof(Buffer))
            sim.used = <double*>self.allocate(sim.size, 8)
            count = 3
        for i, spec in enumerate(system.lanes):
            if spec.buffer is not None:
                sim.buffers[i] = Buffer(spec.buffer.capacity, spec.buffer.by_work, rings + count)
                sim.queues[i].bounded = True
                sim.sized_heads |= spec.buffer.by_work
                count += 1
        sim.ring_count = count
        for i in range(count):
            open_ring(&rings[i])
        open_ring(&sim.noted)
        if system.loss:
            if not (sim.queues[sim.target].bounded or sim.lanes[sim.target].patience != NULL):
                raise ValueError("a loss needs a buffer, or patience")
            sim.loss.watched = True
            sim.lanes[sim.target].floor = INFINITY

    cdef load_pool(self, Sim* sim, Py_ssize_t servers):
        cdef Pool* pool = &sim.pool
        cdef Py_ssize_t i
        if not 1 < servers <= MOST_SERVERS or sim.discipline == PREEMPTIVE:
            raise ValueError("a pool needs 2 to 4096 servers, and no preemption")
        pool.size = sim.state.idle = servers
        pool.hazards = <Hazard*>self.allocate(sim.size, sizeof(Hazard))
        pool.servers = <Server*>self.allocate(servers, sizeof(Server))
        for i in range(servers):
            pool.servers[i] = Server(0, 0, 0, 0, NOBODY, NOBODY, <int>i + 1)
        pool.completions.leaves = 2
        while <Py_ssize_t>pool.completions.leaves < servers:
            pool.completions.leaves *= 2
        pool.completions.keys = <uint64_t*>self.allocate(2 * pool.completions.leaves, 8)
        for i in range(<Py_ssize_t>(2 * pool.completions.leaves)):
            pool.completions.keys[i] = ABSENT

    cdef join(self, Sim* sim, int source, int lane):
        cdef Lane* own = &sim.lanes[lane]
        if own.queue != lane or own.end_source not in (0, source):
            raise ValueError("the further sources of a class stand together, after its lane")
        own.first_source, own.end_source = own.first_source or source, source + 1
        own.given = sim.queues[lane].merges = True
        sim.lanes[source].queue = lane

    cdef load_clock(self, Sim* sim, system):
        spec = system.clock
        if spec is not None:
            sim.clock = Clock(spec.beat, spec.beats, spec.leads, 0, 0, spec.ahead, spec.blur,
                              spec.longest)
        sim.express, sim.byte, sim.state.cut = system.express, system.byte, NOBODY
        if sim.express and (system.lanes[0].limits is None or not 0 < sim.express <= sim.strict
                            or sim.discipline == PREEMPTIVE or system.tx_ring):
            raise ValueError("express lanes are strict, with gates and no ring")
        sim.interruptible = 0 if sim.discipline == PREEMPTIVE else sim.express or MOST_LANES
        sim.at_departure = system.response and sim.interruptible < sim.size

    cdef load_system(self, Sim* sim, system):
        cdef Py_ssize_t i
        if sim.size:
            raise ValueError("a chunk runs once")
        if not 0 < len(system.lanes) <= MOST_LANES or len(system.watched) > sim.tally_count:
            raise ValueError("a system needs 1 to 256 lanes, and levels for each that is watched")
        sim.size = len(system.lanes)
        sim.strict = system.strict
        sim.discipline = system.discipline
        sim.sized_heads = sim.discipline in (DEFICIT, FAIR)
        sim.target = system.watched[0]
        sim.own_share, sim.staying = system.response, 1
        self.load_clock(sim, system)
        sim.bound, sim.sums_delays, sim.due_share = system.bound, system.sums_delays, 1 - SLACK
        if system.debt:
            sim.due_share = 0
            sim.least_credit = 10 * SLACK * min([x.share for x in system.lanes if x.share] or [0])
        sim.state.serving = sim.state.served = sim.cross_lane = NOBODY
        sim.cross_count = INT64_MAX
        sim.cross_time = sim.wake = sim.pause_after = INFINITY
        sim.forcing.lane, sim.forcing.sized, sim.forcing.leading = NOBODY, NOBODY, True
        sim.counts_from, sim.counts_until = -INFINITY, INFINITY
        heap_open(&sim.calendar, sim.size)
        heap_open(&sim.untagged, sim.size)
        heap_open(&sim.tagged, sim.size)
        heap_open(&sim.fluid, sim.size)
        cdef Lane* lanes = sim.lanes
        for i, spec in enumerate(system.lanes):
            if not 0 <= spec.home < spec.phases <= MOST_PHASES:
                raise ValueError("a lane needs 1 to 64 phases, and a home among them")
            lanes[i].share, lanes[i].late = spec.share, spec.late
            lanes[i].phases, lanes[i].queue, lanes[i].given = spec.phases, i, spec.tape is not None
            if spec.joins is not None:
                self.join(sim, i, range(i).index(spec.joins))
            lanes[i].floor = sim.queues[i].phase_end = INFINITY
            lanes[i].large = lanes[i].large_batch = INFINITY
            if spec.flows:
                lanes[i].ticks = <Ticks*>self.allocate(1, sizeof(Ticks))
                lanes[i].ticks.period, lanes[i].ticks.flows = spec.period, spec.flows
                lanes[i].ticks.times = <double*>self.allocate(spec.flows, 8)
                lanes[i].burst, lanes[i].ticks.offset = spec.burst, -1
                if spec.offset is not None:
                    if not sim.clock.beats:
                        raise ValueError("an offset needs a clock")
                    lanes[i].ticks.offset = spec.offset
            if spec.tape is not None:
                lanes[i].tape = self.new_tape(spec.tape)
                sim.cursors = <Cursor*>self.allocate(sim.size, sizeof(Cursor))
            if spec.first_gap is not None:
                lanes[i].first_gap = self.new_sampler(spec.first_gap)
            if spec.patience is not None:
                if sim.discipline == PREEMPTIVE or (sim.discipline == FAIR and i >= sim.strict):
                    raise ValueError("patience cannot go with preemption, or in a WFQ group")
                lanes[i].patience = self.new_patience(spec.patience)
            lanes[i].home = sim.queues[i].phase = spec.home
            if spec.charge is not None:
                if sim.charges == NULL:
                    sim.charges = <Charge*>self.allocate(sim.size, sizeof(Charge))
                self.load_charge(&sim.charges[i], spec.charge)
            sim.batched |= system.natural.sources[i].batch is not None or spec.burst > 1
        for i in range(sim.tally_count):
            sim.tallies[i].lane = sim.target
        for i in range(len(system.watched)):
            sim.tallies[i].lane = range(sim.size).index(system.watched[i])
            lanes[sim.tallies[i].lane].tally = &sim.tallies[i]
            lanes[sim.tallies[i].lane].floor = sim.tallies[i].floor
        for i, place in enumerate(system.drops):
            lanes[system.watched[i]].drops = &sim.tallies[range(sim.tally_count).index(place)]
        if system.servers != 1:
            self.load_pool(sim, system.servers)
        self.load_buffers(sim, system)
        if system.lanes[0].limits is not None:
            self.load_limits(sim, system)
        sim.regime = self.load_regime(sim, system.natural)

    cdef Alias* load_first_phases(self, const Sim* sim, tables) except NULL:
        cdef Alias* laws = <Alias*>self.allocate(sim.size, sizeof(Alias))
        cdef Py_ssize_t lane
        for lane in range(sim.size):
            self.load_alias(&laws[lane], tables[lane], sim.lanes[lane].phases)
        return laws

    cdef load_cycles(self, const Sim* sim, Cycles* cycles, spec, dict sums):
        cdef Py_ssize_t lane
        for lane in range(sim.size):
            if spec.replicas is None and (sim.lanes[lane].ticks != NULL or sim.clock.beats
                                          or sim.lanes[lane].first_gap != NULL
                                          or sim.lanes[lane].tape != NULL):
                raise ValueError("a periodic or renewal lane, a trace or a clock needs replicas")
        cycles.least_events = spec.least_events
        cycles.restart = spec.restart
        cycles.warm_events = spec.warm_events
        if spec.warm_events:
            cycles.backlogs = new_sums(self, sums, "backlogs", (sim.size, 4))
        if spec.first_phases is not None:
            cycles.first_phases = self.load_first_phases(sim, spec.first_phases)

    cdef load_replicas(self, Sim* sim, Replicas* replicas, cycles, growths, credits):
        cdef Clumps* clumps = &replicas.clumps
        spec = cycles.replicas
        sim.counts_from, sim.counts_until = spec.counts_from, spec.counts_until
        replicas.first_phases = self.load_first_phases(sim, cycles.first_phases)
        replicas.natural, replicas.growths = sim.regime, self.output(growths)
        replicas.horizon = spec.horizon
        clumps.kinds = len(spec.shares)
        clumps.shares, clumps.credits = self.doubles(spec.shares, 1), self.output(credits)
        self.load_alias(&clumps.choice, alias_table(spec.shares), clumps.kinds)
        clumps.windows = <const Window*>self.doubles(spec.windows, 4 * clumps.kinds * sim.size)
        clumps.first_end, clumps.last_end = spec.first_end, spec.last_end
        clumps.parts = <double*>self.allocate(clumps.kinds, 8)
        self.load_trace_clumps(sim, clumps, spec)

    cdef Regime* load_tilt(self, const Sim* sim, spec) except NULL:
        cdef Regime* regime = self.load_regime(sim, spec)
        cdef Py_ssize_t lane
        for lane in range(sim.target):
            regime.higher_drift += (1 / regime.sources[lane].mean_gap[0]
                                    - 1 / sim.regime.sources[lane].mean_gap[0])
        return regime

    cdef load_switching(self, Sim* sim, Switching* plan, spec):
        plan.tilted, plan.natural = self.load_tilt(sim, spec.tilted), sim.regime
        if spec.lingering is not None:
            plan.lingering = self.load_tilt(sim, spec.lingering)
        plan.level, plan.patience, plan.restart = spec.level, spec.patience, spec.restart
        plan.mean_idle, plan.random_onset = spec.mean_idle, spec.random_onset
        sim.ratios.by_job, sim.ratios.aim = spec.by_job, spec.aim
        sim.ratios.at_switch = <Counts*>self.allocate(sim.size, sizeof(Counts))

    cdef load_higher(self, Higher* higher, spec):
        higher.mean_gap = spec.mean_gap
        higher.drift = spec.drift
        self.load_sampler(&higher.size, spec.size)
        if len(spec.trickles):
            higher.trickles = <const Trickle*>self.doubles(spec.trickles, 3 * len(spec.trickles))

    cdef load_ladder(self, Ladder* plan, spec):
        self.load_higher(&plan.tilted, spec.tilted)
        self.load_higher(&plan.natural, spec.natural)
        self.load_sampler(&plan.opening, spec.opening)
        self.load_sampler(&plan.height, spec.height)
        self.load_sampler(&plan.own, spec.own)
        plan.own_is_work = spec.own_is_work
        plan.load = spec.load
        plan.higher_load = spec.higher_load
        plan.roulette = spec.roulette
        plan.stride = spec.stride
        plan.trickles = min(len(spec.natural.trickles), len(spec.tilted.trickles))
        plan.trickle_drift = spec.trickle_drift
