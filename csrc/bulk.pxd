# The total work that a Poisson stream of small jobs brings in a given time, drawn in one go.

from libc.math cimport cos, fabs, floor, lgamma, log, sqrt

from stream cimport Stream, exponential, uniform


cdef struct Trickle:
    # Jobs of size `least` plus an exponential of mean `mean`, which may be 0.
    double rate
    double least
    double mean


cdef inline double poisson(Stream* stream, double mean) noexcept nogil:
    """For a mean of 10 or more: Hoermann's transformed rejection with squeeze (1993)."""
    cdef double b = 0.931 + 2.53 * sqrt(mean), a = 0.02483 * b - 0.059
    cdef double u, v, edge, count
    while True:
        u = uniform(stream) - 0.5
        v = uniform(stream)
        edge = 0.5 - fabs(u)
        count = floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge) and (
                log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
                <= count * log(mean) - mean - lgamma(count + 1)):
            return count


cdef inline double erlang(Stream* stream, double shape) noexcept nogil:
    """A sum of `shape` unit exponentials, by Marsaglia and Tsang's method (2000)."""
    cdef double d = shape - 1.0 / 3, normal, cube
    if shape < 1:
        return 0
    while True:
        normal = sqrt(2 * exponential(stream))
        normal *= cos(3.141592653589793 * uniform(stream))
        cube = 1 + normal / sqrt(9 * d)
        cube = cube * cube * cube
        if cube > 0 and -exponential(stream) < normal * normal / 2 + d * (1 - cube + log(cube)):
            return d * cube


cdef inline double bulk_work(const Trickle* trickles, Py_ssize_t count, Stream* stream,
                             double time) noexcept nogil:
    cdef const Trickle* trickle
    cdef double jobs, work = 0
    cdef Py_ssize_t i
    for i in range(count):
        trickle = &trickles[i]
        jobs = trickle.rate * time
        if jobs >= 16:
            jobs = poisson(stream, jobs)
            work += jobs * trickle.least
            if trickle.mean > 0:
                work += trickle.mean * erlang(stream, jobs)
            continue
        jobs -= exponential(stream)
        while jobs > 0:
            work += trickle.least + trickle.mean * exponential(stream)
            jobs -= exponential(stream)
    return work
