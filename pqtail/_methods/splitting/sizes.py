"""The service laws as splitting sees them, with their large and giant jobs.

A giant job makes a delay of the level by itself, and a large one a good part of it. No score
climbs towards such a job, so one regime plants them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import EXPONENTIAL, KIND, SCORE, Pieces
from pqtail._sampling.plans import Array, Discipline, Sampler

#: The most that giant jobs, and large ones, may be of all jobs, as logs. Common sizes need no help.
_GIANT_SHARE, _LARGE_SHARE = -4.6, -3.0
#: Giant jobs are sized for a little less than the level, as too large costs more than too small.
#: Heavy tails fall more slowly, and their pilots are rougher.
_LIGHT_AIM, _HEAVY_AIM = 0.94, 0.85
#: Planted sizes are spread over their whole range, unless a climb is steeper than their own tail.
#: Then they lean towards the giant size, with at most this many times the tilt.
_LEANING = 1.6
#: Takes in the jobs of exactly a given size.
_JUST_UNDER = 0.999
#: A large job is worth at least this many factors of e, of all that the tail has.
_LARGE_FOLDS = 1.5
#: Large jobs are planted if, going by the tilt, a long delay holds one at least this often.
_RELEVANT = 1e-3
#: Between two checkpoints about one job is swapped for a large one: in no lane more than so many if
#: it sends them all, or more than this share. More would starve the paths whose large job comes
#: late. For lanes that send few, this many are added in the time of one long delay.
_MOST_SWAPS, _MOST_SWAPPED, _EXTRA_JOBS = 1.5, 0.25, 1.0
#: A giant job delays more jobs the larger it is. So beyond the cap its weight grows by 1 with each
#: quarter of the cap, and from 16 caps on only as the square root: that keeps the variance and the
#: cost both finite for a Pareto shape over 1.5.
_BIAS_SCALE, _BIAS_END = 0.25, 16.0
_LEAST_SHAPE = 1.55
#: The jobs that it delays are about in proportion to its excess over some size. The two controls
#: count its excess over these many giant sizes, which lie on either side.
_KNEES = (1.0, 1.35)


@dataclass(frozen=True, eq=False)
class Sizes:
    """One lane's law. Every regime scores a size alike, so one sum of scores serves them all."""

    pieces: Pieces
    cap: float  # of the scores; infinite if the pieces' own are capped already
    giant: float
    theta: float  # the tilt under which a giant job is about as likely as any other
    #: For each control: the least score that it counts, the size that it takes off, and its mean
    #: for a job at random. That must be exact, so by default a lane is left out.
    knee_scores: tuple[float, ...] = (math.inf, math.inf)
    knees: tuple[float, ...] = (0.0, 0.0)
    giant_means: tuple[float, ...] = (0.0, 0.0)

    def log_mgf(self, thetas: Array) -> Array:
        return self.pieces.log_mgf(thetas, self.cap)

    def sampler(self, theta: float = 0.0) -> Sampler:
        return self.pieces.sampler(theta, self.cap)


@dataclass(frozen=True, eq=False)
class Planted:
    """Large jobs in place of some of a lane's own; and beside them, at z times its rate in all."""

    large: float
    theta: float
    offset: float
    log_z: float
    sampler: Sampler
    giant_rate: float  # of the giant jobs among them


def lane_sizes(layout: Layout, level: float, folds: float) -> list[Sizes]:
    """For a delay of ``level``, whose probability is about exp(-``folds``)."""
    aim = _aim(layout) * level
    giant = _rare_size(layout, level, aim / _giant_gain(layout), _GIANT_SHARE)
    giants = [giant] * len(layout.lanes)
    if layout.discipline == Discipline.FAIR and layout.peers and layout.servers == 1:
        # Those behind a giant job have finish times after it, so all the peers go first.
        least = aim * (layout.spare() + layout.own.load)
        giants[layout.target] = _rare_size(layout, level, min(least, giant), _GIANT_SHARE)
    made: dict[tuple[int, float], Sizes] = {}
    keys = [(id(layout.cut(i, level)), giant) for i, giant in enumerate(giants)]
    for i, key in enumerate(keys):
        if key not in made:
            made[key] = _sizes(layout, i, level, giants[i], folds)
    return [made[key] for key in keys]


def planted_jobs(
    layout: Layout,
    sizes: list[Sizes],
    lanes: list[int],
    level: float,
    folds: float,
    stride: int,
    decay: float,
) -> dict[int, Planted]:
    """Among ``lanes``; empty if none matters. ``decay`` is that of a climb without them."""
    giant = min((sizes[lane].giant for lane in lanes), default=level)
    large = _rare_size(layout, level, giant * min(_LARGE_FOLDS / folds, 0.5), _LARGE_SHARE)
    large = min(large, _JUST_UNDER * giant)
    tails = {lane: sizes[lane].pieces.beyond(large) for lane in lanes}
    worth = {}
    for lane, (log_share, law) in tails.items():
        if log_share > -math.inf:
            jobs = layout.lanes[lane].traffic.rate * level
            jobs = max(jobs, 1) if lane == layout.target else jobs
            theta = np.array([min(folds / sizes[lane].giant, sizes[lane].theta)])
            worth[lane] = math.log(jobs) + log_share + float(law.log_mgf(theta, sizes[lane].cap)[0])
    best = max(worth.values(), default=-math.inf)
    if best < math.log(_RELEVANT):
        return {}
    # The square root keeps the lesser lanes in sight.
    weights = {lane: math.exp(max(value - best, -30) / 2) for lane, value in worth.items()}
    planted = {}
    for lane, weight in weights.items():
        own, (log_share, law) = sizes[lane], tails[lane]
        traffic = layout.lanes[lane].traffic
        part, rate = weight / sum(weights.values()), traffic.rate
        extra = _EXTRA_JOBS * part / (rate * level)
        swapped = min(part * layout.rate / rate, _MOST_SWAPS, _MOST_SWAPPED * stride) / stride
        added = (swapped + extra) / (1 - swapped)
        log_z, batch = math.log1p(extra), rate / traffic.event_rates[0]
        if traffic.phases == 1 and batch > 1:
            log_z, added = traffic.log_z_for(extra * rate), min(added, _MOST_SWAPS / batch)
        tilt = own.theta
        if not layout.lanes[lane].law._heavy_tailed:
            tilt = min(max(decay * level / own.giant, tilt), _LEANING * tilt)
        log_norm, tilted = law.tilted(tilt, own.cap)
        mixed = Pieces.mix([(1.0, own.pieces), (added, tilted)]).sampler(0.0, own.cap)
        offset = log_norm + log_share - math.log(added)
        mixed = replace(mixed, log_norm=math.log1p(added))
        log_giants = own.pieces.beyond(_JUST_UNDER * own.giant)[0] + tilt * own.giant
        giants = (swapped + extra) * rate * math.exp(min(log_giants - log_share - log_norm, 0))
        planted[lane] = Planted(large, tilt, offset, log_z, mixed, giants)
    return planted


