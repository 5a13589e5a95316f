"""How much more often than truly the rare phases, and the rare mixes of phases, are visited.

A tilt shows a burst that drives one long delay. It does not show a rare spell in which long delays
are common, so untilted copies of the trunk keep every such spell in sight.
"""

import math

import numpy as np

from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array
from pqtail._sampling.traffic import Traffic

#: Beside the trunk's time, that of the copies in one rare phase: in a brief one, which the tilts
#: see too, and in one that outlasts the level. Then that in all rare phases, and in busy mixes.
_BRIEF, _LASTING, _ALL, _MIXES = 0.05, 1.0, 1.5, 0.3
#: A phase is left alone unless even a brief one's time would make it this many times as common.
_WORTHWHILE = 3.0
#: The busy mixes offer this load on average, or this share of the way to their peak if less.
_BUSY_LOAD, _TO_PEAK = 1.25, 0.9
#: Planted jumps come at most this often between two checkpoints.
_MOST_JUMPS = 0.5


def phase_boosts(layout: Layout, level: float, most: float) -> list[Array]:
    """By lane and phase, at least 1 and at most ``most``."""
    times: list[Array] = [np.zeros(lane.traffic.phases) for lane in layout.lanes]
    for lane in layout.relevant:
        traffic = layout.lanes[lane].traffic
        lasting = (traffic.jumps.sum(axis=1) * level < 1) & (traffic.phase_shares * most > 1)
        rare = traffic.phase_shares * _WORTHWHILE < _BRIEF
        times[lane] = np.where(rare, np.where(lasting, _LASTING, _BRIEF), 0.0)
        times[lane][layout.home(lane)] = 0.0
    crowding = max(sum(each.sum() for each in times) / _ALL, 1.0)
    return [
        np.clip(time / crowding / np.maximum(lane.traffic.phase_shares, 1e-300), 1.0, most)
        for time, lane in zip(times, layout.lanes, strict=True)
    ]


def planted_jumps(traffic: Traffic, boosts: Array, launches: float, interval: float) -> Array:
    """The log factors on the jump rates with which shoots, so often launched, fill the boosts."""
    wanted = np.maximum(boosts / boosts[:, None] - 1, 0) / launches
    most = _MOST_JUMPS / interval / np.maximum(traffic.jumps, 1e-300)
    return np.log1p(np.minimum(wanted, most))


def log_loads(layout: Layout, folds: float) -> list[Array]:
    """By lane and phase. Their sum is an exponential tilt of the load that the phases offer.

    It makes the typical mix no rarer than exp(-``folds``).
    """
    logs = [np.zeros(lane.traffic.phases) for lane in layout.lanes]
    lanes = [i for i in layout.rivals if layout.lanes[i].traffic.phases > 1]
    if len(lanes) < 2:
        return logs
    loads = {
        i: layout.lanes[i].traffic.phase_rates * layout.lanes[i].law.mean / layout.servers
        for i in lanes
    }
    mean = layout.load(lanes)
    room = sum(float(load.max()) for load in loads.values()) - mean
    goal = mean + min(_BUSY_LOAD - layout.load(layout.rivals), _TO_PEAK * room)
    tilts = np.r_[0.0, np.geomspace(1e-2, 1e4, 200)][:, None] / max(room, 1e-9)
    tables, offered, rarity = {}, np.zeros(tilts.size), np.zeros(tilts.size)
    for i, load in loads.items():
        log_shares = np.log(np.maximum(layout.lanes[i].traffic.phase_shares, 1e-300))
        tables[i] = tilts * load - np.logaddexp.reduce(log_shares + tilts * load, axis=1)[:, None]
        shares = np.exp(log_shares + tables[i])
        offered += shares @ load
        rarity += (shares * tables[i]).sum(axis=1)
    row = max(int(np.count_nonzero((offered <= goal) & (rarity <= folds))) - 1, 0)
    for i in lanes:
        logs[i] = tables[i][row] + math.log(_MIXES) / len(lanes)
    return logs
