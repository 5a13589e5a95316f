# Branching cycles, for every scheduler and arrival process.
#
# The trunk is a plain regenerative simulation. At Poisson moments its state is saved, a branch
# follows one tagged job under one of the mixture's proposals, and the state is rolled back.

from libc.math cimport INFINITY, log, pow
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from alias cimport Alias, pick
from causes cimport add_causes
from credit cimport add_credit
from heap cimport Event
from jobs cimport General, dispatch, enqueue
from loop cimport advance, arrive_many, restart_clock, set_timer, spend, use_regime
from mixture cimport AFTER, BEFORE, Mixture, Proposal, Tagged, mixture_density
from sampler cimport Sampler, draw
from state cimport EMPTY, NOBODY, RANG, WATCHED, Lane, Regime, Sim, State
from stream cimport exponential, uniform
from tally cimport close_cycle, record


cdef struct Branching:
    Regime* natural
    Mixture mixture
    Alias choice        # of proposal * (lanes + 1) + anchor lane
    Sampler* batches    # by lane: the size of the batch that a random job is in
    double mean_gap     # between branches
    double reach        # the tilt ends when the tagged job has waited this long
    double* branches    # counts them
    double* credit      # if not NULL, the sums of add_credit
    double credit_level     # for delays above this,
    double credit_power     # with their weights raised to this power
    double* causes      # if not NULL, the sums of add_causes
    Lane* saved_lanes
    Event* saved_events


cdef inline double present_rate(const Sim* sim, Py_ssize_t lane) noexcept nogil:
    return sim.classes[lane].phase_rates[sim.lanes[lane].phase]


cdef inline void plant(Sim* sim, Py_ssize_t lane, double size, double score) noexcept nogil:
    sim.watched = sim.trace.size
    enqueue(<General*>NULL, sim, lane, size, score)


cdef inline bint reach_arrival(Sim* sim, Branching* plan, Proposal* proposal,
                               Py_ssize_t lane) noexcept nogil:
    """Plant the anchor and run on to the tagged arrival. False if the busy period ends first."""
    cdef double size = -1, score = 0
    cdef const double* ages = plan.mixture.ages
    cdef Py_ssize_t cell = pick(&proposal.cell, &sim.stream)
    if present_rate(sim, lane) == 0:
        return False
    cdef int64_t batch = <int64_t>draw(&plan.batches[lane], &sim.stream, &score)
    cdef int64_t ahead = <int64_t>(batch * uniform(&sim.stream))
    arrive_many(sim, lane, ahead)
    sim.watched_size = &proposal.anchors[lane]
    sim.watch_departure = False
    if not sim.classes[lane].lazy:
        size = draw(sim.watched_size, &sim.stream, &score)
    plant(sim, lane, size, score)
    arrive_many(sim, lane, batch - 1 - ahead)
    dispatch(sim)
    if advance(<General*>NULL, sim) != WATCHED:
        return False
    sim.watched = NOBODY
    use_regime(sim, proposal.regimes[<int>BEFORE])
    set_timer(sim, ages[cell] + uniform(&sim.stream) * (ages[cell + 1] - ages[cell]))
    return advance(<General*>NULL, sim) == RANG


cdef inline double follow_tagged(Sim* sim, Branching* plan, Proposal* proposal,
                                 Tagged* tagged) noexcept nogil:
    """Let the tagged job arrive, and return its delay; -1 if the chunk ends first."""
    cdef double size, unused
    cdef Py_ssize_t stop
    tagged.batch_start = sim.trace.size
    sim.regime = proposal.regimes[<int>BEFORE]
    arrive_many(sim, sim.target, <int64_t>draw(&proposal.ahead, &sim.stream, &unused))
    size = draw(&proposal.own, &sim.stream, &tagged.score)
    plant(sim, sim.target, size, tagged.score)
    tagged.id = sim.tagged = sim.watched
    tagged.arrival = sim.state.now
    sim.watch_departure = sim.at_departure
    use_regime(sim, proposal.regimes[<int>AFTER])
    set_timer(sim, plan.reach)
    dispatch(sim)
    stop = advance(<General*>NULL, sim)
    tagged.tilt_end = sim.trace.size
    tagged.tilt_time = sim.state.now - tagged.arrival
    if stop == RANG:
        if plan.causes == NULL:
            return INFINITY
        use_regime(sim, plan.natural)
        stop = advance(<General*>NULL, sim)
    if stop != WATCHED:
        return -1
    return (sim.state.now - tagged.arrival) + (0 if sim.at_departure else sim.own_share * size)


