# The stores that can grow: rings of records, and stacks of bytes. Both double, so a run allocates a
# few times in all, and both are bounded.

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc, realloc


cdef struct Record:
    # A job that waits behind its lane's head, as (arrival, size); or a pause of the weighted group,
    # as (its end, the total of all pauses by then).
    double time
    double amount


cdef struct Ring:
    Record* records     # record n is at records[n & mask]
    int64_t mask
    int64_t head        # the ring holds the records from head to tail - 1
    int64_t tail


cdef struct Stack:
    char* data
    int64_t size
    int64_t capacity


cdef inline Record* ring_at(const Ring* ring, int64_t number) noexcept nogil:
    return &ring.records[number & ring.mask]


cdef inline bint grow_ring(Ring* ring) noexcept nogil:
    cdef int64_t n, mask = 2 * ring.mask + 1
    cdef Record* records = <Record*>malloc((mask + 1) * sizeof(Record))
    if records == NULL:
        return False
    for n in range(ring.head, ring.tail):
        records[n & mask] = ring_at(ring, n)[0]
    free(ring.records)
    ring.records = records
    ring.mask = mask
    return True


cdef inline bint grow_stack(Stack* stack, int64_t size) noexcept nogil:
    cdef char* data = <char*>realloc(stack.data, 2 * size)
    if data == NULL:
        return False
    stack.data = data
    stack.capacity = 2 * size
    return True
