"""Readers of model files, class tables, measured distributions and captures."""

from pqtail._files.laws import read_distribution
from pqtail._files.models.loading import load_model
from pqtail._files.traces import read_trace

__all__ = ["load_model", "read_distribution", "read_trace"]
