# The stations of a path: the flow's source, and then its hops. Each is a system of its own, with
# its own clock, which runs only as far as the flow's jobs that it has been given.

from libc.math cimport INFINITY, exp, fmod
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from arrivals cimport draw_successor
from buffers cimport admit, pass_changes
from copies cimport transfer, transfer_all
from heap cimport heap_set
from replicas cimport Replicas, open_replica
from state cimport (MOST_TILTS, NOBODY, UNDECIDED, Fed, Feed, Queue, Regime, Sim, Ticks, append,
                    reserve)
from storage cimport Stack
from ticks cimport Clumps
from weighing cimport weigh_lane


cdef extern from *:
    # Each hop's clock is faster by this factor. Jobs that leave one link back to back then reach
    # the next just after its departures, as the rule for ties has it, however times are rounded.
    const double DILATION "(1 + 1e-7)"


cdef struct Packet:     # a job of the flow
    double time         # at which it reaches the next hop
    double base         # its bare time on the slowest link, if it keeps its size
    double delay        # so far, beyond the least possible
    double counts       # 1 if it is to be tallied, or in the first half of the span -1; else 0
    # When delays are explained, its wait and its service at each hop follow.


cdef struct Box:        # packets in order of time
    Stack stack
    int64_t head        # in bytes


cdef struct Memory:     # the part of a station that a copy needs, beside its system
    double chances[MOST_TILTS]  # that a shoot with this history follows each regime
    double delay        # of the flow's latest job, beyond the least possible
    double service      # and what of its service that leaves out, but later jobs wait for
    double boost        # the density of shoots that its phases call for


cdef struct Station:
    Sim* sim
    Replicas replicas
    Memory memory
    Box inbox
    Box serving         # at a pool: the packets that a later one may still overtake
    const Regime* regimes[MOST_TILTS]
    Py_ssize_t tilts
    # By regime: the chance that a shoot takes it up at a checkpoint, and that it keeps to it.
    const double* onsets
    const double* keeps
    int64_t stride      # events between checkpoints; 0 if a copy could show nothing new
    int64_t until       # the count of events at which the next is due
    bint restored       # its clocks that have no memory are to be drawn afresh
    double lead         # with a tagged job: it is steered for so long before that arrives
    double scale        # a packet's bare time here, over its base
    double gain         # what a packet's base is sure to add to the score, from here on
    double least        # the shortest service of the flow; 0 for a wait
    double room_rate    # the shares of the buffer that the lane, and the flow alone, bring
    double flow_rate    # in a unit of time
    double credit       # the weight above the level since its phases were drawn
    double density      # of those phases


cdef inline bint is_empty(const Box* box) noexcept nogil:
    return box.head == box.stack.size


cdef inline Packet* first_of(const Box* box) noexcept nogil:
    return <Packet*>(box.stack.data + box.head)


cdef inline Packet* packet_at(const Box* box, int64_t place) noexcept nogil:
    return <Packet*>(box.stack.data + place)


cdef inline void put_last(Sim* sim, Box* box, const Packet* packet, int64_t width) noexcept nogil:
    if box.stack.size + width <= box.stack.capacity or reserve(sim, &box.stack,
                                                               box.stack.size + width):
        memcpy(box.stack.data + box.stack.size, packet, width)
        box.stack.size += width


cdef inline void put_in_order(Sim* sim, Box* box, const Packet* packet,
                              int64_t width) noexcept nogil:
    cdef int64_t place
    if 2 * box.head > box.stack.size:
        box.stack.size -= box.head
        memmove(box.stack.data, box.stack.data + box.head, box.stack.size)
        box.head = 0
    place = box.stack.size
    if reserve(sim, &box.stack, place + width):
        while place > box.head and packet_at(box, place - width).time > packet.time:
            place -= width
        memmove(box.stack.data + place + width, box.stack.data + place, box.stack.size - place)
        memcpy(box.stack.data + place, packet, width)
        box.stack.size += width


cdef inline void clear(Box* box) noexcept nogil:
    box.head = box.stack.size = 0


cdef inline char* transfer_box(Box* box, char* saved, bint saving) noexcept nogil:
    """A box never shrinks, so its packets fit."""
    cdef int64_t size = box.stack.size - box.head
    saved = transfer(saved, &size, sizeof(size), saving)
    if not saving:
        box.head, box.stack.size = 0, size
    return transfer(saved, first_of(box), size, saving) if size else saved


cdef inline char* transfer_station(Station* station, char* saved, bint saving) noexcept nogil:
    """All but its inbox."""
    saved = transfer_all(station.sim, saved, saving)
    saved = transfer(saved, &station.sim.feed, sizeof(Feed), saving)
    saved = transfer(saved, &station.memory, sizeof(Memory), saving)
    if not saving:      # A shoot ends without being weighed.
        station.restored = True
        memset(station.sim.log_ratios, 0, sizeof(station.sim.log_ratios))
    return transfer_box(&station.serving, saved, saving)


