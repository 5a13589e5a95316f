"""Burst models fitted to the arrival times of a capture."""

from pqtail._fitting.bursts import BurstFit, fit_bursts

__all__ = ["BurstFit", "fit_bursts"]
