# The likelihood sums. For each level t and each cycle, Y(t) is the total weight of the cycle's
# delays above t, and D is the cycle's share of the denominator. The tally keeps sums over cycles,
# so its size does not depend on their number.

from libc.math cimport exp


cdef struct Sums:
    # Stored as differences: the sum at a level is the total of the entries from there up.
    double y
    double y2
    double y4
    double yd
    double largest      # of Y; at a level, the maximum of the entries from there up


cdef struct Tally:
    const double* levels    # ascending
    Py_ssize_t size
    double floor            # levels[0]: a delay no larger counts nowhere
    double log_scale        # weights are divided by exp(log_scale), to keep Y^4 in range
    Sums* sums
    double d
    double d2
    double* pending         # this cycle's weight between each level and the next
    Py_ssize_t* touched     # the places where `pending` is not 0, ascending
    Py_ssize_t touches


cdef inline double record(Tally* tally, double delay, double log_weight) noexcept nogil:
    """Count a delay above the floor. Returns its scaled weight."""
    cdef double weight = exp(log_weight - tally.log_scale)
    cdef Py_ssize_t i, half, place = 0, span = tally.size
    if weight == 0:
        return 0
    while span > 1:
        half = span >> 1
        place += half & -<Py_ssize_t>(delay > tally.levels[place + half])
        span -= half
    if tally.pending[place] == 0:
        i = tally.touches
        tally.touches += 1
        while i > 0 and tally.touched[i - 1] > place:
            tally.touched[i] = tally.touched[i - 1]
            i -= 1
        tally.touched[i] = place
    tally.pending[place] += weight
    return weight


cdef inline double close_cycle(Tally* tally, double d) noexcept nogil:
    """Add the cycle to the sums. Returns its Y at the floor."""
    cdef double y = 0, y2 = 0, before, step
    cdef Sums* sums
    cdef Py_ssize_t place
    tally.d += d
    tally.d2 += d * d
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
        sums.yd += step * d
        sums.largest = max(sums.largest, y)
    return y
