# Splitting on a path. A cycle is one replica of journeys.pxd, with every shoot that grew from it.
#
# The weights are those of windows.pxd, but a shoot has a regime at each station, which it may
# change at any checkpoint. Given the history, those regimes are independent, so one density of
# shoots and each station's chances are all that a weight needs.
#
# A journey has two scores, and at each stage of its way each score has a floor and a ceiling for
# the density. They come from how rare that score was at that stage in earlier runs.

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from alias cimport pick
from copies cimport close_copy, copy_bound, drop_copy, top_start, transfer
from journeys cimport BINS, Journey, Route, run_to_checkpoint, tagged_at, weigh, weight_of
from state cimport Sim, reserve, spend
from stations cimport (Box, Packet, Station, begin_source, begin_station, clear, first_of, hop_age,
                       hop_fill, mix_regimes, packet_at, settle_credit, transfer_box,
                       transfer_station)
from stream cimport uniform
from tally cimport close_cycle


cdef enum:
    DEEPEST = 1024      # of the stack of copies
    MOST_MADE = 64      # copies, by one journey at one checkpoint


cdef struct Parting:    # a journey that waits for its copies
    Journey journey
    int64_t copies
    double weight       # of each


cdef inline double longest_in(const Route* route, const Box* box) noexcept nogil:
    cdef double longest = 0
    cdef int64_t place = box.head
    while place < box.stack.size:
        longest = max(longest, packet_at(box, place).delay)
        place += route.width
    return longest


cdef inline double whole_delay(const Route* route, const Journey* journey,
                               Py_ssize_t end) noexcept nogil:
    """Of a job that meets, at each hop before `end`, what the latest there has met."""
    cdef const Station* hop
    cdef double total = 0, service = 0
    cdef Py_ssize_t k
    for k in range(1, end):
        hop = &route.stations[k]
        if k == journey.at:
            total = max(total, first_of(&hop.inbox).delay) + first_of(&hop.inbox).base * hop.gain
            total += max(hop_age(hop.sim) - hop.least, 0.0)
        else:
            total += hop.memory.delay
            service = max(service, hop.memory.service)
        if hop.sim.pool.size:
            total = max(total, longest_in(route, &hop.serving))
    return total + service


cdef inline Py_ssize_t find_scores(const Route* route, const Journey* journey,
                                   double* scores) noexcept nogil:
    """Returns the stage: twice the station, less 1 before it has begun."""
    cdef const Station* station = &route.stations[journey.at]
    cdef const Station* last = &route.stations[journey.last]
    cdef const Packet* packet
    scores[0] = scores[1] = 0
    if route.loss:      # The backlog; and that with the flow's jobs that are held up before it.
        if not route.by_hop:
            scores[0] = hop_fill(last)
            scores[1] = scores[0] + last.flow_rate * whole_delay(route, journey, journey.last)
        elif journey.at == journey.last and not journey.between:
            scores[0] = hop_fill(last)
        else:
            return 0
        return 2 * journey.last
    if route.by_hop:    # The tagged job's delay, with the backlog that it is heading for.
        scores[1] = journey.virtual
        if journey.at:
            packet = tagged_at(route, station)
            scores[0] = packet.delay + packet.base * station.gain
            if not journey.between:
                scores[0] += max(hop_age(station.sim) - station.least, 0.0)
        return 2 * journey.at - journey.between
    scores[1] = whole_delay(route, journey, route.hops + 1)
    if journey.at:      # What the present job is sure of.
        packet = first_of(&station.inbox)
        scores[0] = (packet.delay + packet.base * station.gain
                     + max(station.sim.state.departure - packet.time, 0.0))
    return 2 * journey.at


cdef inline double untilted_share(const Route* route, const Journey* journey) noexcept nogil:
    """Of the shoots, going by the station that is likeliest to be tilted."""
    cdef double tilted, most = 0
    cdef Py_ssize_t i, k
    for k in range(journey.at * route.by_hop, (journey.at if route.by_hop else journey.last) + 1):
        tilted = 0
        for i in range(route.stations[k].tilts):
            tilted += route.stations[k].memory.chances[i]
        most = max(most, tilted)
    return max(1 - most, 1e-300)


cdef inline double apply_windows(Sim* sim, Route* route, Journey* journey) noexcept nogil:
    """Returns the copies that the journey is expected to make, or -1 if it dies."""
    cdef double[2] scores
    cdef double weight = weight_of(journey)
    cdef double floor = 0, ceiling = 0, wanted, most, total = 1 + journey.shoots
    cdef Py_ssize_t i, place, stage = find_scores(route, journey, scores)
    for i in range(2):
        place = (2 * stage + i) * BINS + <Py_ssize_t>min(
            sqrt(max(scores[i], 0.0) * route.per_score), BINS - 1.0)
        floor, ceiling = max(floor, route.floors[place]), max(ceiling, route.ceilings[place])
        route.seen[place] += weight
        route.squares[place] += weight * weight
        route.witnesses[place] += route.latest[place] != route.replica
        route.latest[place] = route.replica
    most = route.top / journey.phases
    for i in range(journey.last + 1):
        if route.touched >> i & 1 and journey.steered:
            mix_regimes(&route.stations[i], 0.5 if journey.shoots > most / 2 else 1)
        if not route.by_hop or (i == journey.at and not journey.between):
            floor = max(floor, route.stations[i].memory.boost / 2)
            ceiling = max(ceiling, 2 * route.stations[i].memory.boost)
    route.touched = 0

    wanted = max(floor / journey.phases - 1, route.base / max(journey.phases, 1.0))
    ceiling = max(ceiling / journey.phases - 1, 2 * wanted)
    if not journey.between:
        ceiling = max(ceiling, 2 * journey.sheltered)
        if journey.shoots > ceiling:    # Tilted ones may be on their way.
            ceiling = max(ceiling, min(ceiling / untilted_share(route, journey), most))
    if journey.shoots > ceiling:
        if not journey.trunk and uniform(&sim.stream) * journey.shoots >= ceiling:
            return -1
        journey.shoots = ceiling
    elif journey.shoots < wanted / (1 if journey.between else 2):
        wanted = min(wanted - journey.shoots, MOST_MADE * total)
        journey.shoots += wanted
        return wanted / total
    return 0


