"""Ports as operators set them up: what `check` costs, and whether its shortcuts hold.

python benchmarks/ports.py [PART ...] [--scale 0.1] [--each]
"""

import math
import time
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from random_ports import port
from speed import simpy_rate
from study import SETTINGS, in_parallel, main, scaled, show

import pqtail as pq
from pqtail._bounds import Bounds
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.layout import Layout

#: The seconds that a check has, and those that an estimate which judges a shortcut has.
_CHECK_SECONDS, _JUDGE_SECONDS = 20, 5


def _checked(seed):
    model, start = port(seed), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.AccuracyWarning)
        result = pq.check(model, rng=seed, workers=1, max_seconds=_CHECK_SECONDS)
    return time.process_time() - start, result


def check():
    """On one core, so run it alone. A port that is left undecided counts as infinitely slow."""
    rate, costs, methods = simpy_rate(), [], Counter()
    for seed in range(scaled(200)):
        seconds, result = _checked(seed)
        costs.append(seconds * rate if result.converged else math.inf)
        methods.update(row.method if row.verdict != "undecided" else "undecided" for row in result)
        if SETTINGS.each:
            print(f"  port({seed}): {seconds:.2f} s, {[row.verdict for row in result]}", flush=True)
    print(f"{len(costs)} ports: median {np.median(costs):,.0f} SimPy jobs ({rate:,.0f} a second)")
    for most in (60_000, 600_000):
        print(f"within {most:,}: {np.mean(np.less_equal(costs, most)):.1%}")
    print(f"every SLA decided: {np.mean(np.isfinite(costs)):.1%}; SLAs by method: {dict(methods)}")


def _judge(seed):
    """For one class: each proved bound, and a simulation's interval for the same."""
    model, rng = port(seed), np.random.default_rng(seed)
    index, tail = int(rng.integers(len(model.classes))), float(rng.choice([1e-2, 1e-4, 1e-7]))
    options = {"rng": seed, "workers": 1, "max_seconds": _JUDGE_SECONDS, "confidence": 0.999}
    bounds, found = Bounds(Layout(model, index, "response")), []
    if (most := bounds.quantile(1e7, tail, drops_are_late=False)) < math.inf:
        found.append(
            ("quantile", most, quiet_quantile(model, index, tail=tail, rtol=0.1, **options))
        )
    if 1e-12 < bounds.loss < 1:
        found.append(("loss", bounds.loss, quiet_loss(model, index, rtol=0.5, **options)))
    return [(kind, most, e.value, e.ci.low) for kind, most, e in found if e.reliable and e.value]


def bounds():
    found = [row for rows in in_parallel(_judge, range(scaled(120))) for row in rows]
    rows = []
    for kind in ("quantile", "loss"):
        most, value, low = np.array([row[1:] for row in found if row[0] == kind]).reshape(-1, 3).T
        ratios = np.quantile(most / value, [0, 0.5, 0.9]) if most.size else [math.nan] * 3
        rows.append([kind, str(most.size), str(np.sum(most < low)), *(f"{x:.3g}" for x in ratios)])
    show(["of a", "judged", "on the wrong side", "least ratio", "median", "ninth decile"], rows)


def _both_ways(seed):
    """Fewer calls, on a shorter period, so that Poisson traffic is not always as good."""
    rng, model = np.random.default_rng(seed), port(seed)
    voice, *others = model.classes
    flows = int(rng.choice([30, 100, 300, 1000, 5000]))
    load = rng.uniform(0.2, 0.9) * (1 - model.load + voice.load) / 2
    arrivals = pq.Periodic(period=flows * voice.service.mean / load, flows=flows)
    others = [
        replace(c, arrivals=pq.Poisson(rate=c.arrivals.rate)) if type(c.arrivals) is pq.OnOff else c
        for c in others
    ]
    model = replace(model, classes=[replace(voice, arrivals=arrivals), *others])
    index, tail = int(rng.integers(len(model.classes))), float(rng.choice([1e-3, 1e-6]))
    options = {"tail": tail, "rng": seed, "workers": 1, "max_seconds": _JUDGE_SECONDS}
    first = quiet_quantile(model, index, rtol=float(rng.choice([0.02, 0.1])), **options)
    if not (first.reliable and first.diagnostics.get("flows_as_poisson")):
        return None
    most, TUNING.even_load = TUNING.even_load, 0.0
    truth = quiet_quantile(model, index, rtol=0.005, **options)
    TUNING.even_load = most
    if not truth.reliable:
        return None
    end = first.ci.high if truth.value > first.value else first.ci.low
    return (first.value - truth.value) / (math.hypot(end - first.value, 1.96 * truth.stderr) or 1)


def as_poisson():
    """Where periodic flows were taken for Poisson traffic, replicas judge the interval."""
    found = in_parallel(_both_ways, range(scaled(120)))
    offs = np.array([off for off in found if off is not None])
    print(
        f"as Poisson: {offs.size} of {len(found)}, coverage {np.mean(abs(offs) <= 1):.1%}, "
        f"off by {offs.mean():+.2f} half-widths on average and {abs(offs).max():.1f} at most"
    )


if __name__ == "__main__":
    main(__doc__, check, bounds, as_poisson)
