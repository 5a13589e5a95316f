# The flow's jobs on their way along a path, in one replica: every station starts empty.
#
# Nothing at a hop bears on the hops before it, so the stations can take their turns in either of
# two orders. Job by job, each goes all the way before the next is sent, and those of a fixed span
# of time count. Hop by hop, one tagged job counts; each hop serves it and all before it, and only
# then does the next hop begin, with periodic phases that are drawn for that job's arrival.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from alias cimport Alias
from arrivals cimport draw_size, draw_successor, use_regime
from loop cimport advance
from replicas cimport next_moment
from state cimport DROPPED, HALTED, NOBODY, SERVED, UNDECIDED, Fed, Regime, Sim, spend
from stations cimport (DILATION, Box, Packet, Station, begin_station, clear, draw_up_to_now, feed,
                       first_of, is_empty, packet_at, put_in_order, put_last, start_steering,
                       weigh_station)
from storage cimport Stack
from stream cimport pq_seldom, uniform
from tally cimport record


cdef enum:
    MOST_HOPS = 32
    BINS = 256          # of a score


cdef struct Journey:    # a copy of the whole path; the stations hold the rest of it
    # As in windows.pxd: the shoots that are expected to have its history, over its probability.
    double shoots
    double phases       # the density of the periodic phases drawn so far, over the true one
    double weight       # 1, unless it stands for copies that there was no time for
    double sheltered    # no roulette goes below the shoots with which it entered this hop
    double virtual      # the latest job's delay, if the flow were alone at one slow server
    double sent         # when that job was sent
    Py_ssize_t at       # the station whose turn it is
    Py_ssize_t last     # the last hop, or the one whose loss this replica counts
    int64_t in_flight   # jobs that count
    bint trunk
    bint steered        # it is past the warm-up
    bint unsized        # the source has drawn a job's time, and not yet its size
    bint between        # hop by hop: station `at` is yet to begin
    bint ended


cdef struct Route:
    Station* stations
    Py_ssize_t hops
    bint by_hop
    bint loss           # a job is tallied by the share of the buffer that it needs
    bint response
    double settled
    double counts_from
    double counts_until     # hop by hop, the time of the tagged job
    double beyond       # and how long after it a hop's arrivals can matter
    double due          # the jobs that are expected to count
    double least        # the shortest possible delay
    double virtual_scale    # a job's service at that slow server, by its base
    double virtual_fixed
    int64_t width       # of a packet, in bytes
    Packet* packet      # room for one
    Alias lossy         # which hop's loss a replica counts
    const double* lossy_shares
    uint64_t touched    # bits: the stations that have run since the last checkpoint
    uint64_t unweighed

    double scale        # weights are multiplied by it
    double level
    double dropped      # their weight, in this replica
    double* causes      # if not NULL: the weight above the level, then its sums over each part
    double* credits     # by hop: the weight above the level in the replicas that end there

    # See paths.pxd.
    const double* floors    # by stage, score and bin
    const double* ceilings
    double* seen            # likewise: the weight of the checkpoints,
    double* squares         # its square,
    double* witnesses       # the replicas that had one,
    double* latest          # and the number of the last of those
    double replica
    double per_score
    double base
    double top
    double allowance
    double budget
    double savings
    # The total of the trunk's delays in the second half of the span, less that in the first. Then
    # its sum over the replicas, that of its square, and that of all those delays.
    double growth
    double* growths
    double* accounts    # the trunk's events, and the copies made
    Stack forks
    Py_ssize_t depth


cdef inline void weigh(Route* route, Journey* journey) noexcept nogil:
    cdef Py_ssize_t k
    if journey.steered:
        for k in range(journey.last + 1):
            if route.unweighed >> k & 1:
                journey.shoots = min(journey.shoots * weigh_station(&route.stations[k]), 1e300)
    route.unweighed = 0


cdef inline double weight_of(const Journey* journey) noexcept nogil:
    return journey.weight / (journey.phases * (1 + journey.shoots))


cdef inline void tally(Sim* sim, Route* route, Journey* journey, const Packet* packet,
                       double value) noexcept nogil:
    cdef const double* parts = <const double*>(packet + 1)
    cdef double weight
    cdef Py_ssize_t i
    if journey.trunk and not route.by_hop:
        weight = (value - route.least) / journey.phases
        route.growth += packet.counts * weight
        route.growths[2] += weight
    if not value > sim.tallies.floor:
        return
    weigh(route, journey)
    weight = route.scale * weight_of(journey) / route.lossy_shares[journey.last]
    record(sim.tallies, value, weight)
    if value > route.level:
        route.credits[journey.last] += weight
        for i in range(journey.last + 1):
            route.stations[i].credit += weight
        if route.causes != NULL:
            route.causes[0] += weight
            for i in range(2 * route.hops):
                route.causes[1 + i] += weight * parts[i]


