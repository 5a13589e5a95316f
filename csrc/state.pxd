# What the event loop works on. Lanes are the classes in the order of service: strict ones first,
# highest first, then the weighted group. After them come the further sources of any class.
#
# A lane is served in order, so the scheduler needs only its head job. The next arrival is drawn
# when the head starts service, and may then lie far in the past. So the state is a few numbers for
# each lane at any load. Only the Eager mode draws every arrival at its time, and stores it; as do
# the lanes that share a memory, since each must know what the others hold.

from libc.stdint cimport int64_t, uint16_t, uint64_t

from alias cimport Alias
from heap cimport Completions, Heap
from sampler cimport Piece, Sampler
from storage cimport Record, Ring, Stack, grow_ring, grow_stack, ring_at
from stream cimport Stream
from tally cimport Tally


cdef enum:
    WORDS = 4               # of the waiting mask
    MOST_LANES = 256
    MOST_PHASES = 64
    MOST_SERVERS = 4096
    CELL_BITS = 6           # of a hazard's cells: 64 to an octave
    CELLS = 32 << CELL_BITS
    MOST_TILTS = 8          # the regimes under which one path can be weighed
    MOST_EVENTS = 4         # of rare inputs, that one stride remembers
    NOBODY = -1
    STORED = 2              # see `bounded` in Queue
    POLL_EVERY = 1 << 17    # events: some milliseconds

cdef enum Discipline:
    STRICT = 0
    PREEMPTIVE = 1
    DEFICIT = 2         # DRR
    COUNTED = 3         # WRR
    FAIR = 4            # WFQ

cdef enum Stop:         # why the loop returned
    RUNNING = 0
    EMPTY = 1           # the system emptied, or changed phase while empty
    PAUSED = 2          # at `wake`; or a job started or left, and the events are at `pause_at`
    CROSSED = 3         # the paper's stopping time tau_k
    # The rest end the chunk.
    HALTED = 4          # asked to by the poll
    OVERFLOWED = 5      # a store passed its bound
    NO_MEMORY = 6

cdef enum InputKind:    # what is rare
    SIZE = 0
    BATCH = 1
    PHASE = 2

cdef enum EntryKind:
    STARTED = 0
    RESUMED = 1         # after a preemption
    SWITCHED = 2        # the paper's sampler went back to the true laws


# Functions that take a `Mode*` (always NULL) are compiled once for each mode, each copy without
# the branches that its mode rules out.

cdef struct Plain:      # the true laws, and every delay counts once
    char unused

cdef struct Weighed:    # counts what is drawn, so that the path can be weighed under several tilts
    char unused

cdef struct Eager:      # knows the backlog, as the paper's stopping time must; one likelihood ratio
    char unused

cdef struct Fed:        # a hop of a path: as Weighed, and the flow's jobs join the target's lane
    char unused

ctypedef fused Mode:
    Plain
    Weighed
    Eager
    Fed


cdef struct Source:
    # One lane under one sampling law.
    Sampler size
    Sampler* batch                  # NULL if jobs arrive singly
    Sampler* gap                    # NULL unless they are renewals
    double log_z                    # its arrivals are tilted by a factor z for each job
    double hazard                   # the factor on that of its hidden jobs; see pool.pxd
    # By phase:
    double mean_gap[MOST_PHASES]    # between arrivals
    double mean_stay[MOST_PHASES]
    Alias* next_phase


cdef struct Regime:
    # A sampling law for the whole system.
    Source* sources
    double drift        # for Poisson lanes: their total rate less the true one
    double higher_drift     # the same for the lanes above the target
    double mean_gap     # and the mean time between arrivals


cdef struct Slopes:
    # For a lane in one phase, by regime: how the log of the sampling density over the true density
    # moves with each of the lane's counts.
    double jobs[MOST_TILTS]
    double sizes[MOST_TILTS]
    double score[MOST_TILTS]
    double time[MOST_TILTS]


cdef struct Cursor:     # one of the arrivals of a periodic lane, or of a trace
    double round
    Py_ssize_t index


