# Draws from a service law, tilted or not. Every law reaches the core as a mixture of pieces.
#
# A draw is a size and a score, which is at most the cap. The tilted law has the density of the true
# one times exp(theta * score - log_norm). Within an exponential piece the score is the size. Within
# any other it is one number for the whole piece, so the tilt only changes the pieces'
# probabilities, and the likelihood ratio is exact without a moment generating function.

from libc.math cimport exp, expm1, fabs, fmod, log, log1p

from alias cimport Alias, pick, pick_at
from stream cimport Stream, exponential, exponentials, pq_seldom, uniform, uniforms


cdef enum:
    DRAWS = 64      # drawn ahead together, in a loop that knows the kind of law

cdef enum PieceKind:
    EXPONENTIAL = 0     # density exp(-slope x) on [low, high]
    UNIFORM = 1         # on [low, high]; an atom when they are equal
    SAMPLES = 2         # one of values[low:high], which are sorted
    SMOOTH = 3          # shift + scale e^d with d in [low, high]; see draw_smooth


cdef struct Piece:      # a row of pqtail._sampling.pieces
    double kind
    double low
    double high
    double score
    double slope
    double residual     # 1: yield what is left of such a job at a random moment of its service
    double scale
    double shift
    double bend
    double power
    double square
    # A narrow SMOOTH piece is drawn evenly from `first` to `last`, and thinned. Its log density in
    # size is at most `top`, and its density at least `sure` of that. For any other, `sure` is 0.
    double first
    double last
    double top
    double sure
    double variance     # of its sizes; only plans use it


cdef struct Sampler:
    double mean         # if positive, the law is a plain exponential and needs no pieces
    double theta
    double log_norm
    double cap
    bint atoms          # every piece is a single size
    bint falling        # every piece is an exponential that falls, and not slowly
    Py_ssize_t left
    Alias alias
    const Piece* pieces
    const double* values
    double sizes[DRAWS]
    double scores[DRAWS]


cdef inline double decaying(Stream* stream, double slope, double low, double high) noexcept nogil:
    """A draw with density proportional to exp(-slope x) on [low, high]."""
    cdef double width = high - low
    if fabs(slope) * width < 1e-6:      # the density is flat to first order
        return low - (log1p(uniform(stream) * expm1(-slope * width)) / slope if slope != 0
                      else -uniform(stream) * width)
    cdef double step = exponential(stream) / fabs(slope)
    if step >= width:
        step = fmod(step, width)        # exact, as the exponential has no memory
    return low + step if slope > 0 else high - step


cdef inline double below_tangent(const Piece* piece, double d) noexcept nogil:
    cdef double gap = piece.square * d * d
    if piece.bend != 0:
        gap += piece.bend * (expm1(piece.power * d) - piece.power * d)
    return gap


cdef inline double draw_smooth(const Piece* piece, Stream* stream) noexcept nogil:
    """Gamma, Weibull, lognormal and Pareto laws are all log-concave in log x.

    The log density is -slope d - bend (e^(power d) - 1 - power d) - square d^2, where d is the
    distance in log x from the piece's highest point. Its tangent there is the envelope.
    """
    cdef const double* points
    cdef double d, size
    while piece.sure > 0:
        points = uniforms(stream, 2)
        size = piece.first + points[0] * (piece.last - piece.first)
        if points[1] < piece.sure:
            return piece.shift + size
        d = log(size / piece.scale)
        if points[1] < exp(-(piece.slope + 1) * d - below_tangent(piece, d) - piece.top):
            return piece.shift + size
    while True:
        d = decaying(stream, piece.slope, piece.low, piece.high)
        if below_tangent(piece, d) <= exponential(stream):
            # e^400 is beyond every level, and keeps sums of sizes finite.
            return piece.shift + piece.scale * exp(min(d, 400.0))


cdef inline double draw_flat(const Piece* piece, const double* values,
                             Stream* stream) noexcept nogil:
    """A draw from a UNIFORM or SAMPLES piece; biased by size if a residual is wanted."""
    cdef double size, largest = piece.high
    if piece.low == piece.high:
        return piece.low
    while True:
        size = piece.low + uniform(stream) * (piece.high - piece.low)
        if <int>piece.kind == SAMPLES:
            size = values[min(<Py_ssize_t>size, <Py_ssize_t>piece.high - 1)]
        if piece.residual == 0:
            return size
        if <int>piece.kind == SAMPLES:
            largest = values[<Py_ssize_t>piece.high - 1]
        if uniform(stream) * largest <= size:
            return size


cdef inline double draw_within(const Piece* piece, const double* values,
                               Stream* stream) noexcept nogil:
    """A draw from any piece but an EXPONENTIAL one."""
    if <int>piece.kind == SMOOTH:
        return draw_smooth(piece, stream)
    return draw_flat(piece, values, stream)


cdef inline double tilted_length(const Sampler* sampler, double size) noexcept nogil:
    """The integral of exp(theta min(y, cap)) over [0, size], divided by its largest integrand."""
    cdef double knee = min(size, sampler.cap)
    return size - knee - expm1(-sampler.theta * knee) / sampler.theta


