"""The numbers that tune splitting. They decide its cost and its variance, and never its mean.

benchmarks/ablation.py turns off each rule in turn, and measures what it is worth.
"""

from dataclasses import dataclass

import numpy as np

from pqtail._run.readings import Reading


@dataclass
class Tuning:
    # Regimes.
    #: The share of a tilt that is tried too, where it seems too strong or hops share a delay.
    weaker: float = 0.6
    #: The share of any effort that goes by theory, whatever the runs have found.
    defensive: float = 0.3
    #: The share of the untilted shoots that take up a tilt, for each factor e that it would gain.
    onset: float = 0.5
    #: A tilt is kept for about so many climbs. Were it never dropped, the true laws' share of the
    #: shoots could be lost in rounding.
    climbs: float = 2.0
    #: Checkpoints come about as often as the tail falls by so many factors of e, and at most so
    #: many events apart.
    stride_folds: float = 1.5
    most_stride: int = 256
    #: One also comes once the events take so many times as long as usual. A climb may be made of a
    #: few long jobs, while the many short ones of other classes wait or are dropped.
    longest_stride: float = 2.0
    #: No tilt brings a lane's events oftener than so many times the servers' or all the lanes'.
    most_inflow: float = 30.0
    #: Regimes and clumps serve the levels, tilts and logs of tails within this factor of their own.
    nearby: float = 1.2
    #: The regimes that are left out, by name.
    without: frozenset[str] = frozenset()

    # Windows.
    #: The shoots beside each stem.
    base: float = 0.3
    #: Runs may cut those, and the floors, to this share.
    least_thrift: float = 0.1
    #: The floors are this over a score's tail and over the goal's factors of e.
    floor: float = 1.0
    #: Untilted shoots play roulette at so many times the floor, and tilted ones at so many times
    #: the base over the tail. No trial starts beyond this over the tail.
    slack: float = 3.0
    #: The stems for a busy mix of phases, or for held servers, are this over its tail.
    crowd_floor: float = 0.04
    #: A score's tail is believed while so many cycles have seen it, and is carried on by so many
    #: factors of e.
    believed: float = 3.0
    carried: float = 4.0
    #: Copies may cost so many times the trunk's events, and so many climbs or inputs more at a
    #: time; more, once runs have needed it.
    allowance: float = 50.0

    # Forcing.
    #: What grows from trials costs this share of all else; and so much more if some input is major,
    #: and if rare inputs make the whole tail. 0 turns forcing off.
    forcing: float = 0.15
    major_forcing: float = 1.5
    found_forcing: float = 4.0
    #: Trials that start while an input is live take at most this share of their parents' time; the
    #: second, if some input is major.
    nested: tuple[float, float] = (0.3, 0.8)
    #: The two controls count a job's excess over these many times the size that makes the delay.
    knees: tuple[float, ...] = (0.97, 1.17)
    #: Such a job is a giant if its band could make at most so many times the tail. One that is more
    #: common cannot be enough by itself.
    giants: float = 10.0

    # Replicas and batches.
    #: Periodic flows that fill no more of the server are first tried as Poisson traffic.
    even_load: float = 0.5
    #: Clumps are costly, so plain replicas serve tails so many times rarer than plain cycles do.
    plain_replicas: float = 10.0
    #: The lead lasts so many times the level, and so many memories for each factor e of the tail.
    lead_levels: float = 2.0
    lead_memories: float = 0.5
    #: What counts is so many times as long as the lead, and a cycle at least so many strides.
    span_leads: float = 3.0
    cycle_strides: int = 8

    # Pilots.
    #: A pilot stops at so many effective cycles; or at a fifth of them, after the events.
    pilot_effective: float = 40.0
    patience: float = 120_000
    #: The first is given up after as many events, and so many climbs. Each later one has so many
    #: times the patience.
    patience_climbs: float = 10.0
    patience_growth: float = 1.7
    #: It must be aimed within this factor of the quantile, or this factor of the probability. The
    #: run for a bound is aimed as many times below what is negligible.
    near: float = 1.5
    near_tail: float = 20.0
    #: The main run's levels reach so many factors of e to each side, as the pilots are rough.
    window_folds: float = 2.5
    #: The effective cycles at which a run may stop, for a loose and for a fine ``rtol``. The loose
    #: number will do if the variance rests on more than the last share of them.
    loose: tuple[float, float] = (0.04, 56.0)
    fine: tuple[float, float] = (0.01, 200.0)
    even: float = 0.4


TUNING = Tuning()


def is_near(value: float, other: float) -> bool:
    """Whether what was planned for the one will serve the other."""
    return value <= TUNING.nearby * other and other <= TUNING.nearby * value


def least_to_stop(rtol: float, reading: Reading) -> float:
    """Of costly cycles. Few will do if they are even, or so precise as the tail is steep."""
    even = reading.freedom > TUNING.even * reading.effective_cycles and not reading.coarse
    if even or 2 * reading.half_width < rtol * reading.value:
        return TUNING.loose[1]
    rtols, counts = np.transpose([TUNING.fine, TUNING.loose])
    return float(np.interp(rtol, rtols, counts))