cdef struct Ticks:
    # A periodic lane's arrivals in its first period, in order. No copy changes them.
    double period
    Py_ssize_t flows
    double* times
    Py_ssize_t count
    Cursor latest       # only a hint, since a copy may be anywhere
    double offset       # of its one flow on the shared clock; negative if the phases are random


cdef struct Tape:
    # A trace, and its offsets in the present replica. See tapes.pxd.
    const double* times
    const double* amounts
    const double* totals    # of the amounts before each job; then of them all
    int64_t count
    int64_t block       # the jobs for each entry of a clump's table
    double period
    double factor       # a job's time, over its amount
    Py_ssize_t copies
    double* offsets     # by copy: the trace's own time at the start of the replica
    # The jobs of several copies in order, as far as any walker has got; then each copy's next, and
    # a heap of those as (time, copy).
    Stack merged
    Cursor* cursors
    Record* heap
    double* cells


cdef struct InputSums:
    double tries        # how often it came; if bulky, not to a shoot, which may drop it at once
    double credit       # the weight of the long delays while it was live
    double exposed      # the rare inputs of the target's own that came meanwhile


cdef struct Input:
    # A rare input: a lane's sizes, or its batches, from `low` to under `high`; or its phase `low`.
    # See forcing.pxd.
    int kind
    int lane
    bint major          # several at once could make a long delay
    bint bulky          # one makes much of it
    bint followers      # only the jobs behind the first of a batch count as tries of it
    double low
    double high
    Sampler* law        # given that it is in the band
    const double* gaps  # by phase, the true mean time between two; NULL if it is not forced by time
    double least_gap    # a size is forced in each phase as often as the lane's jobs come
    double share        # of the time, that the trials which force it by time are to take
    double lasting      # how long they live, in the mean
    double trials       # for each stride, of those that force it by draw
    double draws        # about so many of the lane's are in a stride
    double rarity       # one over the probability of the band
    double odds         # against its being live, where it can come
    double stretch      # its effect wears off after this many times its size, or its stay
    double knees[2]     # each control counts the excess of its size over this
    InputSums* sums


cdef struct Event:      # a rare input has come
    Input* input
    Py_ssize_t lane     # in whose queue
    double amount       # its size or batch; for a phase, when it began
    double odds         # against it, given what came before
    bint counted


cdef struct Forcing:
    # Of the present stride.
    double start
    double span         # the times that are forced lie within this long
    double ratio        # that of the events since the path was last weighed
    Event events[MOST_EVENTS]
    Py_ssize_t count
    bint leading        # the job whose size is drawn next is the first of its batch
    # What a trial is yet to force: an event of `lane` at `time`, or a size of `sized` after so many
    # `others`. The lanes are NOBODY otherwise.
    Input* input
    Py_ssize_t lane
    double time
    double own_end      # the lane's next jump
    Py_ssize_t sized
    double others
    bint fired
    # By lane: its clock at the start, and the sizes that have been weighed since.
    double clocks[MOST_LANES]
    double drawn[MOST_LANES]


cdef struct Patience:   # see patience.pxd
    Sampler law         # its pieces are in order of size, unless they are exponentials
    const double* lows  # by piece, its least; NULL for exponentials
    const double* tails     # by piece, the probability of it or a later one; then 0


cdef struct Lane:
    # What never changes about a lane.
    double share        # its quantum or weight
    double floor        # delays above it are tallied; infinite if nobody asks about the lane
    double large        # Weighed: no smaller size is a rare input
    int phases          # 1 unless modulated
    int home            # the phase in which cycles regenerate
    int queue           # the lane that its jobs wait in: itself, unless it is a further source
    int first_source    # the further sources of its class, up to the second
    int end_source
    bint given          # its jobs come with their sizes: from a trace, or from one of its sources
    bint late           # Eager: sizes are drawn at the start of service, not on arrival
    Tally* tally
    Tally* drops        # Plain: if not NULL, takes each dropped job as an infinite delay
    Ticks* ticks        # NULL unless periodic
    Tape* tape          # NULL unless it replays a trace
    double burst        # the jobs that each tick brings
    Sampler* first_gap  # NULL unless its arrivals are renewals: from any moment to the next
    Patience* patience  # NULL if its jobs wait for ever
    # Weighed only:
    const Slopes* slopes        # by phase
    # By phase left, phase entered and regime: the log ratio of a jump. For renewals, by regime:
    # that of each unit of a gap's score.
    const double* log_jumps
    const double* crowding      # by phase: its part of the score of a busy mix of phases
    double large_batch
    bint rare_phases
    Input* inputs
    Py_ssize_t input_count


