# A random stream: uniform and unit exponential variates, drawn a block at a time.

from libc.stdint cimport uint64_t


cdef extern from "intrinsics.h" nogil:
    enum:
        LANES "PQ_LANES"
        BLOCK "PQ_BLOCK"
    void pq_fill_portable(uint64_t* state, double* out, int exponential)
    void pq_fill_wide(uint64_t* state, double* out, int exponential)
    int pq_has_wide()
    bint pq_seldom(bint condition)


cdef struct Stream:
    Py_ssize_t exponentials_left    # blocks are used from the end
    Py_ssize_t uniforms_left
    bint wide                       # fill with the wider instructions
    uint64_t state[4 * LANES]
    double exponentials[BLOCK]
    double uniforms[BLOCK]


cdef inline void seed_stream(Stream* stream, const uint64_t* seed) noexcept nogil:
    """Spread four seed words over the lanes with SplitMix64."""
    cdef int i
    cdef uint64_t z
    for i in range(4 * LANES):
        z = seed[i // LANES] + <uint64_t>(i + 1) * 0x9E3779B97F4A7C15ULL
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        stream.state[i] = z ^ (z >> 31)
    stream.exponentials_left = 0
    stream.uniforms_left = 0
    stream.wide = pq_has_wide()


cdef inline void fill(Stream* stream, double* block, bint exponential) noexcept nogil:
    if stream.wide:
        pq_fill_wide(stream.state, block, exponential)
    else:
        pq_fill_portable(stream.state, block, exponential)


cdef inline const double* exponentials(Stream* stream, Py_ssize_t count) noexcept nogil:
    """At most a block of variates, which last until the next are drawn."""
    if pq_seldom(stream.exponentials_left < count):
        fill(stream, stream.exponentials, True)
        stream.exponentials_left = BLOCK
    stream.exponentials_left -= count
    return &stream.exponentials[stream.exponentials_left]


cdef inline const double* uniforms(Stream* stream, Py_ssize_t count) noexcept nogil:
    if pq_seldom(stream.uniforms_left < count):
        fill(stream, stream.uniforms, False)
        stream.uniforms_left = BLOCK
    stream.uniforms_left -= count
    return &stream.uniforms[stream.uniforms_left]


cdef inline double exponential(Stream* stream) noexcept nogil:
    return exponentials(stream, 1)[0]


cdef inline double uniform(Stream* stream) noexcept nogil:
    return uniforms(stream, 1)[0]
