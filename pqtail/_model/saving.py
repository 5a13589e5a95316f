"""A model as plain data, in the shape of a model file."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pqtail._model.arrivals import MMPP, Arrivals, Batch, OnOff, Poisson
from pqtail._model.laws import (
    Deterministic,
    Exponential,
    Framed,
    Gamma,
    HyperExponential,
    Law,
    LogNormal,
    Pareto,
    Weibull,
)
from pqtail._model.model import Model
from pqtail._model.schedulers import DRR, WFQ, WRR, PreemptivePriority, Scheduler, StrictPriority
from pqtail._model.tables import Discrete, Empirical, Histogram

FORMAT = 1

LAWS: Mapping[str, type[Law]] = {
    "exponential": Exponential,
    "deterministic": Deterministic,
    "gamma": Gamma,
    "hyperexponential": HyperExponential,
    "discrete": Discrete,
    "histogram": Histogram,
    "empirical": Empirical,
    "lognormal": LogNormal,
    "weibull": Weibull,
    "pareto": Pareto,
    "framed": Framed,
}
PROCESSES: Mapping[str, type[Arrivals]] = {
    "poisson": Poisson,
    "onoff": OnOff,
    "mmpp": MMPP,
    "batch": Batch,
}
SCHEDULERS: Mapping[str, type[Scheduler]] = {
    "strict": StrictPriority,
    "preemptive": PreemptivePriority,
    "drr": DRR,
    "wfq": WFQ,
    "wrr": WRR,
}
_TAGS = {
    kind: {key: name}
    for key, kinds in (("law", LAWS), ("process", PROCESSES), ("kind", SCHEDULERS))
    for name, kind in kinds.items()
}


def model_to_dict(model: Model) -> dict[str, Any]:
    """Return JSON-safe data that refers to no file, and that `model_from_dict` loads back equal."""
    data: dict[str, Any] = {"format": FORMAT}
    if model.time_unit is not None:
        data["time_unit"] = model.time_unit
    if model.link is not None:
        data["from_link"] = asdict(model.link)
    data["scheduler"] = _plain(model.scheduler)
    data["class"] = [
        {"name": c.name, "arrivals": _plain(c.arrivals), "service": _plain(c.service)}
        for c in model.classes
    ]
    if model.slas:
        data["sla"] = [
            {"class": sla.job_class, "tail": sla.tail, "limit": sla.limit, "metric": sla.metric}
            for sla in model.slas
        ]
    if model.notes:
        data["notes"] = list(model.notes)
    return data


def _plain(value: Any) -> Any:
    if type(value) in _TAGS:
        return _TAGS[type(value)] | {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return dict(value) if isinstance(value, Mapping) else value
