"""The coverage study of method="auto".

python benchmarks/accuracy.py [PART ...] [--scale 0.1] [--each]
"""

import argparse
import contextlib
import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import random_models
import truth
from study import Cell, covered, repeat, report

import pqtail as pq

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import reference  # noqa: E402

EXPONENTIAL = ("two", "blocking", "ciw", "load_095", "rare_top", "eight")
PAPER_MSE = (5e-4, 8e-4, 3.5e-3, 4e-4, 1.7e-2, 2.7e-2)
SCALE, EACH = 1.0, False


def scaled(count):
    return max(round(count * SCALE), 2)


def reference_cells(*names):
    return [
        Cell(name, reference.model(name), row["class"], row["tail"], row["value"], row["error"])
        for name in names
        for row in reference.rows(name)
    ]


def solved(name, model, job_class, tail, solver=pq.exact.quantile, **options):
    value = solver(model, job_class, tail=tail, metric=options.get("metric", "response"))
    return Cell(name, model, job_class, tail, value, options=options)


def as_wait(cells):
    return [solved(c.name, c.model, c.job_class, c.tail, metric="wait") for c in cells]


def three_ways(title, cells, runs):
    report(f"{title}, quantile", cells, runs, EACH)
    report(f"{title}, probability", [replace(c, probability=True) for c in cells], runs, EACH)
    report(f"{title}, wait", [cell for cell in as_wait(cells) if cell.truth], runs, EACH)


def mse():
    cells = [replace(c, options={"cycles": 100_000}) for c in reference_cells("two")]
    for (cell, runs), paper in zip(repeat(cells, scaled(100)), PAPER_MSE, strict=True):
        error = np.mean((runs.value - cell.truth) ** 2)
        print(
            f"{cell.label}: MSE {error:.1e} (paper {paper:.1e}), {covered(cell, runs).mean():.1%}"
        )


def known():
    three_ways("reference models", reference_cells(*EXPONENTIAL), scaled(400))


def unseen():
    cells = [solved(f"random {i}", *random_models.exponential(i)) for i in range(scaled(600))]
    three_ways("random models", cells, 1)
    report("twelve of them, quantile", cells[13:25], scaled(400), EACH)


def general_cells(count, heavy=False, **options):
    cells = []
    for i in range(scaled(count)):
        with contextlib.suppress(pq.UnsupportedModelError):
            cells.append(solved(f"general {i}", *random_models.general(i, heavy), **options))
    print(f"pq.exact can judge {len(cells)} of {scaled(count)} random models")
    return cells


def laws():
    report("mixed_laws and imix_1g", reference_cells("mixed_laws", "imix_1g"), scaled(100), EACH)
    report("random light laws", general_cells(100), 5, EACH)


def heavy():
    report("random heavy tails", general_cells(50, heavy=True, rtol=0.01), 5, EACH)


def _variants():
    """The DRR model under each weighted scheduler, and the bursty one with each process."""
    drr, onoff = reference.model("drr"), reference.model("onoff")
    shares = {"class1": 3, "class2": 1}
    generator = [[-0.2, 0.15, 0.05], [0.1, -0.15, 0.05], [0.1, 0.3, -0.4]]
    sizes = pq.Discrete(values=[1, 3, 8], probs=[0.6, 0.3, 0.1])

    def fed(arrivals):
        return pq.Model([replace(onoff.classes[0], arrivals=arrivals), onoff.classes[1]])

    return {
        "DRR": drr,
        "WFQ": pq.Model(drr.classes, pq.WFQ(weights=shares)),
        "WRR": pq.Model(drr.classes, pq.WRR(weights=shares)),
        "preemptive": pq.Model(onoff.classes, pq.PreemptivePriority()),
        "OnOff": onoff,
        "MMPP": fed(pq.MMPP(rates=[0.05, 0.2, 1.0], generator=generator)),
        "Batch": fed(pq.Batch(rate=0.2, size=sizes)),
    }