def blocked_share(layout: Layout, level: float, times: Array) -> Array:
    """The share of time for which the job in service has more than each of ``times`` to go.

    The target's tail is hardly less. Laws are cut finely up to ``level``.
    """
    shares = [rate * law.excess(times) for law, rate in _rates(layout, level).items()]
    return np.asarray(np.sum(shares, axis=0))


def giant_tail(layout: Layout, sizes: list[Sizes], level: float) -> float:
    """About the share of the target's jobs that giant jobs delay beyond ``level``."""
    return sum(
        layout.lanes[i].traffic.rate
        * float(layout.cut(i, level).whole.excess(np.array([sizes[i].giant / _aim(layout)]))[0])
        for i in layout.relevant
    )


def too_heavy(layout: Layout, level: float) -> bool:
    """Whether the jobs far beyond ``level`` give the weights an infinite variance."""
    near, far = blocked_share(layout, level, level * np.array([1e2, 1e4])).tolist()
    return bool(far > near * 1e2 ** (1 - _LEAST_SHAPE))


def is_heavy(layout: Layout) -> bool:
    return any(layout.lanes[i].law._heavy_tailed for i in layout.relevant)


def _aim(layout: Layout) -> float:
    return _HEAVY_AIM if is_heavy(layout) else _LIGHT_AIM


def _rates(layout: Layout, level: float) -> dict[Pieces, float]:
    """Of the jobs that can delay the target, by their law."""
    rates: dict[Pieces, float] = {}
    for i in layout.relevant:
        pieces = layout.cut(i, level).whole
        rates[pieces] = rates.get(pieces, 0.0) + layout.lanes[i].traffic.rate
    return rates


def _giant_gain(layout: Layout) -> float:
    """The longest delay that follows a giant job, over its size, in the fluid limit.

    The strict backlog clears first. Then the group's backlogs drain in the order of load over
    share, and the target's age grows for as long as it is served more slowly than it arrives.
    """
    if layout.servers > 1:
        return 1.0
    spare = layout.spare(layout.higher)
    if not layout.peers:
        return 1 / spare
    group = [layout.lanes[i] for i in [layout.target, *layout.peers]]
    counted = layout.discipline == Discipline.COUNTED
    loads = np.array([lane.load for lane in group])
    shares = np.array([lane.share * (lane.law.mean if counted else 1) for lane in group])
    ratios = loads / shares
    drained = np.r_[0.0, ratios[ratios < ratios[0]]]
    served = np.minimum(np.outer(drained, shares), loads).sum(axis=1)
    left = np.maximum(spare - served, min(layout.spare(), spare))
    return float(((1 - drained / ratios[0]) / left).max())


def _rare_size(layout: Layout, level: float, size: float, log_share: float) -> float:
    """``size``, or more if too many jobs are larger than that."""
    rates = _rates(layout, level)
    most = math.exp(log_share) * layout.rate
    while (
        sum(rate * math.exp(law.beyond(_JUST_UNDER * size)[0]) for law, rate in rates.items())
        > most
    ):
        size *= 1.5
    return size


def _sizes(layout: Layout, lane: int, level: float, giant: float, folds: float) -> Sizes:
    pieces = layout.cut(lane, level).whole
    log_share = pieces.beyond(giant)[0]
    theta = min(max(-log_share, 1.0), 2 * folds) / giant
    if log_share == -math.inf or (pieces.rows[:, KIND] == EXPONENTIAL).any():
        return Sizes(pieces, giant, giant, theta)
    rows, means = pieces.rows.copy(), pieces.rows[:, SCORE]
    knees = giant * np.array(_KNEES)
    rows[:, SCORE], knee_scores = _scores(means, giant, theta), _scores(knees, giant, theta)
    counted = rows[:, SCORE] >= knee_scores[:, None]
    giant_means = (counted * (means - knees[:, None])) @ pieces.probs / giant
    scored = Pieces(rows, pieces.probs, pieces.values)
    return Sizes(scored, math.inf, giant, theta, *map(tuple, (knee_scores, knees, giant_means)))


def _scores(sizes: Array, giant: float, theta: float) -> Array:
    caps = np.maximum(sizes / giant, 1)
    near = 1 + (np.minimum(caps, _BIAS_END) - 1) / _BIAS_SCALE
    bias = near * np.sqrt(np.maximum(caps / _BIAS_END, 1))
    return np.asarray(np.minimum(sizes, giant) + np.log(bias) / theta)
