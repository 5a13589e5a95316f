"""How noisy looks near a root are put together."""

import math

import numpy as np
import pytest

from pqtail._planning.counts import least_count
from pqtail._planning.probes import Probe, Probes, pooled


def probe(pressure, gap, half, *, fresh=True):
    sure = 2 * half
    sides = gap < -sure, gap > sure
    return Probe(pressure, gap, gap - half, gap + half, half, True, *sides, fresh=fresh)


def flanked(*near):
    probes = Probes()
    probes.all = [probe(-0.3, -0.3, 1e-4), probe(0.3, 0.3, 1e-4), *near]
    return probes.root()


def test_pooled_intervals_cover_and_narrow_with_the_root_of_their_number():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        places = rng.uniform(-0.01, 0.01, 4)
        safe, _, unsafe = flanked(*(probe(x, rng.normal(x, 0.02 / 1.96), 0.02) for x in places))
        covered.append((safe <= 0 <= unsafe, unsafe - safe))
    share, width = np.mean(covered, axis=0)
    assert share == pytest.approx(0.95, abs=3 * math.sqrt(0.05 * 0.95 / 600))
    assert width == pytest.approx(0.04 / 2, rel=0.1)


def test_looks_on_the_same_random_numbers_count_once():
    safe, _, unsafe = flanked(*(probe(0.001 * i, 0.001 * i, 0.02, fresh=False) for i in range(4)))
    assert unsafe - safe > 0.039


def test_a_lopsided_interval_keeps_its_longer_side():
    lopsided = probe(0, 0, 0.01)._replace(low=-0.03)
    both = pooled([lopsided] * 4)
    assert (both.low, both.high) == pytest.approx((-0.025, 0.005))


def test_a_large_count_is_read_off_between_its_flanks():
    """No look is fine enough to tell the side of a count within 1% of the root."""
    rng, covered = np.random.default_rng(1), []

    def look(count, rtol, sided):
        half = max(rtol, 0.015)
        gap = rng.normal(0.8 * (1 - count / 5000), half / 1.96)
        return Probe(count, gap, gap - half, gap + half, rtol, True, gap < -half, gap > half)

    for _ in range(100):
        found = least_count(look, 1, 7000, 10**9, 0.01, 5e-4, grain=10)
        assert found.converged
        assert found.high - found.low <= 0.021 * found.value
        covered.append(found.low <= 5000 <= found.high)
    assert np.mean(covered) >= 0.95 - 3 * math.sqrt(0.05 * 0.95 / 100)
