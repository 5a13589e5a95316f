# Weighted fair queueing. The fluid system receives the service that the group receives.
#
# It is never run past the finish time of a job that still waits: whatever arrives later finishes
# later, so that job goes next in any case. That is why it too needs only each lane's head job.
# It can lag by one job's size, and needs the strict services of that stretch to place arrivals.
#
# In a pool it receives a job's whole size when that job starts. `paused` is then the group's clock
# itself, `pauses` has its readings just before each start, and `paused_before` is the time of the
# last that was dropped.

from libc.stdint cimport int64_t

from gates cimport eligible_from
from heap cimport heap_drop, heap_holds, heap_is_empty, heap_set, heap_top
from state cimport Queue, Sim, append
from storage cimport Record, Ring, ring_at
from stream cimport pq_seldom


cdef inline void pause_group(Sim* sim, double start, double size) noexcept nogil:
    """A strict job starts."""
    cdef Ring* pauses = sim.pauses
    sim.state.paused += size
    if pauses.tail > pauses.head and ring_at(pauses, pauses.tail - 1).time == start:
        pauses.tail -= 1
    append(sim, pauses, start + size, sim.state.paused)


cdef inline void grant_group(Sim* sim, double start, double size) noexcept nogil:
    """A job of the group starts in a pool."""
    append(sim, sim.pauses, start, sim.state.paused)
    sim.state.paused += size


cdef inline double granted_by(const Sim* sim, double time) noexcept nogil:
    """A pool's `group_clock`. What starts at that very time does not count."""
    cdef const Ring* grants = sim.pauses
    cdef int64_t middle, low = grants.head, high = grants.tail
    if time <= sim.state.paused_before:
        return 0
    while low < high:
        middle = (low + high) // 2
        if ring_at(grants, middle).time < time:
            low = middle + 1
        else:
            high = middle
    return ring_at(grants, low).amount if low < grants.tail else sim.state.paused


cdef inline double group_clock(const Sim* sim, double time) noexcept nogil:
    """The group's clock at `time`; or, for a time that the fluid system has passed, no later."""
    cdef const Ring* pauses = sim.pauses
    cdef const Record* pause
    cdef int64_t middle, low = pauses.head, high = pauses.tail
    if pq_seldom(sim.pool.size):
        return granted_by(sim, time)
    if low == high or time >= ring_at(pauses, high - 1).time:
        return time - sim.state.paused
    while low < high:
        middle = (low + high) // 2
        if ring_at(pauses, middle).time <= time:
            low = middle + 1
        else:
            high = middle
    pause = ring_at(pauses, low)
    return min(pause.time - pause.amount, time - (
        ring_at(pauses, low - 1).amount if low > pauses.head else sim.state.paused_before))


cdef inline void run_dry(Sim* sim, Py_ssize_t lane) noexcept nogil:
    cdef double share = sim.lanes[lane].share
    heap_drop(&sim.fluid, lane)
    sim.state.fluid_weight -= share
    if heap_is_empty(&sim.fluid):
        sim.state.fluid_weight = sim.state.virtual_time = 0
    elif sim.state.fluid_weight < 1e-6 * share:     # rounding may be all that is left
        sim.state.fluid_weight = 0
        for lane in range(sim.strict, sim.size):
            sim.state.fluid_weight += sim.lanes[lane].share * heap_holds(&sim.fluid, lane)


cdef inline bint flow_until(Sim* sim, double time) noexcept nogil:
    """Run the fluid system to `time` on the group's clock. False if a waiting job stops it."""
    cdef double needed, work = time - sim.state.fluid_time
    cdef Py_ssize_t lane
    if work <= 0:
        return True
    while not heap_is_empty(&sim.fluid):
        lane = heap_top(&sim.fluid)
        needed = (sim.queues[lane].credit - sim.state.virtual_time) * sim.state.fluid_weight
        if needed > work:
            sim.state.virtual_time += work / sim.state.fluid_weight
            break
        sim.state.virtual_time = sim.queues[lane].credit
        work -= needed
        if heap_holds(&sim.tagged, lane):
            sim.state.fluid_time = time - work
            return False
        run_dry(sim, lane)
    sim.state.fluid_time = time
    return True


cdef inline void tag(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The head job enters the fluid system."""
    cdef Queue* queue = &sim.queues[lane]
    cdef double share = sim.lanes[lane].share
    cdef bint flowing = heap_holds(&sim.fluid, lane)
    sim.state.fluid_weight += share * (not flowing)
    queue.credit = max(queue.credit * flowing, sim.state.virtual_time) + queue.size / share
    heap_set(&sim.fluid, lane, queue.credit)
    heap_set(&sim.tagged, lane, queue.credit)


cdef inline void admit_fairly(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane has a new head job."""
    cdef double entry = group_clock(sim, eligible_from(sim, lane))
    if entry <= sim.state.fluid_time or (heap_is_empty(&sim.untagged) and flow_until(sim, entry)):
        tag(sim, lane)
    else:
        sim.queues[lane].entry = entry
        heap_set(&sim.untagged, lane, entry)


cdef inline void forget_grants(Sim* sim) noexcept nogil:
    cdef Ring* grants = sim.pauses
    if heap_is_empty(&sim.untagged):
        flow_until(sim, sim.state.paused)
    while grants.head < grants.tail and ring_at(grants, grants.head).amount <= sim.state.fluid_time:
        sim.state.paused_before = ring_at(grants, grants.head).time
        grants.head += 1


cdef inline void forget_pauses(Sim* sim) noexcept nogil:
    cdef Ring* pauses = sim.pauses
    cdef const Record* pause
    if pq_seldom(sim.pool.size):
        forget_grants(sim)
        return
    if heap_is_empty(&sim.untagged):
        flow_until(sim, sim.state.now - sim.state.paused)
    while pauses.head < pauses.tail:
        pause = ring_at(pauses, pauses.head)
        if pause.time - pause.amount > sim.state.fluid_time:
            return
        sim.state.paused_before = pause.amount
        pauses.head += 1


cdef inline Py_ssize_t earliest_finish(Sim* sim) noexcept nogil:
    cdef Py_ssize_t lane
    while not heap_is_empty(&sim.untagged):
        lane = heap_top(&sim.untagged)
        if not flow_until(sim, sim.queues[lane].entry):
            break
        heap_drop(&sim.untagged, lane)
        tag(sim, lane)
    if sim.pauses.head < sim.pauses.tail:
        forget_pauses(sim)
    lane = heap_top(&sim.tagged)
    heap_drop(&sim.tagged, lane)
    return lane


cdef inline void empty_fluid(Sim* sim) noexcept nogil:
    """The real system is empty, so the fluid one is too."""
    while not heap_is_empty(&sim.fluid):
        heap_drop(&sim.fluid, heap_top(&sim.fluid))
    sim.state.virtual_time = sim.state.fluid_weight = sim.state.fluid_time = 0
    sim.state.paused = sim.state.paused_before = 0
    sim.pauses.head = sim.pauses.tail
