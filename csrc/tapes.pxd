# Traces: their replay from offsets, and the clumps of those offsets that make long delays.
#
# Each copy of a trace starts at a uniform offset. In a clump, an offset is exp(theta W) times as
# likely, where W is the amount that the copy then brings in a window. The window ends at one of a
# row of times, half a window apart, and a replica is weighed against them all.

from libc.math cimport INFINITY, exp, floor
from libc.stdint cimport int64_t
from libc.string cimport memset

from pool cimport count_within
from state cimport Cursor, Sim, Tape, reserve, spend
from storage cimport Record
from stream cimport uniform


cdef enum:
    MERGED_AT_ONCE = 256


cdef struct Walk:
    # A window's end moves through the trace. The window holds the jobs from `oldest`, which is
    # negative in the loop before, to under `next`.
    double end
    int64_t oldest
    int64_t next


cdef inline double time_at(const Tape* tape, const Cursor* cursor, double offset) noexcept nogil:
    return (tape.times[cursor.index] - offset) + cursor.round * tape.period


cdef inline void move_on(const Tape* tape, Cursor* cursor) noexcept nogil:
    cursor.index += 1
    if cursor.index == tape.count:
        cursor[0] = Cursor(cursor.round + 1, 0)


cdef inline Cursor first_beyond(const Tape* tape, double time) noexcept nogil:
    """On the trace's own clock, which may be in any loop."""
    cdef double round = floor(time / tape.period)
    cdef Py_ssize_t index = count_within(tape.times, 0, <int>tape.count, time - round * tape.period)
    return Cursor(round + 1, 0) if index == tape.count else Cursor(round, index)


cdef inline void sift_down(Record* heap, Py_ssize_t size, Py_ssize_t place) noexcept nogil:
    cdef Record moved = heap[place]
    cdef Py_ssize_t child = 2 * place + 1
    while child < size:
        child += child + 1 < size and heap[child + 1].time < heap[child].time
        if heap[child].time >= moved.time:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = moved


cdef inline bint merge_more(Sim* sim, Tape* tape) noexcept nogil:
    """Add the next jobs of all the copies, or end the chunk."""
    cdef Record* merged
    cdef Py_ssize_t copy, i
    if not reserve(sim, &tape.merged, tape.merged.size + MERGED_AT_ONCE * sizeof(Record)):
        return False
    merged = <Record*>(tape.merged.data + tape.merged.size)
    tape.merged.size += MERGED_AT_ONCE * sizeof(Record)
    for i in range(MERGED_AT_ONCE):
        copy = <Py_ssize_t>tape.heap.amount
        merged[i] = Record(tape.heap.time, tape.amounts[tape.cursors[copy].index] * tape.factor)
        move_on(tape, &tape.cursors[copy])
        tape.heap.time = time_at(tape, &tape.cursors[copy], tape.offsets[copy])
        sift_down(tape.heap, tape.copies, 0)
    return True


