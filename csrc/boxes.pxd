# The jobs of a path's flow, and the boxes that hold them in order of time between two hops.

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from copies cimport transfer
from state cimport Sim, reserve
from storage cimport Stack


cdef struct Packet:     # a job of the flow
    double time         # at which it reaches the next hop
    double base         # its bare time on the slowest link, if it keeps its size
    double delay        # so far, beyond the least possible
    double counts       # 1 if it is to be tallied, or in the first half of the span -1; else 0
    # When delays are explained, its wait and its service at each hop follow.


cdef struct Box:
    Stack stack
    int64_t head        # in bytes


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
