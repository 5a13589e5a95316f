# Windows on the core's parts, for the tests and the benchmarks.


def variates(const uint64_t[::1] seed, Py_ssize_t count, bint portable=False):
    """A stream's first exponentials, then uniforms, as two rows."""
    cdef Stream stream
    cdef Py_ssize_t i
    result = np.empty((2, count))
    cdef double[:, ::1] rows = result
    seed_stream(&stream, &seed[0])
    stream.wide &= not portable
    for i in range(count):
        rows[0, i] = exponential(&stream)
    for i in range(count):
        rows[1, i] = uniform(&stream)
    return result


def sum_exponentials(const uint64_t[::1] seed, int64_t pairs):
    """Draw two exponentials for each of `pairs` jobs, and do nothing else: the speed floor."""
    cdef Stream stream
    cdef double gaps = 0, sizes = 0
    seed_stream(&stream, &seed[0])
    with nogil:
        for _ in range(pairs):
            gaps += exponential(&stream)
            sizes += exponential(&stream)
    return gaps + sizes


def draws(spec, const uint64_t[::1] seed, Py_ssize_t count):
    """A sampler's sizes, then the log of each one's sampling density over its true density."""
    cdef Arena arena = Arena()
    cdef Sampler* sampler = arena.new_sampler(spec)
    cdef Stream stream
    cdef double score
    cdef Py_ssize_t i
    result = np.empty((2, count))
    cdef double[:, ::1] rows = result
    seed_stream(&stream, &seed[0])
    for i in range(count):
        rows[0, i] = draw(sampler, &stream, &score)
        rows[1, i] = log_tilt(sampler, score)
    return result


def bulk_draws(double rate, double least, double mean, const uint64_t[::1] seed, Py_ssize_t count):
    """The work that a trickle brings in one unit of time, `count` times over."""
    cdef Stream stream
    cdef Trickle trickle = Trickle(rate, least, mean)
    seed_stream(&stream, &seed[0])
    return np.array([bulk_work(&trickle, 1, &stream, 1) for _ in range(count)])