cdef inline char* transfer_path(Route* route, const Journey* journey, char* saved,
                                bint saving) noexcept nogil:
    """Hop by hop, only one station runs, and packets are only ever added to an inbox."""
    cdef Station* station = &route.stations[journey.at]
    cdef Py_ssize_t k
    if not route.by_hop:
        for k in range(journey.last + 1):
            saved = transfer_station(&route.stations[k], saved, saving)
            saved = transfer_box(&route.stations[k].inbox, saved, saving)
    elif not journey.between:
        saved = transfer_station(station, saved, saving)
        saved = transfer(saved, &station.inbox.head, sizeof(int64_t), saving)
        if journey.at < route.hops:
            saved = transfer(saved, &station[1].inbox.stack.size, sizeof(int64_t), saving)
    return saved


cdef inline bint next_copy(Parting* parting, Journey* journey) noexcept nogil:
    """Go on with a copy; or, returning False, with the journey that made them."""
    journey[0] = parting.journey
    if not parting.copies:
        return False
    parting.copies -= 1
    journey.trunk, journey.weight = False, parting.weight
    return True


cdef inline void make_copies(Sim* sim, Route* route, Journey* journey,
                             double copies) noexcept nogil:
    """Where time or room is short, one stands for all. So floors that are far off cannot hang."""
    cdef double weight = journey.weight
    cdef int64_t k, count = <int64_t>(copies + uniform(&sim.stream)), size = sizeof(Parting)
    cdef Station* station
    cdef Parting* parting
    if route.savings < 0 or route.depth == DEEPEST:
        if not journey.trunk:
            journey.weight *= 1 + copies
            return
        weight, count = weight * count, count > 0
    if not count:
        return
    for k in range(journey.last + 1):
        station = &route.stations[k]
        size += copy_bound(station.sim) + station.serving.stack.size
        size += station.inbox.stack.size * (not route.by_hop)
    if reserve(sim, &route.forks, route.forks.size + size):
        parting = <Parting*>close_copy(&route.forks, transfer_path(
            route, journey, route.forks.data + route.forks.size + sizeof(Parting), True))
        parting.journey, parting.copies, parting.weight = journey[0], count, weight
        route.depth += 1
        route.accounts[1] += count
        next_copy(parting, journey)


cdef inline void backtrack(Sim* sim, Route* route, Journey* journey) noexcept nogil:
    cdef Parting* parting = <Parting*>(route.forks.data + top_start(&route.forks)[0])
    transfer_path(route, &parting.journey, <char*>(parting + 1), False)
    if not next_copy(parting, journey):
        drop_copy(&route.forks)
        route.depth -= 1
    route.touched = route.unweighed = 0
    spend(sim, 2 if route.by_hop else 2 + journey.last)


cdef inline void begin_journey(Sim* sim, Route* route, Journey* journey) noexcept nogil:
    cdef Py_ssize_t k
    memset(journey, 0, sizeof(Journey))
    journey.trunk, journey.weight = True, 1
    journey.last = pick(&route.lossy, &sim.stream)
    journey.phases = begin_source(route.stations, route.counts_until * route.by_hop)
    for k in range(1, journey.last + 1):
        clear(&route.stations[k].inbox)
        if not route.by_hop:
            journey.phases *= begin_station(&route.stations[k], route.loss and k == journey.last)
    route.touched = route.unweighed = 0
    route.dropped = route.growth = 0
    route.replica += 1
    spend(sim, 1 + journey.last)


cdef inline void path_cycles(Sim* sim, Route* route, int64_t cycles) noexcept nogil:
    cdef Journey journey
    cdef double copies
    cdef int64_t k, events
    for _ in range(cycles):
        begin_journey(sim, route, &journey)
        while not sim.stop:
            events = run_to_checkpoint(sim, route, &journey)
            if sim.stop:
                return
            if journey.trunk:
                route.accounts[0] += events
                route.savings = min(route.savings + route.allowance * events, route.budget)
            else:
                route.savings = max(route.savings - events, -route.budget)
            if journey.ended and journey.trunk:
                break
            copies = -1
            if not journey.ended:
                weigh(route, &journey)
                spend(sim, 1)
                copies = apply_windows(sim, route, &journey)
            if copies < 0:
                backtrack(sim, route, &journey)
            elif copies:
                make_copies(sim, route, &journey, copies)
        if sim.stop:
            return
        route.growths[0] += route.growth
        route.growths[1] += route.growth * route.growth
        close_cycle(sim.tallies, route.due - route.dropped)
    for k in range(route.hops + 1):
        settle_credit(&route.stations[k])
