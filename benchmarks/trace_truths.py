"""Traces with known laws, and queues that replay them without pqtail."""

import heapq

import numpy as np


def looped(times, amounts, loops=2):
    """With the mean gap between one loop and the next."""
    period = (times[-1] - times[0]) * len(times) / (len(times) - 1)
    starts = period * np.arange(loops)[:, None]
    return (starts + times).ravel(), np.tile(amounts, loops)


def responses(times, services):
    """Lindley's recursion for one server, which starts empty."""
    done = np.cumsum(services)
    return done + np.maximum.accumulate(times - (done - services)) - times


def steady_responses(times, services):
    """Those of the second loop."""
    return responses(*looped(times, services))[len(times) :]


def pool_waits(times, services, servers):
    free, waits = [-np.inf] * servers, []
    for time, service in zip(times.tolist(), services.tolist(), strict=True):
        start = max(time, free[0])
        heapq.heapreplace(free, start + service)
        waits.append(start - time)
    return np.array(waits)


def dropped(times, services, room):
    """Whether each job finds ``room`` others waiting at one server."""
    ends, lost = [], []
    for time, service in zip(times.tolist(), services.tolist(), strict=True):
        ends = [end for end in ends if end > time]
        lost.append(len(ends) > room)
        if not lost[-1]:
            ends.append(max([time, *ends]) + service)
    return np.array(lost)


def upper_quantile(delays, tail):
    """The least delay that at most ``tail`` of them exceed."""
    return np.sort(delays)[len(delays) - 1 - int(tail * len(delays) * (1 + 1e-9))]


def least_speed(times, services, tail, limit):
    """At which the looped trace keeps its quantile within ``limit``."""
    low = services.sum() / (times[-1] - times[0])
    high = 1e4 * max(low, services.max() / limit)
    while high > low * 1.0001:
        speed = (low * high) ** 0.5
        met = upper_quantile(steady_responses(times, services / speed), tail) <= limit
        low, high = (low, speed) if met else (speed, high)
    return high


def _phases(rng, count, lengths):
    """Whether each job is in a busy spell. The spells are ``lengths`` jobs long."""
    lengths = np.maximum(lengths, 1).astype(int)
    return np.repeat(np.arange(lengths.size) % 2 == rng.integers(2), lengths)[:count]


def synthetic(kind, rng, count):
    """The times and the amounts of a stretch of steady traffic."""
    gaps, amounts = rng.exponential(size=count), rng.exponential(size=count)
    if kind == "lognormal":
        amounts = rng.lognormal(0, 1.2, count)
    elif kind == "paced":
        gaps, amounts = rng.gamma(20, 1 / 20, count), rng.choice([0.2, 1.8], count)
    elif kind == "batches":
        gaps *= rng.random(count) < 0.15
    elif kind in ("bursts", "long memory", "sized bursts"):
        spells = 20 * (rng.pareto(1.6, count) + 1) if kind == "long memory" else None
        busy = _phases(rng, count, rng.exponential(50, count) if spells is None else spells)
        gaps *= np.where(busy, 0.4, 1.6)
        amounts *= np.where(busy, 1.6, 0.4) if kind == "sized bursts" else 1
    elif kind == "frames":
        from scipy.signal import lfilter

        scenes = lfilter([0.14], [1, -0.99], rng.normal(size=count + 1000))[1000:]
        gaps, amounts = np.ones(count), np.exp(0.4 * scenes) * np.resize([4, 1, 1, 1], count)
    return np.cumsum(gaps) - gaps[0], amounts


KINDS = (
    "Poisson",
    "lognormal",
    "paced",
    "batches",
    "bursts",
    "sized bursts",
    "long memory",
    "frames",
)
