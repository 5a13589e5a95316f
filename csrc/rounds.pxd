# Deficit round robin. Weighted round robin is the same with every job costing 1.

from libc.math cimport INFINITY, ceil
from libc.stdint cimport uint16_t, uint64_t

from sampler cimport draw
from state cimport COUNTED, MOST_LANES, NOBODY, Charge, Queue, Sim
from stream cimport pq_seldom


cdef extern from *:
    # Three 1000-byte jobs fit a 3000-byte quantum, however their times were rounded.
    const double SLACK "1e-10"


cdef inline Py_ssize_t in_round(const Sim* sim, uint64_t place) noexcept nogil:
    return sim.state.round[place % MOST_LANES]


cdef inline void go_to_end(Sim* sim, Py_ssize_t lane) noexcept nogil:
    cdef uint64_t end = sim.state.round_end
    sim.state.round[end % MOST_LANES] = <uint16_t>lane
    sim.state.round_end = end + 1


cdef inline double charge_by_size(Sim* sim, Py_ssize_t lane, double time) noexcept nogil:
    cdef Charge* charge = &sim.charges[lane]
    cdef double score, size = time - charge.overhead
    if sim.feed.current and lane == sim.target:
        size = sim.feed.current_bare if sim.feed.lane == NOBODY else size
    elif charge.unpadded != NULL and time <= charge.padded:
        size = draw(charge.unpadded, &sim.stream, &score)
    return max(size + charge.offset, 0.0)


cdef inline void price_head(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane has a new head job."""
    cdef Queue* queue = &sim.queues[lane]
    queue.charge = 1 if sim.discipline == COUNTED else queue.size
    if pq_seldom(sim.charges != NULL):
        queue.charge = charge_by_size(sim, lane, queue.size)


cdef inline void join_round(Sim* sim, Py_ssize_t lane) noexcept nogil:
    price_head(sim, lane)
    sim.queues[lane].credit = sim.lanes[lane].share
    go_to_end(sim, lane)


cdef inline void leave_round(Sim* sim) noexcept nogil:
    """The first lane has started its last waiting job."""
    sim.state.round_first += 1


cdef inline double cost(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    return sim.queues[lane].charge


cdef inline void skip_rounds(Sim* sim) noexcept nogil:
    """Grant at once the whole rounds in which no lane could send."""
    cdef double rounds = INFINITY
    cdef uint64_t place
    cdef Py_ssize_t lane
    for place in range(sim.state.round_first, sim.state.round_end):
        lane = in_round(sim, place)
        rounds = min(rounds, ceil((cost(sim, lane) * (1 - SLACK / 2) - sim.queues[lane].credit)
                                  / sim.lanes[lane].share))
    if rounds > 0:
        for place in range(sim.state.round_first, sim.state.round_end):
            lane = in_round(sim, place)
            sim.queues[lane].credit += rounds * sim.lanes[lane].share


cdef inline Py_ssize_t next_in_round(Sim* sim) noexcept nogil:
    cdef uint64_t turns = 0
    cdef Py_ssize_t lane
    cdef Queue* queue
    cdef double due
    while True:
        lane = in_round(sim, sim.state.round_first)
        queue = &sim.queues[lane]
        due = cost(sim, lane)
        if due * (1 - SLACK) <= queue.credit:
            queue.credit -= due
            return lane
        queue.credit += sim.lanes[lane].share
        sim.state.round_first += 1
        go_to_end(sim, lane)
        turns += 1
        if turns == 3 * (sim.state.round_end - sim.state.round_first):
            skip_rounds(sim)
            turns = 0
