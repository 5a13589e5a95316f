# cython: freethreading_compatible=True
"""The compiled core: runs one chunk of cycles of a sampling plan, without the GIL."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport free, malloc

from alias cimport Alias, Slot, build_slots
from branching cimport Branching, branching_cycles
from bulk cimport Trickle, bulk_work
from credit cimport credit_width
from heap cimport Event, heap_clear, heap_push
from jobs cimport General, Plain, Tilted, dispatch, enqueue
from ladder cimport Ladder, ladder_cycles
from loop cimport POLL_EVERY, advance
from mixture cimport Mixture, Proposal
from sampler cimport Piece, Sampler, draw, log_tilt
from state cimport (EMPTY, MOST_PHASES, NO_MEMORY, NOBODY, OVERFLOWED, PREEMPTIVE, STRICT, TIMER,
                    WORDS, Class, Lane, Regime, Sim, Source)
from storage cimport Entry, Job, Ring
from stream cimport Stream, exponential, seed_stream, uniform
from switching cimport Switching, switching_cycles
from tally cimport Sums

include "loading.pxi"
include "probes.pxi"


def alias_table(const double[::1] probabilities):
    """The alias slots of a finite law, as rows of (keep, other). The input need not sum to 1."""
    cdef Py_ssize_t i, size = probabilities.shape[0]
    cdef double total = 0
    for i in range(size):
        total += probabilities[i]
    if not 0 < total < INFINITY:
        raise ValueError("a finite law needs a positive, finite total")
    table = np.empty((size, 2))
    cdef double[:, ::1] slots = table
    cdef Py_ssize_t[::1] stack = np.empty(size, dtype=np.intp)
    for i in range(size):
        slots[i, 0] = probabilities[i] / total * size
    build_slots(<Slot*>&slots[0, 0], size, &stack[0])
    return table


cdef bint ask(void* context) noexcept with gil:
    cdef Chunk chunk = <Chunk>context
    try:
        return chunk.poll()
    except BaseException as error:      # KeyboardInterrupt above all; raised again by finish()
        chunk.error = error
        return True


@cython.no_gc_clear
cdef class Chunk:
    """One run of cycles on one random stream. Call one of its run methods, once.

    Each returns whether the chunk is whole. `poll` is called every few milliseconds, and halts the
    chunk by returning true.
    """

    cdef Sim* sim
    cdef Arena arena
    cdef object poll
    cdef object error
    cdef bint simple
    cdef readonly object sums
    cdef readonly object visits

    def __cinit__(self, system, const uint64_t[::1] seed, levels, double log_scale, poll):
        if not 0 < len(system.lanes) <= 64 * WORDS or seed.shape[0] != 4:
            raise ValueError("a chunk needs 1 to 256 lanes and four seed words")
        self.arena = Arena()
        self.poll = poll
        cdef Sim* sim = <Sim*>self.arena.allocate(1, sizeof(Sim))
        self.load_system(sim, system)
        seed_stream(&sim.stream, &seed[0])
        sim.poll = ask
        sim.poll_context = <void*>self
        sim.next_poll = POLL_EVERY

        sim.tally.size = len(levels)
        sim.tally.levels = self.arena.doubles(levels, 1)
        sim.tally.floor = sim.tally.levels[0]
        sim.tally.log_scale = log_scale
        self.sums = np.zeros((sim.tally.size, sizeof(Sums) // 8))
        sim.tally.sums = <Sums*>self.arena.output(self.sums)
        sim.tally.pending = <double*>self.arena.allocate(sim.tally.size, 8)
        sim.tally.touched = <Py_ssize_t*>self.arena.allocate(sim.tally.size, 8)

        self.sim = sim
        sim.trace.capacity = 64
        sim.trace.entries = <Entry*>malloc(64 * sizeof(Entry))
        if sim.trace.entries == NULL:
            raise MemoryError
        for lane in range(sim.size):
            sim.rings[lane] = Ring(<Job*>malloc(16 * sizeof(Job)), 15, INT64_MAX)
            if sim.rings[lane].jobs == NULL:
                raise MemoryError

    def __dealloc__(self):
        cdef Py_ssize_t lane
        if self.sim != NULL:
            free(self.sim.trace.entries)
            for lane in range(self.sim.size):
                free(self.sim.rings[lane].jobs)

    cdef load_system(self, Sim* sim, system):
        cdef Py_ssize_t lane
        sim.size = len(system.lanes)
        sim.strict = system.strict
        sim.discipline = system.discipline
        sim.target = system.target
        sim.own_share = system.response
        sim.at_departure = system.response and sim.discipline == PREEMPTIVE
        sim.bound = system.bound
        sim.lanes = <Lane*>self.arena.allocate(sim.size, sizeof(Lane))
        sim.rings = <Ring*>self.arena.allocate(sim.size, sizeof(Ring))
        sim.calendar.events = <Event*>self.arena.allocate(sim.size + 2, sizeof(Event))
        heap_clear(&sim.calendar)
        cdef Class* classes = <Class*>self.arena.allocate(sim.size, sizeof(Class))
        for lane, spec in enumerate(system.lanes):
            classes[lane] = Class(spec.lazy, len(spec.phase_rates), spec.home, spec.share,
                                  spec.rate, self.arena.doubles(spec.phase_rates, 1))
            sim.lanes[lane].phase = spec.home
            sim.modulated |= classes[lane].phases > 1
        sim.classes = classes
        if sim.modulated:
            self.visits = np.zeros((sim.size, MOST_PHASES))
            sim.visits = self.arena.output(self.visits)
        sim.regime = self.arena.load_regime(sim, system.natural)
        self.simple = sim.discipline == STRICT and not sim.modulated and not any(
            [source.batch is not None for source in system.natural.sources])

        sim.state.departure = sim.floor = INFINITY
        sim.state.serving = sim.state.round_first = sim.cross_lane = NOBODY
        sim.watched = sim.tagged = NOBODY
        sim.state.worst = -1
        sim.cross_count = INT64_MAX

    cdef finish(self):
        error, self.error = self.error, None
        if error is not None:
            raise error
        if self.sim.stop == NO_MEMORY:
            raise MemoryError("no memory left for the simulation's queues")
        return not self.sim.stop

    @property
    def overflowed(self):
        """Whether a queue or the trace passed its bound."""
        return self.sim.stop == OVERFLOWED

    @property
    def totals(self):
        """The sums of D and D squared over the cycles, and the events spent."""
        return self.sim.tally.d, self.sim.tally.d2, self.sim.events

    @property
    def trace(self):
        """The last cycle's entries, as (time, kind, lane, job, size, score, phase)."""
        return [(e.time, e.kind, e.lane, e.job, e.size, e.score, e.phase)
                for e in self.sim.trace.entries[:self.sim.trace.size]]

    def run_switching(self, spec, int64_t cycles, maxima=None, moments=None):
        """Real jobs under the paper's change of measure; plain if `spec.tilted` is None."""
        cdef Sim* sim = self.sim
        cdef Switching plan = Switching(sim.regime, sim.regime, spec.level, spec.patience,
                                        NULL, NULL)
        if spec.tilted is not None:
            plan.tilted = self.arena.load_regime(sim, spec.tilted)
        if maxima is not None:
            plan.maxima = <double*>self.arena.doubles(maxima, cycles)
        if moments is not None:
            plan.moments = <double*>self.arena.doubles(moments, 1 + 3 * sim.size)
            sim.tracing = True
        cdef bint general = not self.simple or sim.tracing or plan.maxima != NULL
        cdef bint plain = spec.tilted is None and not any(
            [sim.classes[lane].lazy for lane in range(sim.size)])
        with nogil:
            if general:
                switching_cycles(<General*>NULL, sim, &plan, cycles)
            elif plain:
                switching_cycles(<Plain*>NULL, sim, &plan, cycles)
            else:
                switching_cycles(<Tilted*>NULL, sim, &plan, cycles)
        return self.finish()

    def run_ladder(self, spec, int64_t cycles):
        """Ladder cycles."""
        cdef Ladder* plan = <Ladder*>self.arena.allocate(1, sizeof(Ladder))
        self.arena.load_ladder(self.sim, plan, spec)
        plan.natural = self.sim.regime
        plan.reach = self.sim.tally.levels[self.sim.tally.size - 1]
        with nogil:
            ladder_cycles(self.sim, plan, cycles)
        return self.finish()

    def run_branching(self, spec, int64_t cycles, branches, credit=None, causes=None):
        """Branching cycles. The arrays take the sums that branching.pxd describes."""
        cdef Sim* sim = self.sim
        cdef Branching* plan = <Branching*>self.arena.allocate(1, sizeof(Branching))
        self.arena.load_branching(sim, plan, spec)
        plan.natural = sim.regime
        plan.reach = sim.tally.levels[sim.tally.size - 1]
        plan.branches = <double*>self.arena.doubles(branches, 1)
        if credit is not None:
            plan.credit = <double*>self.arena.doubles(
                credit, plan.mixture.size * credit_width(sim, &plan.mixture) + 2)
        if causes is not None:
            plan.causes = <double*>self.arena.doubles(causes, 3 + 3 * sim.size)
        sim.tracing = True
        with nogil:
            branching_cycles(sim, plan, cycles)
        return self.finish()

    def run_script(self, jobs):
        """Serve the given (time, lane, size) jobs, in order of time, and no others."""
        cdef Sim* sim = self.sim
        sim.tracing = True
        cdef Py_ssize_t lane
        cdef double time, size
        for i, (time, lane, size) in enumerate(jobs):
            if not (0 <= lane < sim.size and size >= 0 and sim.state.now <= time < INFINITY):
                raise ValueError("a scripted job is out of range or out of order")
            if i == 0 or time > sim.state.now:
                heap_push(&sim.calendar, time, TIMER)
                while advance(<General*>NULL, sim) == EMPTY:
                    pass
            enqueue(<General*>NULL, sim, lane, size, size)
            if i + 1 == len(jobs) or jobs[i + 1][0] > time:
                dispatch(sim)
        if jobs:
            advance(<General*>NULL, sim)
        return self.finish()