cdef struct Charge:
    # DRR by size: a job is charged its size without padding and overhead, plus `offset`.
    double overhead
    double offset
    double padded       # a job that takes no longer was padded, so its time does not tell its size
    Sampler* unpadded   # the sizes of such jobs; no regime tilts them


cdef struct Buffer:
    # See buffers.pxd. A job takes room 1, or with `by_work` its size less the link's overhead.
    double capacity
    bint by_work
    Ring* changes       # in the room used, that the lane's own clock has not reached


cdef struct Bucket:     # see buckets.pxd
    double depth        # the time in which it fills from no tokens; 0 if there is none
    # The time in which it gains what a job takes, by the job's time and by its bare size.
    double per_time
    double per_bare
    double fixed
    bint debt           # a job may go while the tokens are not negative
    bint rests          # the system is not empty until it is full
    bint credit         # 802.1Qav's shaper, which has no depth while jobs wait; see gates.pxd


cdef struct Opening:    # of a gate, from the start of its cycle
    double opens
    double closes
    double before       # the time for which it has been open by then


cdef struct Timetable:  # see timetables.pxd
    Py_ssize_t count    # 0 if the gate never closes
    const Opening* openings     # the first opens at 0
    double cycle
    double total        # the time in a cycle for which it is open
    double offset       # of the cycle's start, on the shared clock
    double zero         # such a start in the present replica; never after its time 0


cdef struct Clock:
    # The shared one. Every period on it is a whole number of beats.
    double beat
    double beats        # in the common period; 0 if nothing goes by the clock
    bint leads          # the system draws each replica's origin; a hop is given its source's
    double whole        # that origin, in beats and a part of one
    double part
    double ahead        # at a hop: the fixed delays before it
    # Fixed times make ties common. If `blur` is not 0, they hold however the times were rounded.
    double blur
    double longest


cdef struct Early:      # WRED; see droppers.pxd
    double weight       # 0 if there is none
    double least
    double most
    double probability
    bint by_work
    # For the score of a loss: the average at which most jobs are dropped, and the share of its
    # way to the queue's length that the average is sure to go.
    double aim
    double pull


cdef struct Limits:
    # What never changes about a lane's gate and droppers.
    Bucket shaper
    Bucket guarantee
    Bucket policer
    Timetable timetable
    bint first          # while it is owed, it goes before the strict lanes
    bint congested      # its policer drops only while some job waits
    Early early
    double most_jobs    # that may wait, where its Buffer counts work for another's sake
    double alpha
    double reserved     # cells
    Charge framing
    Ring* behind        # STORED: the jobs behind its head


cdef struct Gate:
    # What does change. A bucket is the time at which it will be full.
    double shaper
    double guarantee
    double policer
    double opens        # when the shaper and the timetable let the head job go
    double sent         # when the latest job to start will have left
    double bare         # the latest job's time without padding and overhead
    double average
    double jobs         # that wait, at the lane's own clock
    double cells
    double clock        # STORED, with a head job: the time of the lane's next event
    bint barred         # the head job waits for its gate to open
    bint passing        # STORED: the head job found the server free, and takes no room


cdef struct SharedMemory:
    double size         # cells
    double cell         # the work that one holds; 0 if work is not rounded
    bint by_work        # or else a job takes one


cdef struct Loss:
    # Where it is `watched`, the target's arrivals are tallied in place of its delays, each by the
    # share of the buffer that it needs. A share over 1 is a loss. If they have patience, only those
    # that are lost are tallied, as infinite.
    bint watched
    Ring* ahead         # the jobs behind the target's head that have been drawn


