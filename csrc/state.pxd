# What the event loop works on. Lanes are the classes in the order of service: strict ones first,
# highest first, then the weighted group.

from libc.stdint cimport int64_t, uint64_t

from alias cimport Alias
from heap cimport Heap
from sampler cimport Sampler
from storage cimport Job, Ring, Trace
from stream cimport Stream
from tally cimport Tally


cdef enum:
    WORDS = 4           # of the waiting mask: 256 lanes
    MOST_PHASES = 64
    PICKS = 64
    NOBODY = -1
    # Sources of calendar events, beside the modulated lanes, which go by their index:
    MERGED = -2         # the next epoch of all the Poisson and batch streams together
    TIMER = -1

cdef enum Discipline:
    STRICT = 0
    PREEMPTIVE = 1
    DEFICIT = 2         # DRR
    COUNTED = 3         # WRR
    FAIR = 4            # WFQ

cdef enum Stop:         # why the loop returned
    RUNNING = 0
    EMPTY = 1           # the system emptied, or changed phase while empty
    RANG = 2            # the timer
    CROSSED = 3         # the stopping time tau_k
    WATCHED = 4         # the watched job started, or left
    # The rest end the chunk.
    HALTED = 5          # asked to by the poll
    OVERFLOWED = 6      # a queue or the trace passed its bound
    NO_MEMORY = 7


cdef struct Source:
    # One class under one sampling law. Its arrivals are tilted by a factor z per job.
    double log_z
    bint batched
    Sampler size
    Sampler batch
    # For a modulated class, by phase:
    const double* mean_stay     # the mean time to its next event
    Alias* next_event           # the phase that it jumps to; its own phase means an arrival
    const double* log_h         # the Perron eigenvector that tilts the jumps


cdef struct Regime:
    # A sampling law for the whole system. Over a time t its log density against the true law is
    # the sum of log_z over arrivals, log_tilt over sizes and the change in log_h, less drift * t.
    double mean_gap     # between MERGED events
    double drift
    Alias lane          # of a MERGED event
    Source* sources
    Py_ssize_t picks_left
    unsigned char picks[PICKS]      # lanes drawn ahead, off the loop's critical path


cdef struct Class:
    # What never changes about a lane.
    bint lazy           # sizes are drawn at the start of service, not on arrival
    int phases          # 1 unless modulated
    int home            # the phase in which cycles regenerate
    double share        # its quantum or weight
    double rate
    const double* phase_rates


cdef struct Lane:
    int64_t head        # the waiting jobs are numbers head to tail - 1
    int64_t tail
    int phase
    int next            # in the round
    double deficit
    double finish       # the virtual finish time of its latest job
    bint holding        # `held` was preempted
    Job held


cdef struct State:
    # With the lanes and the calendar, all that a branch has to roll back.
    double now
    double departure    # of the job in service, which needs no place in the heap; else infinity
    Py_ssize_t serving  # its lane
    Job job
    int64_t waiting     # jobs
    uint64_t occupied[WORDS]
    double backlog      # the known sizes of the waiting jobs
    double log_ratio    # log(sampling density / true density) is log_ratio - drift * now
    double worst        # the target's longest delay in this busy period
    int away            # lanes out of their home phase
    int round_first
    int round_last
    double virtual_time
    double group_work   # started since the fluid system was last brought up to date


cdef struct Sim:
    State state
    Regime* regime
    Heap calendar
    Py_ssize_t stop
    Lane* lanes
    Ring* rings
    const Class* classes
    Py_ssize_t size             # lanes
    Py_ssize_t strict           # of which strict
    Discipline discipline
    bint modulated
    bint branched               # this path will be rolled back
    double* visits              # by lane and phase, outside branches

    Py_ssize_t target
    double own_share            # of its own service in a delay: 1 for response, 0 for wait
    bint at_departure           # the delay is not known until the job leaves
    double floor                # delays above it go to the tally
    int64_t observed            # target jobs in this cycle

    # CROSSED: a job arrives in `cross_lane` and the server's known work lasts beyond the time
    # cross_level + cross_slope * now, or the count of arrivals passes `cross_count`.
    Py_ssize_t cross_lane
    double cross_level
    double cross_slope
    int64_t cross_count

    int64_t watched             # a job's id
    int64_t tagged              # the id of a job that does not count towards `worst`
    bint watch_departure
    Sampler* watched_size       # draws its size, if that is drawn late

    int64_t events              # arrivals and other steps so far: the measure of cost
    int64_t next_poll
    bint (*poll)(void*) noexcept nogil
    void* poll_context
    int64_t bound               # on a ring's and the trace's length

    bint tracing
    Trace trace
    Tally tally
    Stream stream
