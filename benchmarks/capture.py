"""How far a Poisson model understates the tail of a real capture.

    python benchmarks/capture.py CAPTURE.csv

The capture is a packet list with times in seconds and lengths in bytes, as Wireshark exports it.
Its packets share one first-come, first-served link, at several speeds. A replay of the capture
stands beside two models with its mean rate and its sizes: Poisson, and the one from fit_bursts.
As a check on the estimator, long runs of the fitted process are replayed too.
"""

import argparse
import warnings

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import pqtail as pq
from pqtail._files.tables.columns import DataFile
from pqtail._files.text.decoding import DATA_MEGABYTES, read_text
from pqtail._fitting.burst_checks import simulate
from pqtail._model import Arrivals
from pqtail._results.render import text_table

LOADS = (0.2, 0.5, 0.8)
TAILS = (1e-2, 1e-3, 1e-6)
MS = 1e3
RUNS, RUN_JOBS = 10, 500_000


def replay(times: NDArray[np.float64], services: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each packet's response time, by Lindley's recursion."""
    slack = times - (services.cumsum() - services)
    return np.maximum.accumulate(slack) - slack + services


def estimate(arrivals: Arrivals, service: pq.Empirical, tail: float, seconds: float) -> pq.Estimate:
    model = pq.Model([pq.JobClass("all", arrivals=arrivals, service=service)], time_unit="ms")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.AccuracyWarning)  # The table marks these.
        return pq.quantile(model, "all", tail=tail, rtol=0.02, max_seconds=seconds, rng=1)


def cell(result: pq.Estimate) -> str:
    flags = "" if result.reliable else " unreliable"
    flags += "" if result.converged else " out of time"
    return f"{result.value:.4g} +/- {(result.ci.high - result.ci.low) / 2:.2g}{flags}"


def plain(runs: list[NDArray[np.float64]], tail: float) -> str:
    """Return the mean of the runs' quantiles, and the half-width of its 95% interval."""
    if tail * RUN_JOBS < 100:
        return "-"
    values = [np.quantile(run, 1 - tail) for run in runs]
    return f"{np.mean(values):.4g} +/- {stats.t.ppf(0.975, RUNS - 1) * stats.sem(values):.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("capture")
    parser.add_argument("--time", default="Time", help="the column of times, in seconds")
    parser.add_argument("--length", default="Length", help="the column of lengths, in bytes")
    parser.add_argument("--max-seconds", type=float, default=20, help="for each estimate")
    args = parser.parse_args()

    table = DataFile(read_text(args.capture, DATA_MEGABYTES).content, column_given=True)
    times, sizes = (c.values for c in table.read(table.find(args.time), table.find(args.length)))
    order = np.argsort(times, kind="stable")
    times, sizes = times[order] * MS, sizes[order]
    fit = pq.fit_bursts(times)
    print(fit, end="\n\n")

    rate, rows = fit.arrivals.rate, []
    rng = np.random.default_rng(1)
    long_runs = [simulate(fit.arrivals, RUN_JOBS, rng) for _ in range(RUNS)]
    for load in LOADS:
        services = sizes * (load / (rate * sizes.mean()))
        megabits = 8 * sizes.mean() * rate / load / MS
        responses, law = replay(times, services), pq.Empirical(samples=services)
        runs = [replay(run, rng.choice(services, RUN_JOBS)) for run in long_runs]
        for tail in TAILS:
            poisson = estimate(pq.Poisson(rate=rate), law, tail, args.max_seconds)
            fitted = estimate(fit.arrivals, law, tail, args.max_seconds)
            seen = np.quantile(responses, 1 - tail) if tail * len(times) >= 1 else None
            rows.append(
                [
                    f"{megabits:.3g}",
                    f"{load:g}",
                    f"{tail:g}",
                    "-" if seen is None else f"{seen:.4g}",
                    cell(poisson),
                    cell(fitted),
                    plain(runs, tail),
                    "-" if seen is None else f"{seen / poisson.value:.1f}",
                ]
            )
    header = ["Mbit/s", "load", "tail", "replay", "Poisson", "fitted"]
    print("Response time in ms")
    print(text_table([*header, "fitted, plain runs", "replay/Poisson"], rows))


if __name__ == "__main__":
    main()
