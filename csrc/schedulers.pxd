# Which lane is served next. The loop calls `admit` after queueing a job of the weighted group,
# and `choose` when the server is free and some job waits.

from libc.math cimport INFINITY, ceil
from libc.stdint cimport uint64_t

from state cimport COUNTED, FAIR, NOBODY, Lane, Sim
from storage cimport Job


cdef extern from "intrinsics.h" nogil:
    int pq_lowest_bit(uint64_t word)


cdef extern from *:
    # Three 1000-byte jobs fit a 3000-byte quantum, however their times were rounded.
    const double SLACK "1e-10"


cdef inline Job* head_job(Sim* sim, Py_ssize_t lane) noexcept nogil:
    return &sim.rings[lane].jobs[sim.lanes[lane].head & sim.rings[lane].mask]


cdef inline Py_ssize_t highest_waiting(Sim* sim) noexcept nogil:
    cdef Py_ssize_t word = 0
    while sim.state.occupied[word] == 0:
        word += 1
    return 64 * word + pq_lowest_bit(sim.state.occupied[word])


# Deficit round robin, as in Linux. Weighted round robin is the same with every job costing 1.

cdef inline void join_round(Sim* sim, int lane) noexcept nogil:
    sim.lanes[lane].next = NOBODY
    if sim.state.round_first == NOBODY:
        sim.state.round_first = lane
    else:
        sim.lanes[sim.state.round_last].next = lane
    sim.state.round_last = lane


cdef inline double cost(Sim* sim, int lane) noexcept nogil:
    return 1 if sim.discipline == COUNTED else head_job(sim, lane).size


cdef inline void skip_rounds(Sim* sim) noexcept nogil:
    """Grant at once the whole rounds in which no lane could send."""
    cdef double rounds = INFINITY
    cdef int lane = sim.state.round_first
    while lane != NOBODY:
        rounds = min(rounds, ceil((cost(sim, lane) * (1 - SLACK / 2) - sim.lanes[lane].deficit)
                                  / sim.classes[lane].share))
        lane = sim.lanes[lane].next
    lane = sim.state.round_first
    while lane != NOBODY and rounds > 0:
        sim.lanes[lane].deficit += rounds * sim.classes[lane].share
        lane = sim.lanes[lane].next


cdef inline int next_in_round(Sim* sim) noexcept nogil:
    cdef int index, last = sim.state.round_last, rounds = 0
    cdef Lane* lane
    while True:
        index = sim.state.round_first
        lane = &sim.lanes[index]
        if cost(sim, index) <= lane.deficit + SLACK * cost(sim, index):
            lane.deficit -= cost(sim, index)
            if lane.tail - lane.head == 1:
                sim.state.round_first = lane.next
            return index
        lane.deficit += sim.classes[index].share
        sim.state.round_first = lane.next
        join_round(sim, index)
        rounds += index == last
        if rounds == 3:
            skip_rounds(sim)
            rounds = 0


# Weighted fair queueing. The fluid system receives the service that the group receives.

cdef inline void update_fluid(Sim* sim) noexcept nogil:
    """Bring virtual time up to now, through each moment at which a lane's fluid runs out."""
    cdef double owed = 0, weight, nearest, needed, work
    cdef Py_ssize_t lane
    if sim.state.serving >= sim.strict:
        owed = sim.state.departure - sim.state.now
    work = sim.state.group_work - owed
    sim.state.group_work = owed
    while work > 0:
        weight = 0
        nearest = INFINITY
        for lane in range(sim.strict, sim.size):
            if sim.lanes[lane].finish > sim.state.virtual_time:
                weight += sim.classes[lane].share
                nearest = min(nearest, sim.lanes[lane].finish)
        if weight == 0:
            return
        needed = (nearest - sim.state.virtual_time) * weight
        if needed > work:
            sim.state.virtual_time += work / weight
            return
        sim.state.virtual_time = nearest
        work -= needed


cdef inline Py_ssize_t earliest_finish(Sim* sim) noexcept nogil:
    cdef Py_ssize_t lane, best = NOBODY
    for lane in range(sim.strict, sim.size):
        if sim.lanes[lane].head != sim.lanes[lane].tail and (
                best == NOBODY or head_job(sim, lane).finish < head_job(sim, best).finish):
            best = lane
    sim.state.group_work += head_job(sim, best).size
    return best


cdef inline void reset_group(Sim* sim) noexcept nogil:
    """The system is empty."""
    cdef Py_ssize_t lane
    sim.state.round_first = NOBODY
    if sim.discipline == FAIR:
        sim.state.virtual_time = sim.state.group_work = 0
        for lane in range(sim.strict, sim.size):
            sim.lanes[lane].finish = 0


cdef inline void admit(Sim* sim, Py_ssize_t index, Job* job) noexcept nogil:
    cdef Lane* lane = &sim.lanes[index]
    if sim.discipline == FAIR:
        update_fluid(sim)
        lane.finish = (max(lane.finish, sim.state.virtual_time)
                       + job.size / sim.classes[index].share)
        job.finish = lane.finish
    elif lane.tail - lane.head == 1:
        lane.deficit = sim.classes[index].share
        join_round(sim, <int>index)


cdef inline Py_ssize_t choose(Sim* sim) noexcept nogil:
    cdef Py_ssize_t lane = highest_waiting(sim)
    if lane < sim.strict:
        return lane
    return earliest_finish(sim) if sim.discipline == FAIR else next_in_round(sim)
