# The two stores that grow: the rings of waiting jobs, and the trace. Both double, so a run
# allocates a few times in all, and both are bounded.

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc, realloc


cdef struct Job:
    double arrival
    double size     # the service still owed; negative until drawn
    double finish   # WFQ's virtual finish time
    int64_t id      # the place of its arrival in the trace, when tracing


cdef struct Ring:
    Job* jobs       # job n of the class is at jobs[n & mask]
    int64_t mask
    int64_t keep    # jobs from here on outlive their service, as a branch will be rolled back


cdef enum EntryKind:
    ARRIVED = 0
    STARTED = 1
    RESUMED = 2     # after a preemption
    JUMPED = 3      # a modulated class changed phase
    SWITCHED = 4    # sampling went back to the true laws


cdef struct Entry:
    double time
    double size
    double score    # of the size, if it is known by now
    int64_t job     # the job's id; for JUMPED, the phase left
    short kind
    short lane
    int phase


cdef struct Trace:
    Entry* entries
    int64_t size
    int64_t capacity


cdef inline bint grow_ring(Ring* ring, int64_t first, int64_t end) noexcept nogil:
    cdef int64_t n, mask = 2 * ring.mask + 1
    cdef Job* jobs = <Job*>malloc((mask + 1) * sizeof(Job))
    if jobs == NULL:
        return False
    for n in range(first, end):
        jobs[n & mask] = ring.jobs[n & ring.mask]
    free(ring.jobs)
    ring.jobs = jobs
    ring.mask = mask
    return True


cdef inline bint grow_trace(Trace* trace) noexcept nogil:
    cdef Entry* entries = <Entry*>realloc(trace.entries, 2 * trace.capacity * sizeof(Entry))
    if entries == NULL:
        return False
    trace.entries = entries
    trace.capacity *= 2
    return True
