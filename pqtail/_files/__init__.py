"""Readers of model files, class tables, measured distributions and captures."""

from pqtail._files.distributions import read_distribution
from pqtail._files.models import load_model

__all__ = ["load_model", "read_distribution"]
