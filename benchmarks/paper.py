"""Reproduces Tables 1, 2, 3, 5 and 6 of Guang et al. (2022), as Markdown.

python benchmarks/paper.py [1] [2] [3] [5] [6] [--rounds 200]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from study import Cell, covered, repeat

import pqtail as pq

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
TWO = pq.load_model(EXAMPLES / "two_class.toml")
PORT = pq.load_model(EXAMPLES / "switch_port.toml")
METHODS = {
    "naive": "naive",
    "LDP": pq.CrossEntropy(arrival_rates=[0.333, 0.5], service_rates=[0.3, 0.3]),
    "Alg 1": "ce",
}

# The paper's (mean, MSE, coverage in percent), by class, tail, method and cycles.
TABLE_2 = {
    (0, 1e-3, "naive", 10_000): (8.598, 0.535, 65),
    (0, 1e-3, "naive", 100_000): (8.477, 0.046, 65),
    (0, 1e-3, "LDP", 10_000): (8.451, 0.0394, 63),
    (0, 1e-3, "LDP", 100_000): (8.500, 0.0170, 31),
    (0, 1e-3, "Alg 1", 10_000): (8.527, 0.0035, 91),
    (0, 1e-3, "Alg 1", 100_000): (8.522, 0.0005, 86),
    (1, 1e-3, "naive", 10_000): (11.618, 1.560, 61),
    (1, 1e-3, "naive", 100_000): (11.524, 0.127, 54),
    (1, 1e-3, "LDP", 10_000): (11.429, 0.305, 35),
    (1, 1e-3, "LDP", 100_000): (11.488, 0.0414, 35),
    (1, 1e-3, "Alg 1", 10_000): (11.496, 0.0227, 78),
    (1, 1e-3, "Alg 1", 100_000): (11.542, 0.0004, 71),
}
TABLE_3 = {
    (0, 1e-5, "naive", 100_000): (13.177, 1.8733, 8),
    (0, 1e-5, "LDP", 100_000): (13.778, 0.0153, 65),
    (0, 1e-5, "Alg 1", 100_000): (13.804, 0.0008, 82),
    (0, 1e-10, "LDP", 100_000): (26.591, 0.1331, 47),
    (0, 1e-10, "Alg 1", 100_000): (26.739, 0.0035, 71),
    (1, 1e-5, "naive", 100_000): (20.251, 5.5800, 26),
    (1, 1e-5, "LDP", 100_000): (20.411, 0.4468, 26),
    (1, 1e-5, "Alg 1", 100_000): (20.617, 0.0166, 54),
    (1, 1e-10, "LDP", 100_000): (42.430, 6.0641, 4),
    (1, 1e-10, "Alg 1", 100_000): (44.208, 0.0270, 72),
}
# The paper's quantile and its interval's half-width, from CS7 down to BE.
TABLE_5 = (
    (22.855, 22.880, 23.260, 33.970, 45.013, 53.259, 59.139, 74.354),
    (0.045, 0.045, 0.045, 0.064, 0.087, 0.105, 0.112, 0.146),
)
TABLE_6 = (
    (39.818, 39.664, 40.480, 54.354, 81.637, 100.922, 113.862, 139.734),
    (0.070, 0.078, 0.080, 0.107, 0.160, 0.198, 0.223, 0.274),
)


def show(header, rows):
    print("", f"| {' | '.join(header)} |", "|" + "---|" * len(header), sep="\n")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def served_before():
    classes = pq.Model.from_rates(arrival_rates=[0.2, 0.4], service_rates=[2, 1]).classes
    rows = [["paper, plain simulation", "6.913", "0.128", "0.872", ""]]
    for scheduler in (pq.StrictPriority(), pq.PreemptivePriority()):
        found = pq.explain(pq.Model(classes, scheduler), 0, 0.999, rtol=0.002, rng=1)
        shares = [
            f"{s.value:.3f} ± {s.ci.high - s.value:.3f}" for s in found.served_before.values()
        ]
        rows.append([type(scheduler).__name__, f"{found.estimate.value:.3f}", *shares])
    show(["", "0.999 quantile", "after class 1", "after class 2", "after an idle server"], rows)


def two_classes(table, rounds):
    cells = [
        Cell(
            f"{method} {cycles}",
            TWO,
            job_class,
            tail,
            pq.exact.quantile(TWO, job_class, tail=tail),
            options={"method": METHODS[method], "cycles": cycles, "max_seconds": 10},
        )
        for job_class, tail, method, cycles in table
    ]

    def rows():
        for (key, paper), cell in zip(table.items(), cells, strict=True):
            main = key[2:] == ("Alg 1", 100_000) and key[1] > 1e-10
            ((_, runs),) = repeat([cell], rounds if main else max(rounds // 8, 2))
            yield [
                TWO.classes[key[0]].name,
                f"{key[1]:.0e}",
                key[2],
                f"{key[3]:,}",
                str(runs.size),
                f"{cell.truth:.3f}",
                "{:.3f}, {:.2g}, {}%".format(*paper),
                f"{runs.value.mean():.3f}, {np.mean((runs.value - cell.truth) ** 2):.2g}, "
                f"{covered(cell, runs).mean():.0%}",
                f"{1 - runs.reliable.mean():.0%}",
            ]

    figures = [f"{who}: mean, MSE, coverage" for who in ("paper", "ours")]
    show(["class", "tail", "method", "cycles", "runs", "exact", *figures, "flagged"], rows())


def eight_classes(tail, table):
    def rows():
        for k, (value, half) in enumerate(zip(*table, strict=True)):
            start = time.process_time()
            ours = pq.quantile(PORT, k, tail=tail, method="ce", rtol=0.00196, rng=1, max_seconds=60)
            spent = time.process_time() - start
            check = pq.tail_probability(PORT, k, ours.value, method="ce", cycles=100_000, rng=2)
            yield [
                ours.job_class,
                f"{pq.exact.quantile(PORT, k, tail=tail):.3f}",
                f"{value:.3f} ± {half:.3f}",
                f"{ours.value:.3f} ± {ours.ci.high - ours.value:.3f}",
                f"{ours.cycles:,}",
                f"{check.value:.2e} ({check.ci.low:.2e}, {check.ci.high:.2e})",
                f"{spent:.1f}" + ("" if ours.converged else ", out of time"),
            ]

    show(["class", "exact", "paper", "ours", "cycles", "check of P(R > Q)", "CPU s"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list("12356"))
    parser.add_argument("--rounds", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    tables = {
        "1": served_before,
        "2": lambda: two_classes(TABLE_2, arguments.rounds),
        "3": lambda: two_classes(TABLE_3, arguments.rounds),
        "5": lambda: eight_classes(1e-3, TABLE_5),
        "6": lambda: eight_classes(1e-5, TABLE_6),
    }
    for number in arguments.tables:
        print(f"\nTable {number}")
        tables[number]()