cdef enum Outcome:      # of the flow's job at a hop
    UNDECIDED = 0
    SERVED = 1
    DROPPED = 2
    ADMITTED = 3        # only where the loss is asked for


cdef struct Feed:
    # The flow of a path, which a hop is given one job at a time. That job's arrival stands where
    # the lane's next jump would. Once it has come, the hop stops rather than draw on from it.
    double time         # infinite once it has come
    double own_end      # the lane's next jump, or its next periodic job
    double bare         # its time on this link without padding and overhead
    bint given          # and has no outcome yet
    bint starved        # it has come
    bint current        # the job at the lane's clock, or the new head, is the flow's
    double current_bare
    int outcome
    double wait
    double response
    double fill         # the share of the buffer that it needed
    # These never change.
    Py_ssize_t lane     # whose sizes are the flow's, if they are drawn afresh; else NOBODY
    double padded       # the least bare time that a packet takes


cdef struct Hazard:
    # A law by its hazard, for a pool under splitting; `size` is 0 if there is none.
    # The pieces are in order of size, unless they are `mixed`: exponentials and atoms, of which a
    # job takes one when it starts.
    int size
    bint mixed
    const Piece* pieces
    const double* values
    Alias components
    const double* lows      # by piece: its least size
    const double* logs      # -log P(this piece or a later one); if mixed, its probability
    # Ordered pieces are found through cells of age, by `cell_of`. A cell has the number of pieces
    # that begin before it.
    double per_age
    const double* begun
    const double* holds     # the chance of lasting the horizon more: by cell, or if mixed by piece
    const double* slopes    # by regime, for each of the two counts since it was last weighed:
    double ended
    double met


cdef struct Server:
    double start
    double end
    double latent       # of a hidden job; and the part of it that has been weighed
    double seen
    int lane            # NOBODY if the server is idle
    int piece           # in which a hidden job will end; else NOBODY
    int begun           # the pieces that its age has reached. If idle: the next idle server.


cdef struct Pool:
    Py_ssize_t size     # 0 for a single server
    Server* servers
    Completions completions
    Hazard* hazards     # by lane, of the jobs whose sizes are hidden
    # Weighed only; see waits.pxd.
    Hazard own          # the target's whole law, unless the scheduler looks at its sizes
    double level
    double usual_wait   # of the shorter waits, only one in `thinning` has its response drawn
    double thinning
    double horizon
    double usual_hold   # what an idle server counts for in `held`: the mean of a busy one
    double held         # the servers that are expected to keep their jobs for the horizon
    const double* fillings      # by the idle servers: the step of filling, from 1; or 0 for none
    Regime** filling_regimes    # by step
    Py_ssize_t filling          # the step since the last checkpoint
    int64_t idle_stride         # while it fills, a stride is the idle servers, up to this


cdef struct Job:
    double arrival
    double size         # the service still owed
    int64_t number      # while tracing: its place in the order of first starts
    Py_ssize_t before   # and the lane that was served just before that


cdef struct Counts:
    # What a lane has drawn since it was last weighed.
    double jobs
    double sizes
    double score        # the total of the sizes' scores
    double since


cdef struct Ratios:
    # The Eager mode's likelihood sums in the present cycle; see ratios.pxd.
    const Regime* tilt  # what draws are weighed under
    bint begun          # they come from it too; until then, no job counts
    double logs[2]      # less drift * now, the log ratios of the other lanes and of the higher ones
    bint by_job
    Ring marks          # for each waiting job of the target, the sums at its arrival
    double worst        # the target's longest delay
    double aim
    double beyond       # the weight of its delays above `aim`
    Py_ssize_t tilted   # the lanes before this one are still tilted
    Counts* at_switch   # by lane, for the others
    Counts* moments     # if not NULL, takes by lane the sums of equations 7 and 8, over all cycles


