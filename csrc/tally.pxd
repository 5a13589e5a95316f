# The likelihood sums. For each level t and each cycle, Y(t) is the total weight of the cycle's
# delays above t, and D is the cycle's share of the denominator. The tally keeps sums over cycles,
# so its size does not depend on their number.


cdef enum:
    # D, and two controls: figures of a cycle whose means are 0. Most drivers have no controls.
    FIGURES = 3


cdef struct Sums:
    # Stored as differences: the sum at a level is the total of the entries from there up.
    double y
    double y2
    double y4
    double largest      # of Y; at a level, the maximum of the entries from there up
    double yd[FIGURES]


cdef struct Tally:
    Py_ssize_t lane         # whose delays it takes
    const double* levels    # ascending
    Py_ssize_t size
    double floor            # levels[0]: a delay no larger counts nowhere
    Sums* sums
    double d[FIGURES]
    double d2[FIGURES * FIGURES]    # their products
    double* pending         # this cycle's weight between each level and the next
    Py_ssize_t* touched     # the places where `pending` is not 0, ascending
    Py_ssize_t touches
    Py_ssize_t latest       # the place of the last delay; in a long wait, the next is often there


cdef inline void record(Tally* tally, double delay, double weight) noexcept nogil:
    """Count a delay above the floor. The driver scales its weights, to keep Y^4 in range."""
    cdef Py_ssize_t i, half, place = 0, span = tally.size
    if weight == 0:
        return
    if span == 1 or delay > tally.levels[span - 1]:
        place, span = span - 1, 1
    elif (delay > tally.levels[tally.latest]) & (delay <= tally.levels[tally.latest + 1]):
        place, span = tally.latest, 1
    while span > 1:
        half = span >> 1
        place += half & -<Py_ssize_t>(delay > tally.levels[place + half])
        span -= half
    if place + 1 < tally.size:
        tally.latest = place
    if tally.pending[place] == 0:
        i = tally.touches
        tally.touches += 1
        while i > 0 and tally.touched[i - 1] > place:
            tally.touched[i] = tally.touched[i - 1]
            i -= 1
        tally.touched[i] = place
    tally.pending[place] += weight


cdef inline void drop_cycle(Tally* tally) noexcept nogil:
    while tally.touches > 0:
        tally.touches -= 1
        tally.pending[tally.touched[tally.touches]] = 0


cdef inline void add_controls(Tally* tally, const double* figures) noexcept nogil:
    """Call it just before `close_cycle`, which does the same for D alone."""
    cdef Py_ssize_t i, j, place
    for i in range(1, FIGURES):
        tally.d[i] += figures[i]
        tally.d2[i] += figures[0] * figures[i]
        for j in range(FIGURES):
            tally.d2[FIGURES * i + j] += figures[i] * figures[j]
        for j in range(tally.touches):
            place = tally.touched[j]
            tally.sums[place].yd[i] += tally.pending[place] * figures[i]


cdef inline double close_cycle(Tally* tally, double d) noexcept nogil:
    """Add the cycle to the sums. Returns its Y at the floor."""
    cdef double y = 0, y2 = 0, before, step
    cdef Sums* sums
    cdef Py_ssize_t place
    tally.d[0] += d
    tally.d2[0] += d * d
    while tally.touches > 0:
        tally.touches -= 1
        place = tally.touched[tally.touches]
        step = tally.pending[place]
        tally.pending[place] = 0
        before = y2
        y += step
        y2 = y * y
        sums = &tally.sums[place]
        sums.y += step
        sums.y2 += y2 - before
        sums.y4 += y2 * y2 - before * before
        sums.yd[0] += step * d
        sums.largest = max(sums.largest, y)
    return y
