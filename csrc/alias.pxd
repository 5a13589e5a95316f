# Walker's alias method: a draw from any finite law with one uniform and no search.

from stream cimport Stream, uniform


cdef struct Slot:
    double keep     # the chance that the slot stands for itself
    double other    # the outcome that it stands for otherwise; a double, to share one array


cdef struct Alias:
    Py_ssize_t size
    const Slot* slots


cdef inline Py_ssize_t pick_at(const Alias* alias, double variate) noexcept nogil:
    cdef double point = variate * alias.size
    cdef Py_ssize_t slot = <Py_ssize_t>point
    cdef Py_ssize_t other = <Py_ssize_t>alias.slots[slot].other
    # A mask, because a branch here would be mispredicted.
    return slot ^ ((slot ^ other) & -<Py_ssize_t>(point - slot >= alias.slots[slot].keep))


cdef inline Py_ssize_t pick(const Alias* alias, Stream* stream) noexcept nogil:
    return pick_at(alias, uniform(stream)) if alias.size > 1 else 0


cdef inline void build_slots(Slot* slots, Py_ssize_t size, Py_ssize_t* stack) noexcept nogil:
    """Pair the slots. On entry `keep` holds each probability times `size`."""
    cdef Py_ssize_t i, small, large, likeliest = 0, smalls = 0, larges = size
    for i in range(size):
        if slots[i].keep > slots[likeliest].keep:
            likeliest = i
        if slots[i].keep < 1:
            stack[smalls] = i
            smalls += 1
        else:
            larges -= 1
            stack[larges] = i
    for i in range(size):
        slots[i].other = likeliest      # takes what rounding leaves unpaired
    while smalls > 0 and larges < size:
        small = stack[smalls - 1]
        large = stack[larges]
        slots[small].other = large
        slots[large].keep -= 1 - slots[small].keep
        if slots[large].keep < 1:
            stack[smalls - 1] = large
            larges += 1
        else:
            smalls -= 1
