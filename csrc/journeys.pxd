# The flow's jobs on their way along a path, in one replica: every station starts empty.
#
# Nothing at a hop bears on the hops before it, so the stations can take their turns in either of
# two orders. Job by job, each goes all the way before the next is sent, and those of a fixed span
# of time count. Hop by hop, one tagged job counts; each hop serves it and all before it, and only
# then does the next hop begin, with periodic phases that are drawn for that job's arrival.

from libc.math cimport INFINITY, fmod
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from alias cimport pick
from arrivals cimport draw_size, draw_successor
from boxes cimport Box, Packet, clear, first_of, is_empty, put_in_order, put_last
from buffers cimport catch_up
from heap cimport heap_set
from lives cimport find_rare_phases, nears_span, span_end, span_start
from loop cimport advance, runs_late
from replicas cimport next_moment, open_replica
from scores cimport tagged_at
from state cimport DROPPED, HALTED, SERVED, UNDECIDED, Fed, Queue, Sim, Ticks, spend
from stations cimport Memory, Station, open_stride, settle_credit, weigh_station
from stream cimport pq_seldom
from tally cimport record
from walkers cimport (SHOOT, TRIAL, TRUNK, Journey, Route, Splitting, Walker, credit, weigh,
                      weight_of)


cdef enum:
    UNSTEERED_EVENTS = 4096     # between two looks at a station in its warm-up

cdef extern from *:
    # Each hop's clock is faster by this factor. Jobs that leave one link back to back then reach
    # the next just after its departures, as the rule for ties has it, however times are rounded.
    # A shared clock cannot run so, and has its blur instead.
    const double DILATION "(1 + 1e-7)"


cdef inline double begin_station(Station* station, bint lossy) noexcept nogil:
    """Empty it, and draw its phases. Returns their density over the true one."""
    cdef Sim* sim = station.sim
    settle_credit(station)
    open_replica(sim, &station.replicas)
    sim.feed.time, sim.feed.own_end = INFINITY, sim.queues[sim.target].phase_end
    sim.feed.starved, sim.feed.current, sim.loss.watched = True, False, lossy
    sim.feed.outcome, sim.feed.given = UNDECIDED, False
    memset(&station.memory, 0, sizeof(Memory))
    clear(&station.hop.serving)
    station.restored = False
    weigh_station(station)
    return station.replicas.density


cdef inline double begin_source(Station* source, double tagged) noexcept nogil:
    """If there is a `tagged` time, one of a periodic source's flows sends a job then."""
    cdef Sim* sim = source.sim
    cdef Ticks* ticks = sim.lanes[0].ticks
    cdef bint planted = ticks != NULL and tagged > 0
    cdef Py_ssize_t place
    if planted:
        ticks.flows -= 1
    begin_station(source, False)
    if planted:
        place, tagged = ticks.count, fmod(tagged, ticks.period)
        while place > 0 and ticks.times[place - 1] > tagged:
            ticks.times[place] = ticks.times[place - 1]
            place -= 1
        ticks.times[place] = tagged
        ticks.flows += 1
        ticks.count += 1
        sim.feed.own_end = sim.queues[0].phase_end = ticks.times[0]
    sim.feed.starved, sim.queues[0].has_head, sim.queues[0].arrival = False, True, 0
    sim.queues[0].size = -1
    return source.replicas.density


