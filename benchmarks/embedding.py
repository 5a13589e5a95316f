"""What pqtail costs a host program: the time to import it, and memory over many calls.

python benchmarks/embedding.py [--calls 10000]
"""

import argparse
import gc
import os
import statistics
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pqtail as pq

EXAMPLES = Path(__file__).parents[1] / "examples"


def import_seconds(statement: str) -> float:
    """The time of one import in a new interpreter."""
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def compare_imports(repeats: int = 15) -> None:
    statements = ("import numpy", "import pqtail", "from pqtail import *")
    rounds = [[import_seconds(statement) for statement in statements] for _ in range(repeats)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for statement, seconds in zip(statements, medians, strict=True):
        print(f"{statement:20} {1e3 * seconds:5.0f} ms  {seconds / medians[0]:5.2f} times numpy")
    print(f"(medians of {repeats} new interpreters, taken in turn)\n")


def watch_memory(calls: int) -> None:
    """Make short calls of several sorts, and print what the process holds (Linux)."""
    two = pq.load_model(EXAMPLES / "two_class.toml")
    bursty = pq.load_model(EXAMPLES / "bursty_port.toml")
    sorts = [
        lambda seed: pq.quantile(two, "low", tail=1e-5, cycles=2000, rng=seed),
        lambda seed: pq.tail_probability(two, "high", 10.0, cycles=2000, rng=seed, workers=1),
        lambda seed: pq.tail_probability(bursty, "data", 20, method="naive", cycles=2000, rng=seed),
        lambda seed: pq.quantile(two, "low", p=0.99, rng=seed, progress=lambda _: True),
    ]
    warnings.simplefilter("ignore", pq.AccuracyWarning)
    print(f"{'calls':>8}  {'resident MB':>11}  {'objects':>8}  {'threads':>7}  {'files':>5}")
    for call in range(1, calls + 1):
        sorts[call % len(sorts)](call)
        if call % max(calls // 10, 1) == 0:
            gc.collect()
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            print(
                f"{call:8}  {pages * os.sysconf('SC_PAGE_SIZE') / 1e6:11.2f}  "
                f"{len(gc.get_objects()):8}  {threading.active_count():7}  "
                f"{len(os.listdir('/proc/self/fd')):5}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=10_000)
    calls = parser.parse_args().calls
    compare_imports()
    watch_memory(calls)
