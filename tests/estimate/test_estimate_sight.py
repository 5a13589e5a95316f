"""When a run has followed a route far enough to be believed, on made-up records of what it saw."""

from types import SimpleNamespace

import numpy as np
import pytest

from pqtail._methods.splitting.plan import BINS, CONTEXTS, STAGES
from pqtail._methods.splitting.scores import Sight

CYCLES = 10_000


def sight(trials, *, by_hop):
    """A context that holds for 1e-7 of the time. Each bin is half as common as the last."""
    seen, shape = np.zeros((STAGES + 2, BINS, 4)), 0.5 ** np.arange(BINS)
    seen[STAGES, 0, :3] = CYCLES
    counts = np.floor(trials * shape / shape.sum())
    weight = 1e-7 * CYCLES / trials
    seen[CONTEXTS, :, :3] = np.c_[counts * weight, counts * weight**2, counts]
    windows, route = SimpleNamespace(floors=0 * seen[..., 0]), SimpleNamespace(by_hop=by_hop)
    return Sight(SimpleNamespace(windows=windows, route=route, start=0, end=1), seen, CYCLES, 1.0)


@pytest.mark.parametrize(
    ("trials", "by_hop", "explored"),
    [
        (3000, True, True),
        (3000, False, False),  # Job by job, the trunk's looks count, and they are too few.
        (20, True, False),
    ],
)
def test_hop_by_hop_enough_trials_explore_a_context_that_the_trunk_never_meets(
    trials, by_hop, explored
):
    assert sight(trials, by_hop=by_hop).explored(1e-10) == explored


def test_a_context_that_is_rarer_than_the_tail_needs_no_trials():
    assert sight(20, by_hop=False).explored(1e-6)