cdef struct Queue:      # 128 bytes, so that finding a queue is a shift
    double arrival      # of the head job; without one, the time of the lane's next event
    double size         # of the head job, once drawn
    double credit       # the deficit; under WFQ, the virtual finish time of the latest tagged job
    double entry        # WFQ: the head's arrival on the group's clock
    double batch        # jobs that arrived with the head, and wait behind it
    double phase_end    # the time of its next jump; if periodic, of its next job
    double mean_gap     # its source's, in the present phase
    Source* source      # of the present regime
    double observed     # delays in this cycle
    Counts counts
    double charge       # DRR and WRR: what the head job will take from the deficit
    int phase           # at `arrival` if there is a head job, and otherwise now
    bint has_head
    uint16_t holding    # the head was preempted, and what is left of it is in `held`
    uint16_t bounded    # it may drop jobs; STORED if it shares the memory
    uint16_t merges     # its class has further sources
    uint16_t owner      # if so, the lane that sent its latest job


cdef struct State:
    # With the queues, held jobs, servers, heaps, rings, gates, cursors and room used: a whole copy.
    double now
    # Of the job in service, which needs no place in the heap. With a transmit ring, the job "in
    # service" is the last that was handed to it, until the ring has room again.
    double departure
    Py_ssize_t serving  # its lane
    Py_ssize_t served   # the lane served last in this busy period
    bint following      # its lane is about to find a new head
    bint late           # a delay of this busy period has been explained
    Job job
    int64_t waiting     # head jobs
    uint64_t occupied[WORDS]
    int64_t away        # lanes out of their home phase
    double calm         # Weighed: the last time at which no job waited
    int64_t traced      # entries in the trace
    int64_t numbered
    double wire_free    # when all the jobs in a transmit ring, or in a pool, will have ended
    double all_open     # when every gate will be, and every bucket that rests will be full
    double port_full    # the port's shaper
    double stall        # when the scheduler, held up by that, looks again
    double busy_until   # while tracing: when the latest job to start will end
    Py_ssize_t cut      # the lane whose frame has been cut, and is yet to go on
    double fragment     # when the frame in service, or its present fragment, began
    double shared       # the cells of the memory that are taken, beyond reservations
    Py_ssize_t turn     # the member of the group at which the search for an owed one starts
    Py_ssize_t idle     # servers of a pool
    Py_ssize_t spare    # the first of them
    uint64_t round_first    # the round is round[round_first % 256] and on, up to round_end
    uint64_t round_end
    uint16_t round[MOST_LANES]
    # WFQ's fluid system. The group's clock stands still while a strict job is served.
    double virtual_time
    double fluid_time   # on the group's clock; it may lag
    double fluid_weight
    double paused       # the time less the group's clock, once the present job is done
    double paused_before    # the same, before the oldest record of `pauses`


cdef struct Entry:      # of the trace
    double time
    double arrival
    double size
    double idle         # with gates: the time before it for which the server stood still
    double opened       # and when its gate let it go
    int64_t job
    int kind
    int lane