cdef inline void touch(Sim* sim, Route* route, const Journey* journey,
                       Station* station) noexcept nogil:
    """It is about to run. A shoot draws the regime that it follows there until a checkpoint."""
    cdef const Regime* regime = station.replicas.natural
    cdef uint64_t bit = <uint64_t>1 << journey.at
    cdef double point
    cdef Py_ssize_t i
    route.unweighed |= bit
    if route.touched & bit:
        return
    route.touched |= bit
    if journey.steered and not journey.trunk:
        point = uniform(&sim.stream)
        for i in range(station.tilts):
            point -= station.memory.chances[i]
            if point < 0:
                regime = station.regimes[i]
                break
    if station.restored or station.sim.regime != regime:
        use_regime(<Fed*>NULL, station.sim, regime)
    station.restored, station.sim.surprises = False, 0
    station.until = station.sim.events + station.stride


cdef inline void steer(Route* route, Journey* journey) noexcept nogil:
    """The warm-up is over."""
    cdef Py_ssize_t k
    for k in range(journey.last + 1):
        if k == journey.at or not route.by_hop:
            start_steering(&route.stations[k])
    journey.steered = True
    route.touched = route.unweighed = 0


cdef inline void next_hop(Journey* journey) noexcept nogil:
    journey.at += 1
    journey.between = True


cdef inline bint send(Sim* sim, Route* route, Journey* journey) noexcept nogil:
    """The source's turn. Returns whether a checkpoint is due."""
    cdef Station* source = route.stations
    cdef Sim* own = source.sim
    cdef Packet* packet = route.packet
    cdef bint tagged
    if not journey.unsized:
        # A periodic flow's tagged job must not be drawn twice, however its time was rounded.
        own.state.now = route.counts_until * (1 - 1e-12) if route.by_hop else INFINITY
        if not draw_successor(<Fed*>NULL, own, 0):
            own.state.now = own.queues[0].arrival = route.counts_until
        own.events += 1
        if not journey.steered and source.stride and own.queues[0].arrival >= route.settled:
            steer(route, journey)
            journey.unsized = True
            return True
    journey.unsized, packet.time = False, own.queues[0].arrival
    tagged = route.by_hop and packet.time == route.counts_until
    if not route.by_hop and packet.time >= route.counts_until and not journey.in_flight:
        journey.ended = True
        return True
    packet.base, packet.delay = draw_size(<Fed*>NULL, own, 0), 0
    packet.counts = tagged or route.counts_from <= packet.time < route.counts_until
    if 2 * packet.time < route.counts_from + route.counts_until:
        packet.counts = -packet.counts
    journey.in_flight += packet.counts != 0
    journey.virtual = (max(journey.virtual - (packet.time - journey.sent), 0.0)
                       + route.virtual_scale * packet.base + route.virtual_fixed)
    journey.sent = packet.time
    put_last(sim, &route.stations[1].inbox, packet, route.width)
    if tagged:
        next_hop(journey)
    elif not route.by_hop:
        journey.at = 1
    return tagged or (journey.steered and (own.events >= source.until or own.surprises != 0))


cdef inline void forward(Sim* sim, Route* route, Station* hop, Packet* packet) noexcept nogil:
    """Hand the next hop each packet that no later one can overtake."""
    cdef Box* serving = &hop.serving
    cdef double start = (packet.time + hop.sim.feed.wait) * DILATION
    packet.time = (packet.time + hop.sim.feed.response) * DILATION
    if not pq_seldom(hop.sim.pool.size):
        put_last(sim, &hop[1].inbox, packet, route.width)
        return
    put_in_order(sim, serving, packet, route.width)
    while not is_empty(serving) and first_of(serving).time <= start:
        put_last(sim, &hop[1].inbox, first_of(serving), route.width)
        serving.head += route.width