cdef inline void settle_credit(Station* station) noexcept nogil:
    cdef Clumps* clumps = &station.replicas.clumps
    cdef Py_ssize_t kind
    if station.credit:
        for kind in range(clumps.kinds):
            clumps.credits[kind] += station.credit * clumps.parts[kind] / station.density
        station.credit = 0


cdef inline double begin_station(Station* station, bint eager) noexcept nogil:
    """Empty it, and draw its phases. Returns their density over the true one."""
    cdef Sim* sim = station.sim
    settle_credit(station)
    open_replica(sim, &station.replicas)
    sim.feed.time, sim.feed.own_end = INFINITY, sim.queues[sim.target].phase_end
    sim.feed.starved, sim.feed.current, sim.feed.eager = True, False, eager
    sim.feed.outcome, sim.feed.given = UNDECIDED, False
    memset(&station.memory, 0, sizeof(Memory))
    clear(&station.serving)
    station.restored, station.density = False, station.replicas.density
    return station.density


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
    return source.density


cdef inline void feed(Station* hop, const Packet* packet) noexcept nogil:
    cdef Sim* sim = hop.sim
    cdef Queue* queue = &sim.queues[sim.target]
    sim.feed.time, sim.feed.bare, sim.feed.starved = packet.time, packet.base * hop.scale, False
    sim.feed.given, queue.phase_end = True, min(sim.feed.own_end, packet.time)
    if not queue.has_head and packet.time < queue.arrival:
        queue.arrival = packet.time
        heap_set(&sim.calendar, sim.target, packet.time)


cdef inline bint draw_up_to_now(Sim* sim, int64_t until) noexcept nogil:
    """As `catch_up` does. Returns False if it stopped at the flow's job, or at `until` events.

    Among the jobs ahead, the flow's have a negative amount.
    """
    cdef Queue* queue = &sim.queues[sim.target]
    cdef double amount, size = queue.size
    if not queue.has_head or (sim.hands_on and sim.state.departure == sim.state.now):
        return True
    while draw_successor(<Fed*>NULL, sim, sim.target):
        if admit(<Fed*>NULL, sim, sim.target, False):
            amount = queue.size
            if sim.feed.current:
                amount = -(sim.feed.current_bare if sim.feed.lane == NOBODY else amount)
            append(sim, sim.loss.ahead, queue.arrival, amount)
        queue.size = size
        sim.events += 1
        if sim.feed.starved or sim.events >= until or sim.stop:
            return False
    pass_changes(sim, sim.target, sim.state.now)
    queue.arrival = sim.state.now
    return not sim.stop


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
    return (sim.state.wire_free if sim.tx_ring else sim.state.departure) - clock + unseen


cdef inline double hop_fill(const Station* hop) noexcept nogil:
    """The share of the target's buffer that is likely to be taken when the server is next free."""
    cdef const Sim* sim = hop.sim
    cdef const Queue* queue = &sim.queues[sim.target]
    if not queue.has_head:
        return hop.room_rate * (sim.state.departure - sim.state.now)
    return (sim.used[sim.target] / sim.buffers[sim.target].capacity
            + hop.room_rate * max(sim.state.departure - max(queue.arrival, 0.0), 0.0))


cdef inline double weigh_station(Station* station) noexcept nogil:
    """The shoots' density of what it has drawn since it was last weighed, over the true one."""
    cdef Sim* sim = station.sim
    cdef double* chances = station.memory.chances
    cdef double total = 1, boost = 0
    cdef Py_ssize_t i
    for i in range(sim.size):
        weigh_lane(sim, i, min(sim.queues[i].arrival, sim.state.now), sim.log_ratios)
        boost = max(boost, sim.lanes[i].log_boost[sim.queues[i].phase])
    station.memory.boost = exp(boost) if boost else 0
    for i in range(station.tilts):
        total -= chances[i]
    total = max(total, 0.0)
    for i in range(station.tilts):
        chances[i] *= exp(min(sim.log_ratios[i], 300.0))
        total += chances[i]
    for i in range(station.tilts):
        chances[i] /= total
    memset(sim.log_ratios, 0, sizeof(sim.log_ratios))
    return total


cdef inline void mix_regimes(Station* station, double persistence) noexcept nogil:
    """At a checkpoint, some shoots go back to the true laws, and some take up a regime."""
    cdef double* chances = station.memory.chances
    cdef double untilted = 1
    cdef Py_ssize_t i
    for i in range(station.tilts):
        chances[i] *= station.keeps[i] * persistence
        untilted -= chances[i]
    for i in range(station.tilts):
        chances[i] += untilted * station.onsets[i]


cdef inline void start_steering(Station* station) noexcept nogil:
    """What it has drawn so far followed the true laws in every copy."""
    weigh_station(station)
    mix_regimes(station, 0)
