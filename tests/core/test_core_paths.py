"""The weights on a path: however it is split and tilted, each job counts once in the mean."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

from pqtail._methods.path.layouts import PathLayout
from pqtail._methods.path.planner import PathPlanner
from pqtail._methods.splitting.plan import SHOOT, Accounts
from pqtail._run.chunks import Task, run_chunk
from pqtail._run.curve import cycle_curve

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import random_paths


@pytest.mark.parametrize("by_hop", [False, True])
@pytest.mark.parametrize(
    ("seed", "metric"), [*((seed, "response") for seed in range(5)), (3, "loss"), (6, "loss")]
)
def test_the_weights_add_up_to_the_jobs(seed, metric, by_hop):
    """A loss tallies a job at one hop, unless a hop before has dropped it."""
    layout = PathLayout(random_paths.general(seed), metric)
    planner, levels, loss = PathPlanner(layout), [np.array([-1.0])], metric == "loss"
    planner._by_hop = by_hop and layout.can_tag
    for attempt in range(2):
        plan = planner.plan(1.0 if loss else 40.0, 1e-3)
        cycles = 300 if plan.route.by_hop else 30
        sums = run_chunk(Task(plan, levels, 0.0, 1, (attempt,), cycles), lambda: False)
        planner.learn(plan, sums.extras, cycles)
    curve = cycle_curve(levels[0], 0.0, sums)
    assert Accounts.of(sums.extras).events[SHOOT] > 0
    assert curve.relative_error[0] < 0.5
    hops = len(layout.lossy) if loss else 1
    assert abs(math.log(curve.tail[0] / hops)) < 4.5 * curve.relative_error[0] + 0.03 * loss
