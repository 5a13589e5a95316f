"""The time of this checkout over that of an earlier commit, on models that both serve.

python benchmarks/slowdown.py COMMIT [--rounds 9] [--field]

It builds the commit in build/, and runs the two in turn. Run it on an otherwise idle machine.
With --field, it compares every class of the field models at 1e-6, on another seed in each round.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
FIELD = ROOT / "benchmarks" / "field"
#: The model, the class, the tail and the options.
CASES = {
    "plain, strict": ("examples/two_class.toml", 1, 1e-3, {"method": "naive", "cycles": 5_000_000}),
    "plain, DRR": (
        "benchmarks/field/busy_port.toml",
        2,
        1e-3,
        {"method": "naive", "cycles": 10**6},
    ),
    "plain, WFQ": ("benchmarks/field/tenants.toml", 1, 1e-3, {"method": "naive", "cycles": 10**6}),
    "ladder": ("examples/switch_port.toml", 7, 1e-9, {"rtol": 0.001}),
    "splitting, DRR": ("benchmarks/field/busy_port.toml", 3, 1e-6, {"rtol": 0.005}),
    "splitting, bursts": ("benchmarks/field/microbursts.toml", 2, 1e-6, {"rtol": 0.01}),
    '"ce"': ("examples/two_class.toml", 1, 1e-5, {"method": "ce", "cycles": 100_000}),
}


def measure():
    """Print each case's seconds, value and events."""
    import pqtail as pq

    warnings.simplefilter("ignore", pq.AccuracyWarning)
    pq.quantile(pq.load_model(ROOT / "examples/drr_port.toml"), 7, tail=1e-3, rtol=0.1)
    found = []
    for path, job_class, tail, options in CASES.values():
        model, start = pq.load_model(ROOT / path), time.process_time()
        estimate = pq.quantile(model, job_class, tail=tail, rng=1, workers=1, **options)
        found.append([time.process_time() - start, estimate.value, estimate.diagnostics["events"]])
    print(json.dumps(found))


def measure_field(name, seed):
    """Print the seconds of each class."""
    import pqtail as pq

    pq.quantile(pq.load_model(ROOT / "examples/drr_port.toml"), 7, tail=1e-3, rtol=0.1)
    model, found = pq.load_model(FIELD / f"{name}.toml"), []
    for index in range(len(model.classes)):
        start = time.process_time()
        pq.quantile(model, index, tail=1e-6, rtol=0.01, rng=100 * int(seed) + index, workers=1)
        found.append(time.process_time() - start)
    print(json.dumps(found))


def built(commit):
    name = subprocess.check_output(["git", "-C", ROOT, "rev-parse", commit], text=True).strip()
    target = ROOT / "build" / f"slowdown-{name[:12]}"
    if not target.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", name])
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", target, source]
            subprocess.run([sys.executable, *install], check=True)
    return target


def timed(folder, *arguments):
    command = [sys.executable, __file__, "--measure", *map(str, arguments)]
    return json.loads(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(folder)})
    )


def compare(commit, rounds):
    before = built(commit)
    runs = np.array([[timed(before), timed(ROOT)] for _ in range(rounds)])
    for i, name in enumerate(CASES):
        then, now = runs[:, :, i, 0].min(axis=0)  # Other work on the machine only adds time.
        value, events = runs[0, :, i, 1:].T
        # With other random numbers a run stops elsewhere, which is not a change of speed.
        other = f"other bits and {events[1] / events[0]:.3f} x the events"
        bits = "the same bits" if value[0] == value[1] else other
        print(f"{name:20}{now / then:.3f} x the {then:.3f} s, {bits}")


def compare_field(commit, rounds):
    before, ratios = built(commit), []
    for name in sorted(path.stem for path in FIELD.glob("*.toml")):
        runs = [[timed(folder, name, seed) for folder in (before, ROOT)] for seed in range(rounds)]
        then, now = np.mean(runs, axis=0)
        ratios.extend(now / then)
        print(f"{name:20}{now.sum() / then.sum():.2f} x the {then.sum():.2f} s", flush=True)
    print(f"{len(ratios)} classes: median {np.median(ratios):.2f} x")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        (measure_field if sys.argv[2:] else measure)(*sys.argv[2:])
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("commit")
        parser.add_argument("--rounds", type=int, default=9)
        parser.add_argument("--field", action="store_true")
        asked = parser.parse_args()
        (compare_field if asked.field else compare)(asked.commit, asked.rounds)