cdef inline void finish(Sim* sim, Route* route, Journey* journey, Station* hop) noexcept nogil:
    """The hop has served, dropped or admitted the first packet of its inbox."""
    cdef Sim* own = hop.sim
    # Hop by hop, the copies share the inbox.
    cdef Packet* packet = <Packet*>memcpy(route.packet, first_of(&hop.inbox), route.width)
    cdef double* parts = <double*>(packet + 1) + 2 * (journey.at - 1)
    cdef double service = own.feed.response - own.feed.wait, delay = own.feed.wait
    cdef bint goes_on = own.feed.outcome == SERVED and journey.at < journey.last
    if own.feed.outcome == SERVED:
        if route.response:
            delay = own.feed.response - hop.least
        if delay < 1e-14 * (packet.time + own.feed.response):   # rounding
            delay = 0
        packet.delay += delay
        hop.memory.delay = own.feed.wait if own.pool.size else delay
        hop.memory.service = service * (not route.response and not own.pool.size)
        if route.causes != NULL:
            parts[0], parts[1] = own.feed.wait, service
    if goes_on:
        forward(sim, route, hop, packet)
    elif packet.counts:
        journey.in_flight -= 1
        if route.loss:
            if journey.at == journey.last:
                tally(sim, route, journey, packet, own.feed.fill)
        elif own.feed.outcome == DROPPED:
            weigh(route, journey)
            route.dropped += weight_of(journey)
        else:
            tally(sim, route, journey, packet, route.least + packet.delay)
    own.feed.outcome = UNDECIDED
    hop.inbox.head += route.width
    if route.by_hop:
        if packet.counts and goes_on:
            next_hop(journey)
        journey.ended = not journey.in_flight
        return
    if is_empty(&hop.inbox):
        clear(&hop.inbox)
    journey.at += goes_on
    while journey.at and is_empty(&route.stations[journey.at].inbox):
        journey.at -= 1


cdef inline const Packet* tagged_at(const Route* route, const Station* hop) noexcept nogil:
    return packet_at(&hop.inbox, hop.inbox.stack.size - route.width)


cdef inline void begin_hop(Route* route, Journey* journey) noexcept nogil:
    """Hop by hop."""
    cdef Station* hop = &route.stations[journey.at]
    cdef double arrival = tagged_at(route, hop).time
    hop.replicas.clumps.first_end = hop.replicas.clumps.last_end = arrival
    hop.replicas.horizon = arrival + route.beyond
    hop.inbox.head = 0
    if journey.at < route.hops:
        clear(&hop[1].inbox)
    journey.phases *= begin_station(hop, route.loss and journey.at == journey.last)
    journey.between = journey.steered = False
    journey.sheltered = journey.shoots


cdef inline bint lead_begins(Route* route, Journey* journey, Station* hop) noexcept nogil:
    """Hop by hop: start to steer, if the tagged job is near."""
    cdef Sim* own = hop.sim
    cdef double time = tagged_at(route, hop).time - hop.lead
    if not hop.stride or next_moment(own) < time:
        return False
    if own.state.serving == NOBODY:     # or what was drawn to tell would be drawn again
        own.state.now = own.state.departure = max(own.state.now, time)
    steer(route, journey)
    return True


cdef inline bint serve_flow(Sim* sim, Route* route, Journey* journey,
                            Station* hop) noexcept nogil:
    """A hop's turn. Returns whether a checkpoint is due."""
    cdef Sim* own = hop.sim
    cdef bint steered = journey.steered
    own.pause_at = hop.until if steered else own.events + 4096 * (not route.by_hop)
    if not own.feed.given:
        feed(hop, first_of(&hop.inbox))
    if route.by_hop and not steered and lead_begins(route, journey, hop):
        return True
    if not own.feed.eager:
        advance(<Fed*>NULL, own)
    elif draw_up_to_now(own, hop.until if steered else own.events + 4096):
        own.pause_at = 0
        advance(<Fed*>NULL, own)
    if own.feed.outcome != UNDECIDED:
        own.feed.given = False
        finish(sim, route, journey, hop)
    return journey.ended or journey.between or (
        steered and (own.events >= hop.until or own.surprises != 0))


cdef inline int64_t run_to_checkpoint(Sim* sim, Route* route, Journey* journey) noexcept nogil:
    """Returns the events that it took."""
    cdef int64_t before, began = sim.events
    cdef Station* station
    cdef bint due = False
    if journey.between:
        begin_hop(route, journey)
        spend(sim, 4 + route.stations[journey.at].replicas.clumps.kinds)
    while not (due or sim.stop):
        station = &route.stations[journey.at]
        before = station.sim.events
        touch(sim, route, journey, station)
        due = serve_flow(sim, route, journey, station) if journey.at else send(sim, route, journey)
        if pq_seldom(station.sim.stop >= HALTED):
            sim.stop = station.sim.stop
        spend(sim, station.sim.events - before)
    return sim.events - began