def against_naive():
    cells = reference_cells("drr", "onoff", "blocking_preemptive")
    report("drr, onoff and blocking_preemptive", cells, scaled(5), True)
    cells = []
    for name, model in _variants().items():
        last = range(len(model.classes))[-2:]
        options = {"method": "naive", "cycles": scaled(40_000_000), "max_seconds": 3600}
        for e in pq.quantiles(model, tail=[1e-3, 1e-5], classes=last, rng=1, **options):
            index = int(e.job_class[-1])
            cell = Cell(name, model, index, e.tail, e.value, e.stderr, options={"rtol": 0.01})
            cells.append(replace(cell, branching=True))
    report("against long plain runs", cells, scaled(2), True)


def deep():
    """Branching cycles at 1e-10, on models that also have a formula."""
    variants, two = _variants(), reference.model("two")
    even = pq.MMPP(rates=[0.1, 0.1], generator=[[-0.2, 0.2], [0.5, -0.5]])
    modulated = pq.Model([replace(two.classes[0], arrivals=even), two.classes[1]])
    cells = [solved(f"strict above {name}", variants[name], 0, 1e-10) for name in ("DRR", "WFQ")]
    cells.append(solved("group of one", pq.Model(two.classes, pq.DRR(quanta={1: 0.5})), 1, 1e-10))
    for k in (0, 1):
        cells.append(replace(solved("MMPP, equal rates", two, k, 1e-10), model=modulated))
        cells.append(solved("Batch", variants["Batch"], k, 1e-10, truth.batch_quantile))
    report("known truths", [replace(c, branching=True) for c in cells], scaled(15), True)
    cells = general_cells(30, rtol=0.01, max_seconds=15)
    report("random strict models", [replace(c, branching=True) for c in cells], 2, EACH)


def port():
    drr = pq.load_model(ROOT / "examples" / "drr_port.toml")
    models = {"DRR": drr, "WFQ": pq.Model(drr.classes, pq.WFQ(weights=drr.scheduler.quanta))}
    cells = [
        Cell(name, model, k, 1e-9, options={"rtol": 0.01})
        for name, model in models.items()
        for k in range(3, 8)
    ]
    report("the weighted classes of the 8-queue port", cells, scaled(10), True)


def weighted():
    cells = [
        Cell(f"weighted {i}", *random_models.weighted(i), options={"rtol": 0.01, "max_seconds": 15})
        for i in range(scaled(30))
    ]
    report("random weighted and bursty models", cells, 5, EACH)


def diagnostics():
    """Coverage by effective cycles, over short runs and good and bad tilts."""
    two = reference_cells("two")
    cells = [
        replace(cell, name=f"{cycles} cycles", options={"cycles": cycles})
        for cell in reference_cells("two", "eight")[::2]
        for cycles in (30, 300, 3000)
    ]
    for tilt in (0.1, 0.4, 0.8, 0.9, 0.97):
        gain = 1 / (1 - tilt)
        method = pq.CrossEntropy(
            arrival_rates=[0.1 * gain, 0.2 * gain], service_rates=[1 - tilt] * 2, m1=20_000
        )
        cells += [replace(c, name=f"tilt {tilt}", options={"method": method}) for c in two]
    results = list(repeat(cells, scaled(20)))
    runs = np.concatenate([found for _, found in results])
    # An unbounded interval always covers, so judge the value by its standard error.
    hit = np.concatenate([covered(c, found) & np.isfinite(found.high) for c, found in results])
    edges = (0, 10, 25, 50, 100, 300, np.inf)
    for low, high in itertools.pairwise(edges):
        chosen = (runs["effective"] >= low) & (runs["effective"] < high)
        print(f"effective cycles {low} to {high}: {chosen.sum()} runs, {hit[chosen].mean():.1%}")
    for verdict in (True, False):
        chosen = runs["reliable"] == verdict
        print(f"reliable={verdict}: {chosen.sum()} runs, {hit[chosen].mean():.1%}")


if __name__ == "__main__":
    parts = (mse, known, unseen, laws, heavy, against_naive, deep, port, weighted, diagnostics)
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(names))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the study's size")
    parser.add_argument("--each", action="store_true", help="print every cell")
    arguments = parser.parse_args()
    SCALE, EACH = arguments.scale, arguments.each
    for name in arguments.parts or names:
        parts[names.index(name)]()
