"""Turns off each regime and each tuning rule of splitting in turn, and measures what it is worth.

python benchmarks/ablation.py [PART ...] [--scale 0.5] [--each]

A cost is CPU time, as a ratio to that of the same question with nothing turned off. Runs are cut
off, so a large ratio is only a lower bound. A question counts only if the change alters its digits.
"""

import math
from dataclasses import replace
from pathlib import Path

import accuracy
import buffers
import numpy as np
import rare
import rare_models
from random_ports import port
from study import SETTINGS, Cell, in_parallel, main, show

import pqtail as pq
from pqtail._methods.splitting.tuning import TUNING, Tuning

#: The seconds that a question may take. With something turned off, it has so many times as long.
_QUICK, _COSTLY, _PATIENCE = (0.0, 1.0), (1.0, 6.0), 3
#: So many questions try each change.
_QUESTIONS = 24

RULES = {
    "forcing": {"forcing": 0.0},
    "more forcing where inputs make the tail": {"found_forcing": 0.0},
    "control variates": {"giants": 0.0},
    "floors": {"floor": 1e-9},
    "stems for busy phases and held servers": {"crowd_floor": 1e-9},
    "shares that follow the runs": {"defensive": 1.0},
    "fewer shoots in long cycles": {"least_thrift": 1.0},
    "checkpoints by time": {"longest_stride": math.inf},
    "roulette of shoots": {"slack": 1e6},
    "dropping a tilt": {"climbs": 1e6},
}


class _Asked(frozenset):
    """Leaves out no regime, and notes those that a plan had."""

    def __init__(self):
        self.names = set()

    def __contains__(self, name):
        self.names.add(name)
        return False


def _cells() -> list[Cell]:
    cells = accuracy.stored_cells("systems.json", "weighted", rtol=0.01)[::3]
    cells += accuracy.stored_cells("markov_truths.json", rtol=0.01)[::21]
    for kind, step in {"buffers": 3, "servers": 3, "periodic": 2, "path": 2}.items():
        cells += buffers.stored_cells(kind)[::step]
    for file in sorted(Path(__file__).with_name("field").glob("*.toml")):
        model = pq.load_model(file)
        cells.append(Cell(file.stem, model, len(model.classes) - 1, 1e-6, options={"rtol": 0.01}))
    bursts = pq.load_model(Path(__file__).with_name("field") / "long_bursts_100g.toml")
    beside = [("beside long bursts", bursts, i) for i in range(1, len(bursts.classes) - 1)]
    beside += [(f"port {seed}", port(seed), 1) for seed in range(10)]
    cells += [Cell(*each, 1e-6, options={"rtol": 0.02}) for each in beside]
    weighted = pq.WRR(weights={0: 2, 1: 1, 2: 1})
    idle = pq.Model.from_rates([0.3, 0, 0.3], [1, 1, 1], scheduler=weighted)
    cells.append(Cell("no traffic", idle, 1, 1e-4, options={"rtol": 0.03}))
    heavy = accuracy.general_cells(16, heavy=True, **accuracy.FINE)
    return cells + [replace(cell, splitting=True) for cell in heavy] + rare_models.cells()[::5]


def _attempt(task):
    cell, change, seconds, run = task
    vars(TUNING).update(vars(replace(Tuning(without=(asked := _Asked())), **change)))
    cell = replace(cell, options=cell.options | {"max_seconds": seconds})
    return rare.attempt(cell, run), asked.names


def _baseline(seconds):
    """The questions that splitting answers in such a time, each with its outcome and regimes."""
    cells = _cells()
    found = in_parallel(_attempt, [(cell, {}, seconds[1], 0) for cell in cells])
    return [
        (cell, outcome, names)
        for cell, (outcome, names) in zip(cells, found, strict=True)
        if outcome.answered and outcome.estimator not in rare.SHORTCUTS
        if outcome.seconds > seconds[0]
    ]


def _row(name, change, known, seconds, run=0):
    most = max(round(_QUESTIONS * SETTINGS.scale), 1)
    known = [known[int(k)] for k in np.arange(0, len(known), max(len(known) / most, 1))]
    tasks = [(cell, change, _PATIENCE * seconds[1], run) for cell, _, _ in known]
    found = [
        (cell, after, after.seconds / before.seconds)
        for (after, _), (cell, before, _) in zip(in_parallel(_attempt, tasks), known, strict=True)
        if after.value != before.value
    ]
    ratios = [ratio for _, _, ratio in found]
    if SETTINGS.each:
        print(f"  {name}:", "; ".join(f"{c.label} {x:.1f}" for c, _, x in found), flush=True)
    return [
        name,
        str(len(found)),
        f"{math.exp(np.log(ratios).mean()):.2f}" if found else "",
        f"{max(ratios):.1f}" if found else "",
        str(sum(not each.answered for _, each, _ in found)),
        str(sum(each.wrong for cell, each, _ in found if cell.truth)),
    ]


def _show(seconds):
    """The first row shows the noise."""
    known = _baseline(seconds)
    rows = [_row("nothing, with other seeds", {}, known, seconds, run=1)]
    rows += [_row(name, change, known, seconds) for name, change in RULES.items()]
    for name in sorted(set().union(*(names for _, _, names in known))):
        having = [each for each in known if name in each[2]]
        rows.append(_row(f'the regime "{name}"', {"without": {name}}, having, seconds))
    asked = "questions of {:g} to {:g} s".format(*seconds)
    show(["without", asked, "mean cost", "worst cost", "unanswered", "wrong"], rows)


def quick():
    _show(_QUICK)


def costly():
    _show(_COSTLY)


if __name__ == "__main__":
    main(__doc__, quick, costly)
