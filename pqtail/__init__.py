"""Extreme response-time quantiles of priority queues, with honest intervals."""

from importlib import import_module
from typing import Any

from pqtail._version import __version__

_HOME = {
    "AccuracyWarning": "_errors",
    "ModelError": "_errors",
    "PqtailError": "_errors",
    "UnstableModelError": "_errors",
    "UnsupportedModelError": "_errors",
    "DRR": "_model",
    "IMIX": "_model",
    "MMPP": "_model",
    "SLA": "_model",
    "WFQ": "_model",
    "WRR": "_model",
    "Batch": "_model",
    "Deterministic": "_model",
    "Discrete": "_model",
    "Empirical": "_model",
    "Exponential": "_model",
    "Gamma": "_model",
    "Histogram": "_model",
    "HyperExponential": "_model",
    "JobClass": "_model",
    "LogNormal": "_model",
    "Model": "_model",
    "OnOff": "_model",
    "Pareto": "_model",
    "Poisson": "_model",
    "PreemptivePriority": "_model",
    "StrictPriority": "_model",
    "Weibull": "_model",
    "fit_bursts": "_files",
    "load_model": "_files",
    "read_distribution": "_files",
    "Estimate": "_results",
    "EstimateTable": "_results",
    "Explanation": "_results",
    "Interval": "_results",
    "TailCurve": "_results",
    "load_results": "_results",
    "CrossEntropy": "_estimate",
    "Progress": "_estimate",
    "explain": "_estimate",
    "quantile": "_estimate",
    "quantiles": "_estimate",
    "tail_curve": "_estimate",
    "tail_probability": "_estimate",
    "best_order": "_planning",
    "check": "_planning",
    "max_load": "_planning",
    "min_capacity": "_planning",
    "plot_load": "_plots",
}


def __getattr__(name: str) -> Any:
    if name == "exact":
        return import_module("pqtail.exact")
    if name in _HOME:
        return getattr(import_module("pqtail." + _HOME[name]), name)
    raise AttributeError(name)
