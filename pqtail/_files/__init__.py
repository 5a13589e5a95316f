"""Readers of model files, class tables, measured distributions and captures."""

from pqtail._files.bursts import BurstFit, fit_bursts
from pqtail._files.distributions import read_distribution
from pqtail._files.models import load_model

__all__ = ["BurstFit", "fit_bursts", "load_model", "read_distribution"]
