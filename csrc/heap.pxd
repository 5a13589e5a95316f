# The event calendar: a binary min-heap on (time, source). Each source has at most one entry, so
# the order is total and the storage is fixed. The top of an empty heap is at time infinity.

from libc.math cimport INFINITY


cdef struct Event:
    double time
    Py_ssize_t source


cdef struct Heap:
    Event* events
    Py_ssize_t size


cdef inline bint earlier(Event a, Event b) noexcept nogil:
    return a.time < b.time or (a.time == b.time and a.source < b.source)


cdef inline void heap_clear(Heap* heap) noexcept nogil:
    heap.size = 0
    heap.events[0].time = INFINITY


cdef inline void heap_push(Heap* heap, double time, Py_ssize_t source) noexcept nogil:
    cdef Event event = Event(time, source)
    cdef Py_ssize_t hole = heap.size
    heap.size += 1
    while hole > 0 and earlier(event, heap.events[(hole - 1) >> 1]):
        heap.events[hole] = heap.events[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap.events[hole] = event


cdef inline void heap_replace(Heap* heap, double time, Py_ssize_t source) noexcept nogil:
    """Drop the top and add an event, in one pass."""
    cdef Event event = Event(time, source)
    cdef Py_ssize_t hole = 0, child = 1
    while child < heap.size:
        if child + 1 < heap.size and earlier(heap.events[child + 1], heap.events[child]):
            child += 1
        if not earlier(heap.events[child], event):
            break
        heap.events[hole] = heap.events[child]
        hole = child
        child = 2 * hole + 1
    heap.events[hole] = event


cdef inline void heap_pop(Heap* heap) noexcept nogil:
    heap.size -= 1
    if heap.size == 0:
        heap_clear(heap)
    else:
        heap_replace(heap, heap.events[heap.size].time, heap.events[heap.size].source)


cdef inline void heap_shift(Heap* heap, double elapsed) noexcept nogil:
    """Move the origin of time forward."""
    cdef Py_ssize_t i
    for i in range(heap.size):
        heap.events[i].time -= elapsed