cdef inline void grow_branch(Sim* sim, Branching* plan) noexcept nogil:
    cdef Py_ssize_t choice = pick(&plan.choice, &sim.stream)
    cdef Proposal* proposal = &plan.mixture.proposals[choice // (sim.size + 1)]
    cdef Py_ssize_t anchor = choice % (sim.size + 1)
    cdef Tagged tagged
    if anchor < sim.size and not reach_arrival(sim, plan, proposal, anchor):
        return
    cdef double palm = 1    # a job is likelier to arrive in a fast phase
    if sim.classes[sim.target].phases > 1:
        palm = present_rate(sim, sim.target) / sim.classes[sim.target].rate
        if palm == 0:
            return
    cdef Py_ssize_t found = sim.state.serving
    cdef double delay = follow_tagged(sim, plan, proposal, &tagged)
    if not delay > sim.tally.floor:
        return
    cdef double density = mixture_density(sim, &plan.mixture, &tagged)
    cdef double weight = record(&sim.tally, delay, sim.tally.log_scale + log(palm / density))
    spend(sim, sim.trace.size * plan.mixture.size // 16)
    if plan.credit != NULL and delay > plan.credit_level:
        add_credit(sim, &plan.mixture, &tagged, density, pow(weight, plan.credit_power),
                   plan.credit)
    if plan.causes != NULL:
        add_causes(sim, &tagged, found, delay, weight, sim.state.worst <= sim.tally.floor,
                   plan.causes)


cdef inline void branch(Sim* sim, Branching* plan) noexcept nogil:
    """Grow a branch, and put everything back."""
    cdef State state = sim.state
    cdef Py_ssize_t lane, events = sim.calendar.size
    cdef int64_t traced = sim.trace.size
    memcpy(plan.saved_lanes, sim.lanes, sim.size * sizeof(Lane))
    memcpy(plan.saved_events, sim.calendar.events, events * sizeof(Event))
    for lane in range(sim.size):
        sim.rings[lane].keep = sim.lanes[lane].head
    sim.branched = True
    plan.branches[0] += 1

    grow_branch(sim, plan)

    for lane in range(sim.size):
        sim.rings[lane].keep = INT64_MAX
    memcpy(sim.lanes, plan.saved_lanes, sim.size * sizeof(Lane))
    memcpy(sim.calendar.events, plan.saved_events, events * sizeof(Event))
    sim.calendar.size = events
    sim.trace.size = traced
    sim.state = state
    sim.branched = False
    sim.regime = plan.natural
    sim.watched = sim.tagged = NOBODY
    spend(sim, 4)


cdef inline void branching_cycles(Sim* sim, Branching* plan, int64_t cycles) noexcept nogil:
    cdef Py_ssize_t stop
    cdef double length
    use_regime(sim, plan.natural)
    set_timer(sim, plan.mean_gap * exponential(&sim.stream))
    for _ in range(cycles):
        length = 0
        while True:
            stop = advance(<General*>NULL, sim)
            if stop == RANG:
                branch(sim, plan)
                set_timer(sim, plan.mean_gap * exponential(&sim.stream))
                continue
            if stop != EMPTY:
                return
            length += sim.state.now
            restart_clock(sim)
            sim.trace.size = 0
            sim.state.worst = -1
            if sim.state.away == 0:
                break
        close_cycle(&sim.tally, length)
