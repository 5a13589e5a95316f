# How near a walker is to a long delay, or to a loss. Scores only steer.

from libc.stdint cimport int64_t

from boxes cimport Box, Packet, first_of, packet_at
from droppers cimport length_of, memory_fill
from state cimport NOBODY, STORED, Gate, Limits, Queue, Sim
from stations cimport Station
from stream cimport pq_seldom
from walkers cimport Journey, Splitting, Walker


cdef inline double head_age(const Sim* sim) noexcept nogil:
    """The least that the delay of the target's oldest job can be; in a pool, its wait so far."""
    cdef const Queue* queue = &sim.queues[sim.target]
    cdef double now = sim.state.now, departure = sim.state.departure
    if pq_seldom(sim.gates != NULL) and queue.has_head and sim.state.serving != sim.target:
        return max(departure, sim.state.wire_free, sim.gates[sim.target].opens) - queue.arrival
    if sim.state.serving == NOBODY:
        return 0
    if sim.pool.size:   # When its next job ends may be hidden.
        return (now - queue.arrival) * (not sim.state.idle) if queue.has_head else 0
    if sim.tx_ring:     # A job that came now would wait for all that is in it.
        return sim.state.wire_free - (queue.arrival if queue.has_head else now)
    if sim.state.serving == sim.target:
        return now - sim.state.job.arrival + sim.own_share * (departure - now)
    if queue.holding:
        return departure - queue.arrival + sim.own_share * sim.held[sim.target].size
    return departure - queue.arrival if queue.has_head else 0


cdef inline double hop_age(const Sim* sim) noexcept nogil:
    """About how long a job of the target's lane would take, going by what has been drawn."""
    cdef double clock = sim.state.now, unseen = 0
    cdef const Queue* queue
    cdef Py_ssize_t lane
    for lane in range(sim.size):
        queue = &sim.queues[lane]
        if queue.has_head:
            if lane == sim.target or lane < min(sim.target, sim.strict):
                clock = min(clock, queue.arrival)
            if queue.holding:
                unseen = max(unseen, sim.held[lane].size * (lane <= sim.target))
            elif sim.sized_heads and not (lane == sim.state.serving and sim.state.following):
                unseen = max(unseen, queue.size * (not sim.pool.size))
    cdef double free = sim.state.wire_free if sim.tx_ring else sim.state.departure
    if pq_seldom(sim.gates != NULL):
        free = max(free, sim.gates[sim.target].opens, sim.state.port_full - sim.port.depth)
    return free - clock + unseen


cdef inline double limited_fill(const Sim* sim, double coming) noexcept nogil:
    """The greatest of the target's fills. Those of its queue have so much more `coming`."""
    cdef Py_ssize_t lane = sim.target
    cdef const Limits* limits = &sim.limits[lane]
    cdef const Gate* gate = &sim.gates[lane]
    cdef double fill = 0, length = length_of(sim, lane) * sim.queues[lane].has_head
    if sim.queues[lane].has_head:
        fill = max(sim.used[lane] / sim.buffers[lane].capacity, gate.jobs / limits.most_jobs)
    if limits.early.weight:
        fill = max(fill, (gate.average + limits.early.pull * (length - gate.average))
                   / limits.early.aim)
    if sim.queues[lane].bounded == STORED:
        fill = max(fill, memory_fill(sim, lane, 0))
    if limits.policer.depth:
        return max(fill + coming, (gate.policer - sim.state.now) / limits.policer.depth)
    return fill + coming


cdef inline double with_buckets(const Sim* sim, const double* lifts, double score) noexcept nogil:
    """A delay or a loss may need a shaper's tokens to run out first: its own, or the port's."""
    cdef double own = max(sim.gates[sim.target].shaper - sim.state.now, 0.0)
    cdef double port = max(sim.state.port_full - sim.state.now, 0.0)
    own = min(own, sim.limits[sim.target].shaper.depth)
    return max(lifts[0] * score, lifts[1] * score + lifts[2] * own,
               lifts[3] * score + lifts[4] * min(port, sim.port.depth))


