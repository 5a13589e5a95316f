# A stack of saved copies of the system, each with a note of the driver's own.

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from state cimport FAIR, PREEMPTIVE, Job, Queue, Sim, State, reserve
from storage cimport Record, Stack, ring_at


cdef struct Label:      # at the top of each copy
    int64_t start       # of the copy in the stack
    int64_t pauses


cdef inline Label* top_label(const Stack* stack) noexcept nogil:
    return <Label*>(stack.data + stack.size) - 1


cdef inline char* transfer(char* saved, void* live, size_t size, bint saving) noexcept nogil:
    memcpy(saved if saving else <char*>live, <char*>live if saving else saved, size)
    return saved + size


cdef inline char* transfer_system(Sim* sim, char* saved, bint saving) noexcept nogil:
    """Copy all but the pauses, one way or the other. Returns the place after them."""
    cdef size_t keys = 2 * sim.calendar.leaves * sizeof(sim.calendar.keys[0])
    saved = transfer(saved, &sim.state, sizeof(State), saving)
    saved = transfer(saved, sim.queues, sim.size * sizeof(Queue), saving)
    saved = transfer(saved, sim.calendar.keys, keys, saving)
    if sim.discipline == PREEMPTIVE:
        saved = transfer(saved, sim.held, sim.size * sizeof(Job), saving)
    if sim.discipline == FAIR:
        saved = transfer(saved, sim.untagged.keys, keys, saving)
        saved = transfer(saved, sim.tagged.keys, keys, saving)
        saved = transfer(saved, sim.fluid.keys, keys, saving)
    return saved


cdef inline void* push_copy(Sim* sim, Stack* stack, Py_ssize_t note_size) noexcept nogil:
    """Save the system. Returns the place for the note, or NULL if the chunk must end."""
    cdef Label label = Label(stack.size, sim.pauses.tail - sim.pauses.head)
    cdef int64_t i, most = note_size + sizeof(Sim) + label.pauses * sizeof(Record)
    if not reserve(sim, stack, stack.size + most):
        return NULL
    cdef Record* pauses = <Record*>transfer_system(sim, stack.data + stack.size + note_size, True)
    for i in range(label.pauses):
        pauses[i] = ring_at(&sim.pauses, sim.pauses.head + i)[0]
    stack.size = <char*>(pauses + label.pauses) + sizeof(Label) - stack.data
    top_label(stack)[0] = label
    return stack.data + label.start


cdef inline void* restore_copy(Sim* sim, const Stack* stack, Py_ssize_t note_size) noexcept nogil:
    """Put the system back as the top copy has it, and return that copy's note."""
    cdef const Label* label = top_label(stack)
    cdef char* pauses = transfer_system(sim, stack.data + label.start + note_size, False)
    # The ring never shrinks, so they fit.
    memcpy(sim.pauses.records, pauses, label.pauses * sizeof(Record))
    sim.pauses.head, sim.pauses.tail = 0, label.pauses
    return stack.data + label.start


cdef inline void drop_copy(Stack* stack) noexcept nogil:
    stack.size = top_label(stack).start