cdef inline double rewind(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The offsets have been drawn. Returns the time of the lane's first job."""
    cdef Tape* tape = sim.lanes[lane].tape
    cdef Py_ssize_t copy
    for copy in range(tape.copies):
        tape.cursors[copy] = first_beyond(tape, tape.offsets[copy])
        tape.heap[copy] = Record(time_at(tape, &tape.cursors[copy], tape.offsets[copy]), copy)
    spend(sim, 2 * tape.copies)
    if tape.copies == 1:
        sim.cursors[lane] = tape.cursors[0]
        return tape.heap.time
    for copy in range(tape.copies // 2, -1, -1):
        sift_down(tape.heap, tape.copies, copy)
    tape.merged.size, sim.cursors[lane] = 0, Cursor(0, 0)
    return (<Record*>tape.merged.data).time if merge_more(sim, tape) else INFINITY


cdef inline double replay(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """The lane's next job comes, and has its size. Returns the time of the one after it."""
    cdef Tape* tape = sim.lanes[lane].tape
    cdef Cursor* cursor = &sim.cursors[lane]
    if tape.copies == 1:
        sim.queues[lane].size = tape.amounts[cursor.index] * tape.factor
        move_on(tape, cursor)
        return time_at(tape, cursor, tape.offsets[0])
    sim.queues[lane].size = (<Record*>tape.merged.data)[cursor.index].amount
    if (cursor.index + 1) * <int64_t>sizeof(Record) == tape.merged.size:
        if not merge_more(sim, tape):
            return INFINITY
    cursor.index += 1
    return (<Record*>tape.merged.data)[cursor.index].time


cdef inline Walk walk_from(const Tape* tape, double width, int64_t job) noexcept nogil:
    """The window ends as this job comes. It is narrower than the trace."""
    cdef Cursor oldest = first_beyond(tape, tape.times[job] - width)
    return Walk(tape.times[job], min(<int64_t>oldest.round * tape.count + oldest.index, job), job)


cdef inline double amount_in(const Tape* tape, const Walk* walk) noexcept nogil:
    if walk.oldest < 0:
        return tape.totals[walk.next] + (tape.totals[tape.count]
                                         - tape.totals[walk.oldest + tape.count])
    return tape.totals[walk.next] - tape.totals[walk.oldest]


cdef inline bint walk_on(const Tape* tape, Walk* walk, double width, int64_t last) noexcept nogil:
    """To where the window next changes. Returns False at the time of the job `last`."""
    cdef double leaves = INFINITY
    cdef double enters = tape.times[walk.next] if walk.next < tape.count else tape.period
    if walk.oldest < 0:
        leaves = tape.times[walk.oldest + tape.count] - tape.period + width
    elif walk.oldest < walk.next:
        leaves = tape.times[walk.oldest] + width
    walk.end = max(min(leaves, enters), walk.end)
    if leaves < enters:
        walk.oldest += 1
    elif walk.next == last:
        return False
    else:
        walk.next += 1
    return True


cdef inline double draw_window(Sim* sim, const Tape* tape, double width, double theta,
                               const double* masses) noexcept nogil:
    """Where in the trace a clump's window ends.

    `masses` has the integral of exp(theta W - shift) up to the end of each block, then the shift.
    """
    cdef int blocks = <int>((tape.count - 1) // tape.block + 1)
    cdef double start, density, point = uniform(&sim.stream) * masses[blocks - 1]
    cdef int64_t block = min(count_within(masses, 0, blocks, point), blocks - 1)
    cdef int64_t steps = 0, last = min((block + 1) * tape.block, tape.count)
    cdef Walk walk = walk_from(tape, width, block * tape.block)
    cdef bint more = True
    point -= masses[block - 1] if block else 0
    while more:
        start, density = walk.end, exp(theta * amount_in(tape, &walk) - masses[blocks])
        more = walk_on(tape, &walk, width, last)
        steps += 1
        if point < (walk.end - start) * density:
            spend(sim, steps // 4)
            return start + point / density
        point -= (walk.end - start) * density
    return walk.end


cdef inline void count_cells(Sim* sim, Tape* tape, double start, double cell,
                             Py_ssize_t cells) noexcept nogil:
    """`tape.cells[k]` becomes the amount that all the copies bring in k cells from `start`."""
    cdef double place, per_cell = 1 / cell
    cdef Cursor cursor
    cdef Py_ssize_t copy, k
    cdef int64_t jobs = 0
    memset(tape.cells, 0, (cells + 1) * sizeof(double))
    for copy in range(tape.copies):
        cursor = first_beyond(tape, tape.offsets[copy] + start)
        while not sim.stop:
            place = (time_at(tape, &cursor, tape.offsets[copy]) - start) * per_cell
            if place >= cells:
                break
            tape.cells[<Py_ssize_t>max(place, 0.0) + 1] += tape.amounts[cursor.index]
            move_on(tape, &cursor)
            jobs += 1
            if jobs == 4096:
                jobs = 0
                spend(sim, 4096 // 8)
    for k in range(cells):
        tape.cells[k + 1] += tape.cells[k]
    spend(sim, (jobs + cells) // 8 + tape.copies)
