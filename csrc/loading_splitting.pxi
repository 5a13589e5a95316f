# Turns the Python description of a plan of splitting into the core's structs of the same names.


cdef load_hazard(Arena arena, Hazard* hazard, spec, Py_ssize_t steps):
    if spec is None:
        return
    cdef int size = len(spec.pieces)
    hazard.size, hazard.mixed = size, spec.mixed
    hazard.pieces = <const Piece*>arena.doubles(spec.pieces, size * sizeof(Piece) // 8)
    if spec.values is not None:
        hazard.values = arena.doubles(spec.values, 1)
    hazard.lows = arena.doubles(spec.lows, size)
    hazard.logs = arena.doubles(spec.logs, size)
    hazard.per_age, hazard.begun = spec.per_age, arena.doubles(spec.begun, CELLS)
    hazard.holds = arena.doubles(spec.holds, size if spec.mixed else CELLS)
    hazard.slopes = arena.doubles(spec.slopes, 2 * MOST_TILTS * steps)
    if spec.mixed:
        arena.load_alias(&hazard.components, alias_table(spec.logs), size)


cdef load_steering(Arena arena, Sim* sim, spec):
    cdef Pool* pool = &sim.pool
    cdef Py_ssize_t i, steps = len(spec.regimes)
    if sim.tally_count != 2 or len(spec.hazards) != sim.size:
        raise ValueError("splitting in a pool needs two tallies, and each lane's hazard")
    for i, hazard in enumerate(spec.hazards):
        load_hazard(arena, &pool.hazards[i], hazard, 1 + steps)
    load_hazard(arena, &pool.own, spec.own, 1)
    pool.level, pool.horizon = spec.level, spec.horizon
    pool.usual_hold, pool.usual_wait = spec.usual_hold, spec.usual_wait
    pool.thinning, pool.idle_stride = spec.thinning, spec.idle_stride
    pool.fillings = arena.doubles(spec.fillings, pool.size + 1)
    if spec.fillings[0] or not 0 <= spec.fillings.min() <= spec.fillings.max() <= steps:
        raise ValueError("a step of filling needs a regime, and an idle server")
    pool.filling_regimes = <Regime**>arena.allocate(steps, sizeof(Regime*))
    for i, regime in enumerate(spec.regimes):
        pool.filling_regimes[i] = arena.load_regime(sim, regime)


cdef load_input(Arena arena, Sim* sim, Input* input, spec):
    """A lane's inputs must follow each other."""
    cdef Lane* lane = &sim.lanes[range(sim.size).index(spec.lane)]
    input.kind, input.lane, input.major, input.bulky = spec.kind, spec.lane, spec.major, spec.bulky
    input.low, input.high, input.stretch = spec.low, spec.high, spec.stretch
    input.share, input.lasting, input.least_gap = spec.share, spec.lasting, spec.least_gap
    input.trials, input.draws, input.rarity = spec.trials, spec.draws, spec.rarity
    input.knees, input.odds, input.followers = spec.knees, spec.odds, spec.followers
    if spec.gaps is not None:
        input.gaps = arena.doubles(spec.gaps, lane.phases if input.kind == PHASE else 1)
    if not lane.input_count:
        lane.inputs = input
    if input != lane.inputs + lane.input_count or (
            input.kind == PHASE and not 0 <= input.low < lane.phases):
        raise ValueError("a rare input is out of order, or out of range")
    lane.input_count += 1
    if input.kind == PHASE:
        lane.rare_phases = True
        return
    input.law = arena.new_sampler(spec.law)
    if input.kind == BATCH:
        lane.large_batch = min(lane.large_batch, input.low)
    else:       # A job that is forced by time must show its size when it arrives.
        lane.large, sim.sized_heads = min(lane.large, input.low), True


cdef load_station(Arena arena, Sim* sim, Station* station, spec, Py_ssize_t steps, dict sums, k):
    cdef Py_ssize_t i, phases, count = len(spec.inputs)
    station.sim, station.tilts, station.replicas.natural = sim, len(spec.regimes), sim.regime
    if station.tilts > MOST_TILTS or len(spec.weighings) != sim.size:
        raise ValueError("a station has at most 8 regimes, and a weighing for each lane")
    sim.wide = 2 * station.tilts > MOST_TILTS
    for i, regime in enumerate(spec.regimes):
        station.regimes[i] = arena.load_regime(sim, regime)
    for i, weighing in enumerate(spec.weighings):
        phases = sim.lanes[i].phases
        sim.lanes[i].slopes = <const Slopes*>arena.doubles(
            weighing.slopes, 4 * MOST_TILTS * phases * steps)
        sim.lanes[i].log_jumps = arena.doubles(
            weighing.log_jumps, MOST_TILTS * phases * phases * steps)
        if spec.crowding:
            sim.lanes[i].crowding = arena.doubles(spec.crowding[i], phases)
    station.onsets = arena.doubles(spec.onsets, MOST_TILTS)
    station.keeps = arena.doubles(spec.keeps, MOST_TILTS)
    station.stride, station.span, station.room_rate = spec.stride, spec.span, spec.room_rate
    station.duration, station.lifts = spec.duration, spec.lifts
    station.sums = <RegimeSums*>new_sums(arena, sums, f"regimes {k}", (MOST_TILTS, 3))
    station.following = NOBODY
    station.inputs, station.input_count = <Input*>arena.allocate(count, sizeof(Input)), count
    cdef double* tried = new_sums(arena, sums, f"inputs {k}", (count + 1, 3))
    for i, each in enumerate(spec.inputs):
        load_input(arena, sim, &station.inputs[i], each)
        station.inputs[i].sums = <InputSums*>tried + i
        for phases in range(DOUBLINGS):
            station.trials[phases] += station.inputs[i].trials + timed_trials(
                &station.inputs[i], ldexp(station.span, <int>phases - USUAL_DOUBLINGS))
    if spec.cycles.replicas is not None:
        sums[f"clumps {k}"] = np.zeros(len(spec.cycles.replicas.shares))
        sums["growths"] = np.zeros((sim.size, 4))
        arena.load_replicas(sim, &station.replicas, spec.cycles, sums["growths"],
                            sums[f"clumps {k}"])


cdef Sim* new_hop(Arena arena, Sim* caller, Station* station, spec) except NULL:
    """Its system has a stream of its own, and the caller's poll."""
    cdef Sim* sim = <Sim*>arena.allocate(1, sizeof(Sim))
    cdef uint64_t[4] seed
    cdef Py_ssize_t i
    station.sim = sim
    for i in range(4):
        seed[i] = pq_as_bits(uniform(&caller.stream))
    seed_stream(&sim.stream, seed)
    sim.poll, sim.poll_context, sim.next_poll = caller.poll, caller.poll_context, POLL_EVERY
    sim.tallies, sim.tally_count = <Tally*>arena.allocate(1, sizeof(Tally)), 1
    arena.load_system(sim, spec.system)
    hop = spec.hop
    sim.feed.lane = NOBODY if hop.flow_lane is None else range(sim.size).index(hop.flow_lane)
    sim.feed.padded, station.hop.lead, station.hop.least = hop.padded, hop.lead, hop.least
    station.hop.scale, station.hop.gain, station.hop.flow_rate = hop.scale, hop.gain, hop.flow_rate
    return sim


cdef load_route(Arena arena, Splitting* plan, spec, dict sums):
    cdef Route* route = &plan.route
    cdef Py_ssize_t k, hops = plan.hops
    cdef Sim* hop
    if spec.lossy_shares[0] or len(spec.lossy_shares) != hops + 1:
        raise ValueError("a path needs a share for each hop")
    for k in range(1, hops + 1):
        hop = plan.stations[k].sim
        if spec.by_hop and hop.pool.size and k < hops:
            raise ValueError("a job could overtake the tagged one in a pool")
        if plan.loss and spec.lossy_shares[k]:
            if not hop.queues[hop.target].bounded:
                raise ValueError("a loss needs a buffer")
            hop.sized_heads = True
    route.by_hop, route.response = spec.by_hop, spec.response
    route.least, route.beyond = spec.least, spec.beyond
    route.virtual_scale, route.virtual_fixed = spec.virtual
    route.width = sizeof(Packet) + 16 * hops * (plan.causes != NULL)
    route.packet = <Packet*>arena.allocate(1, route.width)
    route.lossy_shares = arena.doubles(spec.lossy_shares, hops + 1)
    arena.load_alias(&route.lossy, alias_table(spec.lossy_shares), hops + 1)
    route.credits = new_sums(arena, sums, "hops", hops + 1)
    route.growths = new_sums(arena, sums, "growths", 3)


cdef double* new_sums(Arena arena, dict sums, name, shape) except NULL:
    sums[name] = np.zeros(shape)
    return arena.output(sums[name])


cdef load_windows(Arena arena, Windows* windows, spec, Py_ssize_t hops, dict sums):
    cdef Py_ssize_t tables = STAGES + 2 * (2 * hops + 1)
    windows.floors = arena.doubles(spec.floors, tables * BINS)
    windows.ceilings = arena.doubles(spec.ceilings, tables * BINS)
    windows.seen = new_sums(arena, sums, "seen", (tables, BINS, 4))
    windows.per_score, windows.base, windows.top = 1 / spec.top_score, spec.base, spec.top
    windows.most_stems = spec.most_stems
    windows.nested_trials, windows.usual = spec.nested_trials, spec.usual


cdef load_splitting(Arena arena, Sim* sim, Splitting* plan, spec, dict sums):
    """A single model runs on `sim` itself. `sums` takes what the plan keeps."""
    cdef Py_ssize_t k, hops = len(spec.stations) - 1
    cdef Station* station
    if not 0 <= hops <= MOST_HOPS or (spec.route is None) != (hops == 0):
        raise ValueError("splitting needs one station, or a route and up to 32 hops")
    plan.stations, plan.hops = <Station*>arena.allocate(hops + 1, sizeof(Station)), hops
    plan.start, plan.end, plan.lead = spec.start, spec.end, spec.lead
    plan.loss, plan.ring_share, plan.level = spec.loss, spec.ring_share, spec.level
    plan.counts_jobs, plan.rate = spec.counts_jobs, spec.rate
    plan.allowance, plan.budget, plan.savings = spec.allowance, spec.budget, spec.budget
    plan.control_means = arena.doubles(spec.control_means, 2)
    plan.accounts = <Accounts*>new_sums(arena, sums, "accounts", sizeof(Accounts) // 8)
    load_windows(arena, &plan.windows, spec.windows, hops, sums)
    if hops:
        for k, each in enumerate(spec.stations):
            station = &plan.stations[k]
            load_station(arena, new_hop(arena, sim, station, each), station, each, 1, sums, k)
        if spec.keep_causes:
            plan.causes = new_sums(arena, sums, "causes", 1 + 2 * hops)
        load_route(arena, plan, spec.route, sums)
        sim.bound = plan.stations.sim.bound
        return
    (port,) = spec.stations
    arena.load_system(sim, port.system)
    arena.load_cycles(sim, &plan.cycles, port.cycles, sums)
    if sim.pool.size:
        load_steering(arena, sim, spec.pool)
    load_station(arena, sim, plan.stations, port, 1 + len(spec.pool.regimes if spec.pool else ()),
                 sums, 0)
    if spec.keep_causes:    # The sums, and room to work in.
        plan.causes = new_sums(arena, sums, "causes", (2, cause_count(sim)))


cdef void free_splitting(Splitting* plan) noexcept:
    cdef Station* station
    cdef Py_ssize_t k
    free(plan.forks.data)
    for k in range(plan.hops + 1 if plan.stations != NULL else 0):
        station = &plan.stations[k]
        free(station.replicas.empty.data)
        free(station.hop.inbox.stack.data)
        free(station.hop.serving.stack.data)
        if plan.hops and station.sim != NULL:
            free_rings(station.sim)