cdef inline void begin_journey(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    cdef Py_ssize_t k
    walker.start, walker.end = plan.start, plan.end
    walker.last = pick(&plan.route.lossy, &sim.stream)
    walker.phases = begin_source(plan.stations, plan.end * plan.route.by_hop)
    for k in range(1, walker.last + 1):
        clear(&plan.stations[k].hop.inbox)
        plan.stations[k].sim.clock.whole = plan.stations.sim.clock.whole
        plan.stations[k].sim.clock.part = plan.stations.sim.clock.part
        if not plan.route.by_hop:
            walker.phases *= begin_station(&plan.stations[k], plan.loss and k == walker.last)
        if plan.stations[k].sim.stop:
            sim.stop = plan.stations[k].sim.stop
    plan.route.growth = 0
    spend(sim, 1 + walker.last)


cdef inline void end_journey(Splitting* plan) noexcept nogil:
    plan.route.growths[0] += plan.route.growth
    plan.route.growths[1] += plan.route.growth * plan.route.growth


cdef inline void tally(Sim* sim, Splitting* plan, Walker* walker, const Packet* packet,
                       double value) noexcept nogil:
    cdef Route* route = &plan.route
    cdef const double* parts = <const double*>(packet + 1)
    cdef double weight
    cdef Py_ssize_t i
    if walker.role == TRUNK and not route.by_hop and not walker.lives:
        weight = (value - route.least) / walker.phases
        route.growth += packet.counts * weight
        route.growths[2] += weight
    if not value > sim.tallies.floor:
        return
    weigh(plan, walker)
    weight = plan.scale * weight_of(plan, walker) / route.lossy_shares[walker.last]
    record(sim.tallies, value, weight * value if plan.stations[0].sim.sums_delays else weight)
    if value > plan.level:
        route.credits[walker.last] += weight
        credit(plan, walker, weight)
        if plan.causes != NULL:
            plan.causes[0] += weight
            for i in range(2 * plan.hops):
                plan.causes[1 + i] += weight * parts[i]


cdef inline void next_hop(Journey* journey) noexcept nogil:
    journey.at += 1
    journey.between = True


cdef inline bint send(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """The source's turn. Returns whether a checkpoint is due."""
    cdef Journey* journey = &walker.journey
    cdef Route* route = &plan.route
    cdef Sim* own = plan.stations.sim
    cdef Packet* packet = route.packet
    # A periodic flow's tagged job must not be drawn twice, however its time was rounded.
    cdef double last = plan.end * (1 - 1e-12) if route.by_hop else INFINITY
    # If trials add jobs before the tagged one, the steering cannot wait for a job to come.
    cdef bint adds = route.by_hop and not walker.steered and plan.stations.span < INFINITY
    cdef double pause = walker.start - plan.lead if adds else own.wake
    cdef bint tagged, found
    if not journey.unsized:
        own.state.now = min(pause, last)
        found = draw_successor(<Fed*>NULL, own, 0)
        own.events += 1
        if not found:
            own.queues[0].arrival = pause if pause < last else plan.end
        own.state.now = own.queues[0].arrival
        if own.stop or (not found and pause < last):
            walker.steered |= adds
            return True
        if not walker.steered and plan.stations.stride and nears_span(plan, walker, own.state.now):
            walker.steered = journey.unsized = True
            return True
    journey.unsized, packet.time = False, own.queues[0].arrival
    tagged = route.by_hop and packet.time == plan.end
    if not route.by_hop and packet.time >= span_end(walker) and not journey.in_flight:
        walker.ended = True
        return True
    if route.by_hop:
        own.forcing.leading = not tagged
    packet.base, packet.delay = draw_size(<Fed*>NULL, own, 0), 0
    packet.counts = tagged or span_start(walker) <= packet.time < span_end(walker)
    if 2 * (packet.time - walker.end) < plan.start - plan.end:
        packet.counts = -packet.counts
    journey.in_flight += packet.counts != 0
    journey.virtual = (max(journey.virtual - (packet.time - journey.sent), 0.0)
                       + route.virtual_scale * packet.base + route.virtual_fixed)
    journey.sent = packet.time
    put_last(sim, &plan.stations[1].hop.inbox, packet, route.width)
    if tagged:
        next_hop(journey)
    elif not route.by_hop:
        journey.at = 1
    return tagged or own.forcing.count or (walker.steered and own.events >= plan.stations.until)


cdef inline void feed(Station* station, const Packet* packet) noexcept nogil:
    cdef Sim* sim = station.sim
    cdef Queue* queue = &sim.queues[sim.target]
    sim.feed.time, sim.feed.bare = packet.time, packet.base * station.hop.scale
    sim.feed.starved, sim.feed.given = False, True
    queue.phase_end = min(sim.feed.own_end, packet.time)
    if not queue.has_head and packet.time < queue.arrival:
        queue.arrival = packet.time
        heap_set(&sim.calendar, sim.target, packet.time)


cdef inline void forward(Sim* sim, const Route* route, Station* station,
                         Packet* packet) noexcept nogil:
    """Hand the next hop each packet that no later one can overtake."""
    cdef Box* serving = &station.hop.serving
    cdef double factor = 1.0 if station.sim.clock.blur else DILATION
    cdef double start = (packet.time + station.sim.feed.wait) * factor
    packet.time = (packet.time + station.sim.feed.response) * factor
    if not pq_seldom(station.sim.pool.size):
        put_last(sim, &station[1].hop.inbox, packet, route.width)
        return
    put_in_order(sim, serving, packet, route.width)
    while not is_empty(serving) and first_of(serving).time <= start:
        put_last(sim, &station[1].hop.inbox, first_of(serving), route.width)
        serving.head += route.width


cdef inline void finish(Sim* sim, Splitting* plan, Walker* walker,
                        Station* station) noexcept nogil:
    """The hop has served, dropped or admitted the first packet of its inbox."""
    cdef Journey* journey = &walker.journey
    cdef Route* route = &plan.route
    cdef Sim* own = station.sim
    cdef Box* inbox = &station.hop.inbox
    # Hop by hop, the copies share the inbox.
    cdef Packet* packet = <Packet*>memcpy(route.packet, first_of(inbox), route.width)
    cdef double* parts = <double*>(packet + 1) + 2 * (journey.at - 1)
    cdef double service = own.feed.response - own.feed.wait, delay = own.feed.wait
    cdef bint goes_on = own.feed.outcome == SERVED and journey.at < walker.last
    if own.feed.outcome == SERVED:
        if route.response:
            delay = own.feed.response - station.hop.least
        if delay < (1e-14 + own.clock.blur) * (packet.time + own.feed.response):   # rounding
            delay = 0
        packet.delay += delay
        station.memory.delay = own.feed.wait if own.pool.size else delay
        station.memory.service = service * (not route.response and not own.pool.size)
        if plan.causes != NULL:
            parts[0], parts[1] = own.feed.wait, service
    if goes_on:
        forward(sim, route, station, packet)
    elif packet.counts:
        journey.in_flight -= 1
        if plan.loss:
            if journey.at == walker.last:
                tally(sim, plan, walker, packet, own.feed.fill)
        elif own.feed.outcome == DROPPED:
            weigh(plan, walker)
            plan.dropped += weight_of(plan, walker)
        else:
            tally(sim, plan, walker, packet, route.least + packet.delay)
    own.feed.outcome = UNDECIDED
    inbox.head += route.width
    if route.by_hop:
        if packet.counts and goes_on:
            next_hop(journey)
        walker.ended = not journey.in_flight
        return
    if is_empty(inbox):
        clear(inbox)
    journey.at += goes_on
    while journey.at and is_empty(&plan.stations[journey.at].hop.inbox):
        journey.at -= 1


cdef inline void begin_hop(Splitting* plan, Walker* walker) noexcept nogil:
    """Hop by hop."""
    cdef Py_ssize_t at = walker.journey.at
    cdef Station* station = &plan.stations[at]
    cdef double arrival = tagged_at(plan, station).time
    station.replicas.clumps.first_end = station.replicas.clumps.last_end = arrival
    station.replicas.horizon = arrival + plan.route.beyond
    station.hop.inbox.head = 0
    if at < plan.hops:
        clear(&station[1].hop.inbox)
    walker.phases *= begin_station(station, plan.loss and at == walker.last)
    find_rare_phases(plan, walker, at)
    walker.journey.between = walker.steered = False
    walker.sheltered = walker.shoots


cdef inline bint lead_begins(Splitting* plan, Station* station) noexcept nogil:
    """Hop by hop: whether the tagged job is near."""
    cdef Sim* own = station.sim
    cdef double time = tagged_at(plan, station).time - station.hop.lead
    if not station.stride or next_moment(own) < time:
        return False
    if own.state.serving < 0:       # or what was drawn to tell would be drawn again
        own.state.now = own.state.departure = max(own.state.now, time)
    return True


cdef inline bint serve_flow(Sim* sim, Splitting* plan, Walker* walker,
                            Station* station) noexcept nogil:
    """A hop's turn. Returns whether a checkpoint is due."""
    cdef Sim* own = station.sim
    cdef bint steered = walker.steered
    cdef int64_t until = station.until if steered else own.events + UNSTEERED_EVENTS
    own.pause_at = until * (steered or not plan.route.by_hop)
    if not own.feed.given:
        feed(station, first_of(&station.hop.inbox))
    if plan.route.by_hop and not steered and lead_begins(plan, station):
        walker.steered = True
        return True
    if not own.loss.watched:
        advance(<Fed*>NULL, own)
    elif catch_up(<Fed*>NULL, own, until):
        own.pause_at = 0
        advance(<Fed*>NULL, own)
    if own.feed.outcome != UNDECIDED:
        own.feed.given = False
        finish(sim, plan, walker, station)
    return walker.ended or walker.journey.between or own.forcing.count or (
        own.events >= until if steered else walker.lives != 0) or (
        own.state.now >= own.wake or runs_late(<Fed*>NULL, own))


cdef inline void run_journey(Sim* sim, Splitting* plan, Walker* walker) noexcept nogil:
    """To the next checkpoint."""
    cdef Station* station
    cdef Py_ssize_t at
    cdef int64_t before
    cdef bint due = False
    if walker.journey.between:
        begin_hop(plan, walker)
        spend(sim, 4 + plan.stations[walker.journey.at].replicas.clumps.kinds)
    while not (due or sim.stop):
        at = walker.journey.at
        station = &plan.stations[at]
        before = station.sim.events
        if not plan.touched >> at & 1:
            open_stride(<Fed*>NULL, station, walker.steered, walker.role == SHOOT,
                        walker.point if walker.role == TRIAL and walker.forcing == at else -1)
        plan.touched |= <uint64_t>1 << at
        plan.unweighed |= <uint64_t>1 << at
        due = serve_flow(sim, plan, walker, station) if at else send(sim, plan, walker)
        if pq_seldom(station.sim.stop >= HALTED):
            sim.stop = station.sim.stop
        spend(sim, station.sim.events - before)
    spend(sim, 1)
