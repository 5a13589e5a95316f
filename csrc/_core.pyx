# cython: freethreading_compatible=True
"""The compiled core: runs one chunk of cycles of a sampling plan, without the GIL."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp
from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport free, malloc

from alias cimport Alias, Slot, build_slots
from arrivals cimport next_scripted
from bulk cimport Trickle, bulk_work
from heap cimport ABSENT, heap_open, heap_set, heap_top, pq_as_bits
from journeys cimport BINS, MOST_HOPS, Route
from ladder cimport Higher, Ladder, ladder_cycles
from loop cimport advance
from paths cimport path_cycles
from plain cimport Cycles, plain_cycles
from replicas cimport Replicas, plain_replicas
from sampler cimport EXPONENTIAL, UNIFORM, Piece, Sampler, draw, log_tilt
from splitting cimport ORIGINS, Account, Moments, Splitting, splitting_cycles
from state cimport (CELLS, DEFICIT, FAIR, MOST_LANES, MOST_PHASES, MOST_SERVERS, MOST_TILTS,
                    NO_MEMORY, NOBODY, OVERFLOWED, POLL_EVERY, PREEMPTIVE, Buffer, Charge, Counts,
                    Eager, Hazard, Lane, Pool, Regime, Server, Sim, Slopes, Source, Ticks, append)
from stations cimport Packet, Station
from storage cimport Record, Ring
from stream cimport Stream, exponential, seed_stream, uniform
from switching cimport Switching, switching_cycles
from tally cimport FIGURES, Sums, Tally
from ticks cimport Clumps, Window
from trace cimport cause_count, entries
from windows cimport NATURAL, Windows

include "loading.pxi"
include "loading_paths.pxi"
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


cdef open_ring(Ring* ring):
    ring[0] = Ring(<Record*>malloc(16 * sizeof(Record)), 15, 0, 0)
    if ring.records == NULL:
        raise MemoryError


@cython.no_gc_clear
cdef class Chunk:
    """One run of cycles on one random stream. Call one of its run methods, once.

    Each returns whether the chunk is whole. `levels` has an array for each lane that is watched.
    `poll` is called every few milliseconds, and halts the chunk by returning true.
    """

    cdef Sim* sim
    cdef Splitting* splitting
    cdef Replicas replicas
    cdef Route route
    cdef Arena arena
    cdef object poll
    cdef object error
    cdef readonly list sums
    cdef readonly object visits
    cdef readonly object backlogs
    cdef readonly object growths
    cdef readonly object credits

    def __cinit__(self, const uint64_t[::1] seed, levels, poll):
        if seed.shape[0] != 4 or not len(levels):
            raise ValueError("a chunk needs four seed words, and levels")
        self.arena = Arena()
        self.poll = poll
        self.sim = <Sim*>self.arena.allocate(1, sizeof(Sim))
        seed_stream(&self.sim.stream, &seed[0])
        self.sim.poll = ask
        self.sim.poll_context = <void*>self
        self.sim.next_poll = self.sim.pause_at = POLL_EVERY
        self.sums = [np.zeros((len(each), sizeof(Sums) // 8)) for each in levels]
        self.arena.load_tallies(self.sim, levels, self.sums)

    def __dealloc__(self):
        cdef Py_ssize_t i
        free(self.replicas.empty.data)
        free_route(&self.route)
        if self.splitting != NULL:
            free(self.splitting.forks.data)
        if self.sim != NULL:
            free(self.sim.trace.data)
            for i in range(self.sim.ring_count):
                free(self.sim.rings[i].records)
            free(self.sim.ratios.marks.records)
            if self.sim.backlogs != NULL:
                for i in range(2 * self.sim.size):
                    free(self.sim.backlogs[i].records)

    cdef load(self, system):
        cdef Sim* sim = self.sim
        cdef Py_ssize_t i
        if sim.size:
            raise ValueError("a chunk runs once")
        self.arena.load_system(sim, system)
        for i in range(sim.ring_count):
            open_ring(&sim.rings[i])
        if any([lane.phases > 1 for lane in system.lanes]):
            self.visits = np.zeros((sim.size, MOST_PHASES))
            sim.visits = self.arena.output(self.visits)

    cdef object backlog_sums(self, cycles):
        if cycles.warm_events:
            self.backlogs = np.zeros((self.sim.size, 4))
        return self.backlogs

    cdef Replicas* load_replicas(self, cycles) except? NULL:
        if cycles.replicas is None:
            return NULL
        self.growths = np.zeros((self.sim.size, 4))
        self.credits = np.zeros(len(cycles.replicas.shares))
        self.arena.load_replicas(self.sim, &self.replicas, cycles, self.growths, self.credits)
        return &self.replicas

    cdef load_eagerly(self, system):
        cdef Sim* sim = self.sim
        cdef Py_ssize_t i
        self.load(system)
        if sim.batched or sim.buffered or any([x.phases > 1 or x.flows for x in system.lanes]):
            raise ValueError("eager lanes must be Poisson, with no buffers and one server")
        sim.clocks = <double*>self.arena.allocate(sim.size, 8)
        open_ring(&sim.ratios.marks)
        sim.ratios.tilt = sim.regime
        # The second half is for a script.
        sim.backlogs = <Ring*>self.arena.allocate(2 * sim.size, sizeof(Ring))
        for i in range(2 * sim.size):
            open_ring(&sim.backlogs[i])

    cdef finish(self):
        error, self.error = self.error, None
        if error is not None:
            raise error
        if self.sim.stop == NO_MEMORY:
            raise MemoryError("no memory left for the simulation's queues")
        return not self.sim.stop

    @property
    def overflowed(self):
        """Whether a store passed its bound."""
        return self.sim.stop == OVERFLOWED

    @property
    def events(self):
        return self.sim.events

    @property
    def elapsed(self):
        """The simulated time, without that of a warm-up or of shoots."""
        return self.sim.elapsed + self.sim.state.now

    @property
    def denominators(self):
        """For each lane that is watched, the sums of D and the controls, and of their products."""
        return [(np.array(tally.d), np.reshape(tally.d2, (FIGURES, FIGURES)))
                for tally in self.sim.tallies[:self.sim.tally_count]]

    @property
    def trace(self):
        """The traced services, as (time, kind, lane, job, arrival, size)."""
        return [(e.time, e.kind, e.lane, e.job, e.arrival, e.size)
                for e in entries(self.sim)[:self.sim.state.traced]]

    def run_plain(self, spec, int64_t cycles, bint traced=False):
        """Plain simulation."""
        cdef Cycles plan = Cycles(0, NULL, 0, NULL, 0)
        self.load(spec.system)
        self.arena.load_cycles(self.sim, &plan, spec.cycles, self.backlog_sums(spec.cycles))
        cdef Replicas* replicas = self.load_replicas(spec.cycles)
        cdef double rate = spec.rate
        self.sim.tracing = traced
        with nogil:
            if replicas == NULL:
                plain_cycles(self.sim, &plan, cycles)
            else:
                plain_replicas(self.sim, replicas, rate, cycles)
        return self.finish()

    def run_switching(self, spec, int64_t cycles, maxima=None, weights=None, moments=None,
                      bint traced=False):
        """The paper's change of measure. The arrays take what switching.pxd describes."""
        cdef Sim* sim = self.sim
        self.load_eagerly(spec.system)
        cdef Switching* plan = <Switching*>self.arena.allocate(1, sizeof(Switching))
        self.arena.load_switching(sim, plan, spec)
        if maxima is not None:
            plan.maxima = <double*>self.arena.doubles(maxima, cycles)
        if weights is not None:
            plan.weights = <double*>self.arena.doubles(weights, cycles)
        if moments is not None:
            sim.ratios.moments = <Counts*>self.arena.doubles(moments, 4 * sim.size)
        sim.tracing = traced
        with nogil:
            switching_cycles(sim, plan, cycles)
        return self.finish()

    def run_ladder(self, spec, int64_t cycles, double log_scale):
        """Ladder cycles. Weights are divided by exp(`log_scale`)."""
        cdef Ladder* plan = <Ladder*>self.arena.allocate(1, sizeof(Ladder))
        self.arena.load_ladder(plan, spec)
        plan.reach = self.sim.tallies.levels[self.sim.tallies.size - 1]
        plan.log_scale = log_scale
        with nogil:
            ladder_cycles(self.sim, plan, cycles)
        return self.finish()

    def run_splitting(self, spec, int64_t cycles, double log_scale, accounts, moments,
                      causes=None):
        """Splitting cycles. `causes` has two rows: the sums, and room to work in."""
        cdef Sim* sim = self.sim
        self.load(spec.system)
        cdef Splitting* plan = <Splitting*>self.arena.allocate(1, sizeof(Splitting))
        self.splitting = plan
        self.arena.load_splitting(sim, plan, spec, self.backlog_sums(spec.cycles))
        plan.replicas = self.load_replicas(spec.cycles)
        plan.scale = exp(-log_scale)
        plan.accounts = <Account*>self.arena.doubles(accounts, ORIGINS * sizeof(Account) // 8)
        plan.moments = <Moments*>self.arena.doubles(moments, sizeof(Moments) // 8)
        if causes is not None:
            plan.causes = <double*>self.arena.doubles(causes, 2 * cause_count(sim))
        with nogil:
            splitting_cycles(sim, plan, cycles)
        return self.finish()

    def run_path(self, spec, int64_t cycles, double log_scale, dict sums):
        """Replicas of a path. `sums` is given the arrays that journeys.pxd describes."""
        if self.route.stations != NULL or self.sim.size:
            raise ValueError("a chunk runs once")
        load_route(self.arena, self.sim, &self.route, spec, sums)
        self.route.scale = exp(-log_scale)
        with nogil:
            path_cycles(self.sim, &self.route, cycles)
        return self.finish()

    def run_script(self, system, jobs):
        """Serve and trace the given (time, lane, size) jobs, in order of time, and no others."""
        cdef Sim* sim = self.sim
        cdef Py_ssize_t lane
        cdef double time, size, latest = 0
        self.load_eagerly(system)
        sim.scripts = sim.backlogs + sim.size
        sim.tracing = True
        for time, lane, size in jobs:
            if not (0 <= lane < sim.size and size >= 0 and latest <= time < INFINITY):
                raise ValueError("a scripted job is out of range or out of order")
            append(sim, &sim.scripts[lane], time, size)
            latest = time
        for lane in range(sim.size):
            sim.clocks[lane] = next_scripted(&sim.scripts[lane])
            heap_set(&sim.calendar, lane, sim.clocks[lane])
        sim.pause_at = INT64_MAX
        while sim.clocks[heap_top(&sim.calendar)] < INFINITY and not sim.stop:
            advance(<Eager*>NULL, sim)
        return self.finish()
