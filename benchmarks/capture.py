"""How far a Poisson model understates the tail of a real capture.

    python benchmarks/capture.py CAPTURE.csv

The capture is a packet list with times in seconds and lengths in bytes, as Wireshark exports it.
Its packets share one first-come, first-served link, at several speeds. A replay of the capture
stands beside two models with its mean rate and its sizes: Poisson, and the one from fit_bursts.
"""

import argparse
import warnings

import numpy as np
from numpy.typing import NDArray

import pqtail as pq
from pqtail._files.columns import DataFile
from pqtail._files.text import DATA_MEGABYTES, read_text
from pqtail._model import Arrivals
from pqtail._results.render import text_table

LOADS = (0.2, 0.5, 0.8)
TAILS = (1e-2, 1e-3, 1e-6)
MS = 1e3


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
    for load in LOADS:
        services = sizes * (load / (rate * sizes.mean()))
        megabits = 8 * sizes.mean() * rate / load / MS
        responses, law = replay(times, services), pq.Empirical(samples=services)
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
                    "-" if seen is None else f"{seen / poisson.value:.1f}",
                    f"{fitted.value / poisson.value:.1f}",
                ]
            )
    header = ["Mbit/s", "load", "tail", "replay", "Poisson", "fitted"]
    print("Response time in ms")
    print(text_table([*header, "replay/Poisson", "fitted/Poisson"], rows))


if __name__ == "__main__":
    main()