cdef struct Sim:
    State state
    const Regime* regime
    Py_ssize_t size             # lanes
    Py_ssize_t strict           # of which strict
    Discipline discipline
    bint batched                # some lane is
    bint buffered               # some lane is, or has a gate or patience; or it `hands_on`
    bint hands_on               # to a transmit ring or a pool, so that jobs can go at one instant
    int64_t tx_ring             # the jobs that can wait in that ring
    double overhead             # the part of each job's size that takes no room in a buffer
    bint shortcut               # Plain: a job that finds the system empty needs no scheduler
    bint sized_heads            # the scheduler needs a head job's size before it starts
    double own_share            # of its own service in a delay: 1 for response, 0 for wait
    bint at_departure           # a delay is not known until the job leaves
    bint sums_delays            # each counts by its own length, for a mean
    bint guaranteed             # some lane is
    bint timed                  # some lane has a timetable or a credit shaper, or is express
    Py_ssize_t express          # the lanes that are
    Py_ssize_t interruptible    # the first lane whose job in service can be
    double byte                 # the time that one takes
    Clock clock
    # A lane of a round may send if its deficit has this share of the charge, and so much more.
    double due_share
    double least_credit
    Py_ssize_t target
    double elapsed              # before the clock was last set back
    double delivered            # the target's jobs, if it has a buffer
    double dropped
    double counts_from          # only what happens between these times is counted
    double counts_until
    Loss loss
    Pool pool

    Py_ssize_t stop
    int64_t events              # starts, jumps and other steps so far: the measure of cost
    int64_t pause_at
    double pause_after          # Weighed: it pauses too when a job starts that ends after this
    double wake                 # Weighed: the loop pauses at this time, whatever it is doing
    int64_t next_poll
    bint (*poll)(void*) noexcept nogil
    void* poll_context
    int64_t bound               # on the records of a ring or the trace

    # Weighed only: what has happened since the path was last weighed.
    double log_ratios[MOST_TILTS]
    bint wide                   # more than half of them are in use
    Ring noted                  # the target's delays above its floor, each with a factor
    double staying              # the factor of the next: 1, unless the target has patience
    double* causes              # if not NULL, their sums of trace.pxd

    # Eager only. CROSSED: a job arrives in `cross_lane` and the known work lasts longer than
    # `cross_level`; or any arrives after `cross_time`, or after `cross_count` events.
    Ring* backlogs              # by lane: the jobs behind the head
    Ring* scripts               # if not NULL, by lane: all the jobs that are still to arrive
    double* clocks              # by lane: the time of its next arrival
    double backlog              # the known sizes of the waiting jobs
    Ratios ratios
    Py_ssize_t cross_lane
    double cross_level
    double cross_time
    int64_t cross_count

    bint tracing
    Stack trace
    Tally* tallies
    Py_ssize_t tally_count
    Stream stream

    # These lie within the struct, so that the compiler knows that they overlap nothing.
    Lane lanes[MOST_LANES]
    Queue queues[MOST_LANES]
    Job held[MOST_LANES]
    Heap calendar       # the next events of the lanes that have no head job
    Heap untagged       # WFQ: head jobs that the fluid system has not reached, by `entry`
    Heap tagged         # the other head jobs, by finish time
    Heap fluid          # the lanes that have fluid, by finish time
    Ring* pauses        # the strict services that the fluid system has not passed
    Ring* wire          # the times at which the jobs in the transmit ring will start
    Ring* rings         # all that are part of the system's state
    Py_ssize_t ring_count
    Buffer* buffers     # by lane
    double* used        # by lane: the room in its buffer that is taken, at its own clock
    Cursor* cursors     # by lane: the next job of its trace; NULL if none has one
    Gate* gates         # by lane; NULL if the system has no bucket, gate, WRED or memory
    Limits* limits      # likewise
    Bucket port
    SharedMemory memory
    Charge* charges     # by lane; NULL if DRR charges a job its whole time
    Feed feed
    Forcing forcing


cdef inline bint counts(const Sim* sim, double time) noexcept nogil:
    return sim.counts_from <= time < sim.counts_until


cdef inline void spend(Sim* sim, int64_t events) noexcept nogil:
    """Count work done, and now and then ask whether to go on."""
    sim.events += events
    if sim.events >= sim.next_poll:
        sim.next_poll = sim.events + POLL_EVERY
        if sim.poll(sim.poll_context):
            sim.stop = HALTED


cdef inline void append(Sim* sim, Ring* ring, double time, double amount) noexcept nogil:
    """Add a record, or end the chunk."""
    if ring.tail - ring.head > ring.mask:
        if ring.mask + 1 >= sim.bound:
            sim.stop = OVERFLOWED
            return
        if not grow_ring(ring):
            sim.stop = NO_MEMORY
            return
    ring_at(ring, ring.tail)[0] = Record(time, amount)
    ring.tail += 1


cdef inline bint reserve(Sim* sim, Stack* stack, int64_t size) noexcept nogil:
    """Make room for `size` bytes in all, or end the chunk."""
    if size > sim.bound * <int64_t>sizeof(Entry):
        sim.stop = OVERFLOWED
    elif size > stack.capacity and not grow_stack(stack, size):
        sim.stop = NO_MEMORY
    else:
        return True
    return False
