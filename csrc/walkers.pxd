# A walker is one copy of all the stations, and what splitting knows of its history.
#
# For any one history, a density is the number of walkers that are expected to have it, over its
# true probability. A delay counts with the weight one over the total density. Every rule looks only
# at the history, and changes the density by just what it does to the walkers. So the weights are
# unbiased whatever the rules are; the rules decide only the variance and the cost.

from libc.stdint cimport int64_t, uint64_t

from alias cimport Alias
from boxes cimport Packet
from plain cimport Cycles
from state cimport Input, Sim
from stations cimport Station, weigh_station
from storage cimport Stack
from stream cimport pq_seldom
from tally cimport FIGURES


cdef enum:
    MOST_HOPS = 32
    MOST_LIVE = 8       # rare inputs that a walker keeps track of
    BINS = 128          # of a score

cdef enum Role:
    SHOOT = 0           # may follow tilts, and plays roulette when its score falls
    STEM = 1            # follows the true laws, and stands in for the trunk in a rare state
    TRIAL = 2           # becomes a stem if it forces a rare input in its first stride
    TRUNK = 3           # follows the true laws for ever
    ROLES = 4


cdef struct Live:       # a rare input whose effect may not have worn off
    Input* input
    Py_ssize_t station
    Py_ssize_t lane
    double amount       # as in its Event
    double stems        # the density that is kept meanwhile
    double folds        # of a major one: the log of the odds against it; else 0
    double ends         # when its work is done at the earliest; infinite while it is in the queue
    double until        # when it has worn off at the latest


cdef struct Journey:    # how far the flow of a path has got
    double virtual      # the latest job's delay, if the flow were alone at one slow server
    double sent         # when that job was sent
    Py_ssize_t at       # the station whose turn it is
    int64_t in_flight   # jobs that count
    bint unsized        # the source has drawn a job's time, and not yet its size
    bint between        # hop by hop: station `at` is yet to begin


cdef struct Walker:
    # The densities. That of the stems includes the trunk's 1.
    double stems
    double shoots
    double trials       # of the walkers that launched them at the last checkpoint
    double forced       # of the trials that have forced an input since
    double phases       # of the periodic phases drawn so far; it multiplies the others
    double sheltered    # no roulette goes below so many shoots
    double weight       # 1, unless it stands for copies that there was no time for
    int role
    bint tried          # for the accounts: it is a trial, or has grown from one
    bint strayed        # for the guard: it is a shoot, or has grown from one
    bint steered        # it is past the warm-up
    bint crowded        # stems are kept for a rare mix of phases, or of jobs in service
    bint ended
    Py_ssize_t last     # the last station, or the one whose loss this replica counts
    Py_ssize_t forcing  # a trial's station, and its point for `plan_trial`
    double point
    int64_t events      # in this cycle, its ancestors' included
    # What happens from `start` to `end` counts. Their clock stands still while an input is live,
    # so that all that follows from one is counted, or none of it.
    double start
    double end
    double stopped      # since when; negative if the clock runs
    Journey journey
    Py_ssize_t lives
    Live live[MOST_LIVE]


cdef struct Windows:    # see windows.pxd
    # By table and bin: the least density, and the most of untilted shoots. Then three sums: of the
    # checkpoints' weights, of their squares, and of the cycles that had one; and the last of those.
    const double* floors
    const double* ceilings
    double* seen
    double per_score
    double base         # the shoots beside each stem, whatever the score
    double top          # the most shoots
    double most_stems   # beyond which no trial starts
    double nested_trials    # a factor on the trials while an input is live
    double usual        # an input lasts this much longer than its work does


