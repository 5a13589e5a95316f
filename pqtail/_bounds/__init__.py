"""Proved upper bounds on a class's loss and on its delays."""

from pqtail._bounds.tails import Bounds, bounds_of
from pqtail._bounds.worst import Worst, worst_case

__all__ = ["Bounds", "Worst", "bounds_of", "worst_case"]
