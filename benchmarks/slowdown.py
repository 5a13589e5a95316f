"""The time of this checkout over that of an earlier commit, on models that both serve.

python benchmarks/slowdown.py [PART ...]

It builds the commit in build/, and runs the two in turn. Run it on an otherwise idle machine.
COMMIT=... names another commit than the part's own.
"""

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
#: Version 0.3, and the last commit whose loop had no buckets, gates or preemption.
RELEASE, BEFORE_LIMITS = "6cafd31", "0968331"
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
    commit = os.environ.get("COMMIT", commit)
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


def unused_parts():
    """What the loop's rate limits and time-sensitive parts cost a model that has none."""
    from study import TIMES, figure, scaled

    before = built(BEFORE_LIMITS)
    runs = np.array([[timed(before), timed(ROOT)] for _ in range(scaled(15))])
    for i, name in enumerate(CASES):
        then, now = runs[:, :, i, 0].min(axis=0)  # Other work on the machine only adds time.
        value, events = runs[0, :, i, 1:].T
        # With other random numbers a run stops elsewhere, which is not a change of speed.
        other = "" if value[0] == value[1] else f" ({events[1] / events[0]:.2f} times the events)"
        measure = f"Over a loop with no limits or gates: {name}{other}"
        figure(measure, now / then, TIMES, most=1.05)


def field():
    """Every class of the field models at 1e-6, on another seed in each round."""
    from study import TIMES, figure, scaled

    before, ratios, models = built(RELEASE), [], {}
    for name in sorted(path.stem for path in FIELD.glob("*.toml")):
        runs = [[timed(each, name, seed) for each in (before, ROOT)] for seed in range(scaled(2))]
        then, now = np.mean(runs, axis=0)
        ratios.extend(now / then)
        models[name] = now.sum() / then.sum()
        print(f"  {name:20}{models[name]:.2f} x the {then.sum():.2f} s", flush=True)
    goal, slowest = 1.5, sorted(models, key=models.get, reverse=True)
    figure(
        "The field models' classes, over version 0.3: median", np.median(ratios), TIMES, most=goal
    )
    for name in [name for name in slowest if models[name] > goal] or slowest[:1]:
        figure(f"All of `{name}`", models[name], TIMES, most=goal)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:  # The other commit cannot import the studies' helpers.
        (measure_field if sys.argv[2:] else measure)(*sys.argv[2:])
    else:
        from study import main

        main(__doc__, unused_parts, field)
