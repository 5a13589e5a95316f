# The typed heap: a min-heap of times with one fixed leaf for each source, in which every inner node
# holds the earlier of its two children. A change climbs a fixed number of levels without a branch.
#
# A key is a time's bits, which order as the times do, with the source in place of the lowest eight.
# So times that agree to 44 bits are ties, and go to the lower source. No time may be negative.
# A pool's completions have a heap of the same kind, with twelve bits for the server.

from libc.stdint cimport uint64_t


cdef extern from "intrinsics.h" nogil:
    uint64_t pq_as_bits(double x)


cdef extern from *:
    const uint64_t SOURCE_BITS "0xFFULL"
    const uint64_t SERVER_BITS "0xFFFULL"
    const uint64_t ABSENT "0xFFFFFFFFFFFFFFFFULL"


cdef struct Heap:
    size_t leaves       # 2, 8, 32 or 256
    uint64_t keys[512]  # the top is keys[1], and source i is keys[leaves + i]


cdef struct Completions:
    size_t leaves       # a power of two
    uint64_t* keys


cdef inline uint64_t time_key(double time) noexcept nogil:
    """Above the keys of all earlier times, and not above those of ties."""
    return pq_as_bits(time) & ~SOURCE_BITS


cdef inline void heap_open(Heap* heap, Py_ssize_t sources) noexcept nogil:
    cdef size_t node
    heap.leaves = 2 if sources <= 2 else 8 if sources <= 8 else 32 if sources <= 32 else 256
    for node in range(2 * heap.leaves):
        heap.keys[node] = ABSENT


cdef inline uint64_t climb(Heap* heap, size_t node, uint64_t key) noexcept nogil:
    """Set the parent of a node that holds `key`, and return the parent's key."""
    key = min(key, heap.keys[node ^ 1])
    heap.keys[node >> 1] = key
    return key


cdef inline void set_key(Heap* heap, Py_ssize_t source, uint64_t key) noexcept nogil:
    cdef size_t node = heap.leaves + source
    cdef size_t leaves = heap.leaves
    heap.keys[node] = key
    # Unrolled for the usual depths, as the loop would cost more than its body.
    key = climb(heap, node, key)
    if leaves > 2:
        key = climb(heap, node >> 2, climb(heap, node >> 1, key))
        if leaves > 8:
            key = climb(heap, node >> 4, climb(heap, node >> 3, key))
            if leaves > 32:
                climb(heap, node >> 7, climb(heap, node >> 6, climb(heap, node >> 5, key)))


cdef inline void heap_set(Heap* heap, Py_ssize_t source, double time) noexcept nogil:
    set_key(heap, source, time_key(time) | source)


cdef inline void heap_drop(Heap* heap, Py_ssize_t source) noexcept nogil:
    set_key(heap, source, ABSENT)


cdef inline bint heap_holds(const Heap* heap, Py_ssize_t source) noexcept nogil:
    return heap.keys[heap.leaves + source] != ABSENT


cdef inline bint heap_is_empty(const Heap* heap) noexcept nogil:
    return heap.keys[1] == ABSENT


cdef inline Py_ssize_t heap_top(const Heap* heap) noexcept nogil:
    return heap.keys[1] & SOURCE_BITS


cdef inline void heap_put(Heap* heap, Py_ssize_t source, double time) noexcept nogil:
    """Change a leaf alone. Call `heap_rebuild` after the last."""
    heap.keys[heap.leaves + source] = time_key(time) | source


cdef inline void heap_rebuild(Heap* heap) noexcept nogil:
    cdef size_t node = heap.leaves
    while node > 1:
        node -= 1
        heap.keys[node] = min(heap.keys[2 * node], heap.keys[2 * node + 1])


cdef inline uint64_t completion_key(double time, Py_ssize_t server) noexcept nogil:
    return pq_as_bits(time) & ~SERVER_BITS | server


cdef inline Py_ssize_t first_completion(const Completions* heap) noexcept nogil:
    return heap.keys[1] & SERVER_BITS


cdef inline void set_completion(Completions* heap, Py_ssize_t server, uint64_t key) noexcept nogil:
    cdef uint64_t* keys = heap.keys
    cdef size_t node = heap.leaves + server
    keys[node] = key
    while node > 1:
        key = min(key, keys[node ^ 1])
        node >>= 1
        keys[node] = key


cdef inline void rebuild_completions(Completions* heap) noexcept nogil:
    cdef size_t node = heap.leaves
    while node > 1:
        node -= 1
        heap.keys[node] = min(heap.keys[2 * node], heap.keys[2 * node + 1])