cdef struct Route:      # see journeys.pxd
    bint by_hop
    bint response
    double beyond       # how long after the tagged job a hop's arrivals can matter
    double least        # the shortest possible delay
    double virtual_scale    # a job's service at the slow server, by its base
    double virtual_fixed
    int64_t width       # of a packet, in bytes
    Packet* packet      # room for one
    Alias lossy         # which hop's loss a replica counts
    const double* lossy_shares
    double* credits     # by hop: the weight above the level in the replicas that end there
    # The total of the trunk's delays in the second half of the span, less that in the first. Then
    # its sum over the replicas, that of its square, and that of all those delays.
    double growth
    double* growths


cdef struct Accounts:
    double events[2 * ROLES]    # by role, then the same for those that have grown from trials
    double time             # of the trunk, that counted
    double forks            # the squares of the weight above the level, by checkpoint of the trunk
    double merged           # copies that were not made, for want of savings
    double moments[5]       # over the cycles, of Y at the level and of D: y, d, yy, yd, dd
    double depths[MOST_LIVE]    # how often a major input came, by those that were live already


cdef struct Splitting:
    Station* stations
    Py_ssize_t hops     # 0 for a single model, which is the one station
    Windows windows
    Route route
    Cycles cycles
    # Replicas and batches count from `start` to `end` of their own time, and are steered from
    # `lead` before. For any other cycle, `end` is infinite.
    double start
    double end
    double lead
    bint loss
    double ring_share   # of the buffer, that each job in a transmit ring adds to the score
    # D is the target's jobs that the trunk delivers, if `counts_jobs`. Otherwise it is those that
    # are due to arrive at `rate`, less for a delay those that are dropped.
    bint counts_jobs
    double rate
    double scale        # weights are multiplied by it
    double level
    # Each event of the trunk earns `allowance` events for copies, and up to `budget` can be saved.
    # While the savings are overdrawn, copies are merged.
    double allowance
    double budget
    double savings
    const double* control_means     # for each unit of time
    double* causes      # if not NULL, takes what the long delays are made of
    Accounts* accounts

    Stack forks
    Py_ssize_t depth
    uint64_t touched    # bits: the stations that have run since the last checkpoint
    uint64_t unweighed
    # Of the present cycle:
    double number
    double delivered
    double dropped
    double fork_weight  # above the level, since the trunk's last checkpoint
    double cycle_weight
    double figures[FIGURES]


cdef inline void weigh(Splitting* plan, Walker* walker) noexcept nogil:
    """Bring the densities up to now."""
    cdef Station* station = plan.stations
    while plan.unweighed:
        if plan.unweighed & 1:
            walker.shoots = min(walker.shoots * weigh_station(station), 1e300)
            if pq_seldom(station.sim.forcing.count):
                walker.forced += walker.trials * station.sim.forcing.ratio
                station.sim.forcing.ratio = 0
        plan.unweighed >>= 1
        station += 1


cdef inline bint has_failed(const Splitting* plan, const Walker* walker) noexcept nogil:
    """Whether it is a trial that has forced nothing so far."""
    return walker.role == TRIAL and not (plan.touched >> walker.forcing & 1
                                         and plan.stations[walker.forcing].sim.forcing.fired)


cdef inline double weight_of(const Splitting* plan, const Walker* walker) noexcept nogil:
    if has_failed(plan, walker):
        return 0
    return walker.weight / (walker.phases * (walker.stems + walker.shoots + walker.forced))


cdef inline void credit(Splitting* plan, const Walker* walker, double weight) noexcept nogil:
    """Note who found this weight above the level."""
    cdef double tilted = weight * walker.shoots / (walker.stems + walker.shoots + walker.forced)
    cdef Station* station
    cdef Py_ssize_t i, k
    plan.fork_weight += weight
    plan.cycle_weight += weight
    for k in range(walker.last + 1):
        station = &plan.stations[k]
        station.credit += weight
        for i in range(station.tilts):
            station.sums[i].credit += tilted * station.memory.chances[i]
        for i in range(station.sim.forcing.count if plan.touched >> k & 1 else 0):
            station.sim.forcing.events[i].input.sums.credit += weight
    for i in range(walker.lives):
        walker.live[i].input.sums.credit += weight