cdef inline double fill_of(const Station* station) noexcept nogil:
    """The share of the target's buffer that is likely to be taken when the server is next free."""
    cdef const Sim* sim = station.sim
    cdef const Queue* queue = &sim.queues[sim.target]
    cdef double free = sim.state.departure if sim.pool.fillings == NULL else sim.state.now
    if pq_seldom(sim.gates != NULL):
        return limited_fill(sim, station.room_rate * (free - sim.state.now)
                            * (sim.state.serving != NOBODY))
    if sim.state.serving == NOBODY or sim.state.idle:
        return 0
    if not queue.has_head:
        return station.room_rate * (free - sim.state.now)
    return (sim.used[sim.target] / sim.buffers[sim.target].capacity
            + station.room_rate * max(free - max(queue.arrival, 0.0), 0.0))


cdef inline double crowding_of(const Sim* sim) noexcept nogil:
    """From 0 to 1: how much work the present phases offer."""
    cdef double total = 0
    cdef Py_ssize_t lane
    for lane in range(sim.size):
        total += sim.lanes[lane].crowding[sim.queues[lane].phase]
    return total


cdef inline const Packet* tagged_at(const Splitting* plan, const Station* station) noexcept nogil:
    return packet_at(&station.hop.inbox, station.hop.inbox.stack.size - plan.route.width)


cdef inline double longest_in(const Splitting* plan, const Box* box) noexcept nogil:
    cdef double longest = 0
    cdef int64_t place = box.head
    while place < box.stack.size:
        longest = max(longest, packet_at(box, place).delay)
        place += plan.route.width
    return longest


cdef inline double whole_delay(const Splitting* plan, const Journey* journey,
                               Py_ssize_t end) noexcept nogil:
    """Of a job that meets, at each hop before `end`, what the latest there has met."""
    cdef const Station* station
    cdef const Packet* packet
    cdef double total = 0, service = 0
    cdef Py_ssize_t k
    for k in range(1, end):
        station = &plan.stations[k]
        if k == journey.at:
            packet = first_of(&station.hop.inbox)
            total = max(total, packet.delay) + packet.base * station.hop.gain
            total += max(hop_age(station.sim) - station.hop.least, 0.0)
        else:
            total += station.memory.delay
            service = max(service, station.memory.service)
        if station.sim.pool.size:
            total = max(total, longest_in(plan, &station.hop.serving))
    return total + service


cdef inline Py_ssize_t find_scores(const Splitting* plan, const Walker* walker,
                                   double* scores) noexcept nogil:
    """There are two. Returns the stage: twice the station, less 1 before it has begun."""
    cdef const Journey* journey = &walker.journey
    cdef const Station* station = &plan.stations[journey.at]
    cdef const Station* last = &plan.stations[walker.last]
    cdef const Packet* packet
    scores[0] = scores[1] = 0
    if plan.loss:       # The backlog; and that with the flow's jobs that are held up before it.
        if plan.route.by_hop and (station != last or journey.between):
            return 0
        scores[0] = fill_of(last)
        if last.sim.tx_ring:
            scores[0] += plan.ring_share * (last.sim.wire.tail - last.sim.wire.head)
        if pq_seldom(last.sim.gates != NULL):
            scores[0] = with_buckets(last.sim, last.lifts, scores[0])
        if plan.hops and not plan.route.by_hop:
            scores[1] = scores[0] + last.hop.flow_rate * whole_delay(plan, journey, walker.last)
        return 2 * walker.last
    if not plan.hops:
        scores[0] = head_age(station.sim)
        if pq_seldom(station.sim.gates != NULL):
            scores[0] = with_buckets(station.sim, station.lifts, scores[0])
    elif plan.route.by_hop:     # The tagged job's delay, with the backlog that it is heading for.
        scores[1] = journey.virtual
        if journey.at:
            packet = tagged_at(plan, station)
            scores[0] = packet.delay + packet.base * station.hop.gain
            if not journey.between:
                scores[0] += max(hop_age(station.sim) - station.hop.least, 0.0)
    else:
        scores[0] = whole_delay(plan, journey, plan.hops + 1)
        if journey.at:          # What the present job is sure of.
            packet = first_of(&station.hop.inbox)
            scores[1] = (packet.delay + packet.base * station.hop.gain
                         + max(station.sim.state.departure - packet.time, 0.0))
    return 2 * journey.at - journey.between
