"""Models, and the independent solutions of ``benchmarks/truth.py``, for the tests of pq.exact."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pqtail as pq

truth = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/truth.py")))


def queue(laws, loads, scheduler=None):
    classes = [
        pq.JobClass(f"c{i}", arrivals=pq.Poisson(rate=load / law.mean), service=law)
        for i, (law, load) in enumerate(zip(laws, loads, strict=True))
    ]
    return pq.Model(classes, scheduler)
