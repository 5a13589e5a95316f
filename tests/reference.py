"""Eleven models whose response-time quantiles were computed independently of pqtail.

In ``reference.json``, ``value`` is the t with P(response > t) = ``tail`` for the class at position
``class``, and ``error`` is its absolute uncertainty. The rows come from:

- ``drr`` and ``onoff``: plain simulation of 1.5e9 jobs; ``error`` is one standard error.
- ``imix_1g``, class 0: convolution on a lattice, checked at two step sizes.
- All others: 50-digit Laplace inversion, checked at two series lengths.

``two``, ``blocking`` and ``eight`` are the models of Guang et al. (2022); ``eight`` is in
microseconds.
"""

import json
from pathlib import Path

import pqtail as pq

_DATA = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
_PARTS = {
    "poisson": pq.Poisson,
    "onoff": pq.OnOff,
    "exponential": pq.Exponential,
    "deterministic": pq.Deterministic,
    "gamma": pq.Gamma,
    "hyperexponential": pq.HyperExponential,
    "discrete": pq.Discrete,
    "strict": pq.StrictPriority,
    "preemptive": pq.PreemptivePriority,
    "drr": pq.DRR,
}

NAMES = tuple(_DATA)


def _part(fields, tag):
    arguments = {key: value for key, value in fields.items() if key != tag}
    return _PARTS[fields[tag]](**arguments)


def model(name):
    """The named model. Its classes are called ``class0``, ``class1`` and so on."""
    classes = [
        pq.JobClass(
            f"class{i}",
            arrivals=_part(each["arrivals"], "process"),
            service=_part(each["service"], "law"),
        )
        for i, each in enumerate(_DATA[name]["classes"])
    ]
    return pq.Model(classes, _part(_DATA[name]["scheduler"], "kind"))


def rows(name):
    """The model's figures, each a dict of ``class``, ``tail``, ``value`` and ``error``."""
    return [dict(row) for row in _DATA[name]["quantiles"]]
