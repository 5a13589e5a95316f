# Rare inputs: noting those that come, and the density with which trials would have forced them.
#
# A trial is a copy that follows the true laws for one stride, but for one rare input. Either it
# adds an event of that kind at a random time, or it draws one of a lane's sizes from the band. It
# ends unless that has happened by the next checkpoint. So among the trials, a history has the true
# probability times a sum over its rare events: for each, the rate at which it is forced over the
# rate at which it truly comes.

from state cimport MOST_EVENTS, PHASE, SIZE, Event, Forcing, Input, Lane, Sim
from stream cimport uniform


cdef inline double timed_trials(const Input* input, double span) noexcept nogil:
    """For each stride of this span."""
    return input.share * min(span / input.lasting, 1.0) if input.gaps != NULL else 0


cdef inline double forced_time(Sim* sim, Py_ssize_t lane) noexcept nogil:
    """A lane that lags may be drawn for a span more, or else up to the end of the stride."""
    cdef const Forcing* forcing = &sim.forcing
    cdef double clock = forcing.clocks[lane]
    cdef double lag = (forcing.start - clock) * (uniform(&sim.stream) < 0.5)
    return clock + (lag + forcing.span) * uniform(&sim.stream)


cdef inline double time_density(const Forcing* forcing, Py_ssize_t lane,
                                double time) noexcept nogil:
    """That of `forced_time`."""
    cdef double span = forcing.span, since = time - forcing.clocks[lane]
    cdef double longer = forcing.start - forcing.clocks[lane] + span
    return 0.5 * ((since <= span) / span + (since <= longer) / longer)


cdef inline double forced_draw(Sim* sim, const Input* input) noexcept nogil:
    """The draws before the forced one are the whole part of this. A burst can have many."""
    return input.draws * (1 / uniform(&sim.stream) - 1)


cdef inline double draw_chance(const Input* input, double place) noexcept nogil:
    """That `forced_draw` picks this place, from 1."""
    return input.draws / ((input.draws + place - 1) * (input.draws + place))


cdef inline void note_input(Sim* sim, Py_ssize_t owner, Py_ssize_t lane, int kind,
                            double value) noexcept nogil:
    """What `lane` has just drawn may be a rare input of `owner`. A jump is yet to be made."""
    cdef Forcing* forcing = &sim.forcing
    cdef const Lane* laws = &sim.lanes[owner]
    cdef Input* input = laws.inputs
    cdef Input* end = input + laws.input_count
    cdef double odds, ratio = 0, time = sim.queues[lane].arrival
    cdef bint follows = kind == SIZE and not forcing.leading and (
        sim.queues[owner].source.batch != NULL)
    while input < end and not (input.kind == kind and input.low <= value < input.high):
        input += 1
    if input == end:
        return
    if kind == SIZE and not (forcing.leading or follows or input.trials) and input.gaps != NULL:
        return      # A tagged job was sure to come, and its size is a common one.
    if input.gaps != NULL and (kind != SIZE or forcing.leading):
        ratio = timed_trials(input, forcing.span) * time_density(forcing, lane, time) * (
            input.gaps[sim.queues[lane].phase] if kind == PHASE else input.gaps[0])
    if input.trials:
        ratio += input.trials * input.rarity * draw_chance(
            input, forcing.drawn[owner] + sim.queues[owner].counts.sizes)
    forcing.ratio += ratio
    forcing.count = min(forcing.count + 1, <Py_ssize_t>MOST_EVENTS)
    odds = input.rarity if follows else input.odds
    if kind == PHASE:
        odds, value = input.gaps[sim.queues[lane].phase] / input.lasting, time
    forcing.events[forcing.count - 1] = Event(input, lane, value, odds, follows >= input.followers)
    sim.pause_at = 0
