# Turns the Python description of a path's plan into the core's structs.


cdef load_station(Arena arena, Sim* caller, Station* station, spec, visits, credits):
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
    for i in range(sim.ring_count):
        open_ring(&sim.rings[i])
    station.tilts = len(spec.regimes)
    if station.tilts > MOST_TILTS or len(spec.weighings) != sim.size:
        raise ValueError("a station has at most 8 regimes, and a weighing for each lane")
    sim.visits = <double*>arena.doubles(visits, sim.size * MOST_PHASES)
    arena.load_replicas(sim, &station.replicas, spec.cycles, np.zeros(1), credits)
    for i, regime in enumerate(spec.regimes):
        station.regimes[i] = arena.load_regime(sim, regime)
    for i, weighing in enumerate(spec.weighings):
        arena.load_weighing(&sim.lanes[i], weighing, 1)
    sim.planting = NOBODY if spec.planting is None else range(station.tilts).index(spec.planting)
    sim.wide = 2 * station.tilts > MOST_TILTS
    sim.feed.lane = NOBODY if spec.flow_lane is None else range(sim.size).index(spec.flow_lane)
    sim.feed.padded = spec.padded
    station.onsets = arena.doubles(spec.onsets, MOST_TILTS)
    station.keeps = arena.doubles(spec.keeps, MOST_TILTS)
    station.stride, station.lead = spec.stride, spec.lead
    station.scale, station.gain, station.least = spec.scale, spec.gain, spec.least
    station.room_rate, station.flow_rate = spec.room_rate, spec.flow_rate


cdef load_route(Arena arena, Sim* sim, Route* route, spec, dict sums):
    """`sums` takes what the route keeps."""
    cdef Py_ssize_t k, hops = len(spec.stations) - 1, cells = 2 * (2 * hops + 1) * BINS
    cdef Sim* hop
    if not 0 < hops <= MOST_HOPS or spec.lossy_shares[0] or len(spec.lossy_shares) != hops + 1:
        raise ValueError("a path needs 1 to 32 hops, and a share for each")
    route.stations = <Station*>arena.allocate(hops + 1, sizeof(Station))
    route.hops, route.by_hop, route.loss = hops, spec.by_hop, spec.loss
    no_visits = np.zeros(MOST_LANES * MOST_PHASES)      # Only a lane with phases counts any.
    for k, station in enumerate(spec.stations):
        if any([lane.phases > 1 for lane in station.system.lanes]):
            sums[f"visits {k}"] = np.zeros((len(station.system.lanes), MOST_PHASES))
        sums[f"credits {k}"] = np.zeros(len(station.cycles.replicas.shares))
        load_station(arena, sim, &route.stations[k], station, sums.get(f"visits {k}", no_visits),
                     sums[f"credits {k}"])
        hop = route.stations[k].sim
        if route.by_hop and hop.pool.size and k < hops:
            raise ValueError("a job could overtake the tagged one in a pool")
        if route.loss and spec.lossy_shares[k]:
            if not hop.queues[hop.target].bounded:
                raise ValueError("a loss needs a buffer")
            hop.sized_heads = True
    route.response, route.least, route.level = spec.response, spec.least, spec.level
    route.settled, route.beyond, route.due = spec.settled, spec.beyond, spec.due
    route.counts_from, route.counts_until = spec.counts_from, spec.counts_until
    route.virtual_scale, route.virtual_fixed = spec.virtual
    route.width = sizeof(Packet) + 16 * hops * spec.keep_causes
    route.packet = <Packet*>arena.allocate(1, route.width)
    route.lossy_shares = arena.doubles(spec.lossy_shares, hops + 1)
    arena.load_alias(&route.lossy, alias_table(spec.lossy_shares), hops + 1)
    route.floors = arena.doubles(spec.floors, cells)
    route.ceilings = arena.doubles(spec.ceilings, cells)
    route.latest = <double*>arena.allocate(cells, 8)
    route.per_score, route.base, route.top = BINS * BINS / spec.top_score, spec.base, spec.top
    route.allowance, route.budget, route.savings = spec.allowance, spec.budget, spec.budget
    sums.update(seen=np.zeros(cells), squares=np.zeros(cells), witnesses=np.zeros(cells),
                hops=np.zeros(hops + 1), growths=np.zeros(3), accounts=np.zeros(2))
    route.seen, route.witnesses = arena.output(sums["seen"]), arena.output(sums["witnesses"])
    route.credits, route.growths = arena.output(sums["hops"]), arena.output(sums["growths"])
    route.accounts, route.squares = arena.output(sums["accounts"]), arena.output(sums["squares"])
    if spec.keep_causes:
        sums["causes"] = np.zeros(1 + 2 * hops)
        route.causes = arena.output(sums["causes"])
    sim.bound = route.stations[0].sim.bound


cdef void free_route(Route* route) noexcept:
    cdef Station* station
    cdef Py_ssize_t i, k
    free(route.forks.data)
    for k in range(route.hops + 1 if route.stations != NULL else 0):
        station = &route.stations[k]
        free(station.replicas.empty.data)
        free(station.inbox.stack.data)
        free(station.serving.stack.data)
        for i in range(station.sim.ring_count if station.sim != NULL else 0):
            free(station.sim.rings[i].records)