cdef inline double draw_residual(const Sampler* sampler, double size, double nominal,
                                 Stream* stream, double* score) noexcept nogil:
    """A tilted point of [0, size]. Its piece was picked as if the size were `nominal`."""
    if sampler.theta == 0 or size == 0:
        score[0] = 0
        return size * uniform(stream)
    cdef double knee = min(size, sampler.cap)
    cdef double length = tilted_length(sampler, size)
    cdef double beyond = (size - knee) - uniform(stream) * length
    cdef double point = knee + (beyond if beyond > 0
                                else log1p(sampler.theta * beyond) / sampler.theta)
    if not point > 0:
        point = 0
    score[0] = min(point, sampler.cap)
    if size != nominal:
        score[0] += min(nominal, sampler.cap) - knee + log(
            (tilted_length(sampler, nominal) / nominal) / (length / size)) / sampler.theta
    return point


cdef inline void draw_samples(Sampler* sampler, Stream* stream) noexcept nogil:
    """Draws from one large array: the places first, then loads that wait for nothing."""
    cdef const Piece* piece = sampler.pieces
    cdef Py_ssize_t[DRAWS] places
    cdef int i
    for i in range(DRAWS):
        places[i] = min(<Py_ssize_t>(piece.low + uniform(stream) * (piece.high - piece.low)),
                        <Py_ssize_t>piece.high - 1)
        sampler.scores[i] = min(piece.score, sampler.cap)
    for i in range(DRAWS):
        sampler.sizes[i] = sampler.values[places[i]]


cdef inline void draw_pieces(Sampler* sampler, Stream* stream) noexcept nogil:
    cdef const Piece* piece
    cdef double size, score
    cdef int i
    for i in range(DRAWS):
        piece = &sampler.pieces[pick(&sampler.alias, stream)]
        score = piece.score
        if <int>piece.kind == EXPONENTIAL:
            size = score = decaying(stream, piece.slope, piece.low, piece.high)
        else:
            size = draw_within(piece, sampler.values, stream)
        score = min(score, sampler.cap)
        if piece.residual != 0:
            size = draw_residual(sampler, size, piece.score, stream, &score)
        sampler.sizes[i] = size
        sampler.scores[i] = score


cdef inline void draw_atoms(Sampler* sampler, Stream* stream) noexcept nogil:
    cdef const Piece* piece = sampler.pieces
    cdef const double* points = NULL
    cdef Alias alias = sampler.alias
    cdef double cap = sampler.cap
    cdef int i
    if alias.size > 1:
        points = uniforms(stream, DRAWS)
    for i in range(DRAWS):
        if points != NULL:
            piece = &sampler.pieces[pick_at(&alias, points[i])]
        sampler.sizes[i] = piece.low
        sampler.scores[i] = min(piece.score, cap)


cdef inline void draw_falling(Sampler* sampler, Stream* stream) noexcept nogil:
    """As `decaying` does, for a mixture."""
    cdef const double* points = uniforms(stream, DRAWS)
    cdef const double* units = exponentials(stream, DRAWS)
    cdef const Piece* piece
    cdef Alias alias = sampler.alias
    cdef double size, cap = sampler.cap
    cdef int i
    for i in range(DRAWS):
        piece = &sampler.pieces[pick_at(&alias, points[i])]
        size = piece.low + units[i] / piece.slope
        if pq_seldom(size >= piece.high):
            size = piece.low + fmod(size - piece.low, piece.high - piece.low)
        sampler.sizes[i] = size
        sampler.scores[i] = min(size, cap)


cdef inline void draw_exponentials(Sampler* sampler, Stream* stream) noexcept nogil:
    cdef const double* units = exponentials(stream, DRAWS)
    cdef double size, mean = sampler.mean, cap = sampler.cap
    cdef int i
    for i in range(DRAWS):
        size = mean * units[i]
        sampler.sizes[i] = size
        sampler.scores[i] = min(size, cap)


cdef inline void draw_ahead(Sampler* sampler, Stream* stream) noexcept nogil:
    sampler.left = DRAWS
    if sampler.mean > 0:
        draw_exponentials(sampler, stream)
    elif sampler.atoms:
        draw_atoms(sampler, stream)
    elif sampler.falling:
        draw_falling(sampler, stream)
    elif (sampler.alias.size == 1 and <int>sampler.pieces.kind == SAMPLES
          and sampler.pieces.residual == 0):
        draw_samples(sampler, stream)
    else:
        draw_pieces(sampler, stream)


cdef inline double draw(Sampler* sampler, Stream* stream, double* score) noexcept nogil:
    if pq_seldom(sampler.left == 0):
        draw_ahead(sampler, stream)
    sampler.left -= 1
    score[0] = sampler.scores[sampler.left]
    return sampler.sizes[sampler.left]


cdef inline double log_tilt(const Sampler* sampler, double score) noexcept nogil:
    """log(sampling density / true density) of a draw with this score."""
    return sampler.theta * score - sampler.log_norm
