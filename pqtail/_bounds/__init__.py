"""Proved upper bounds on a class's loss and on its delays, at one server."""

from pqtail._bounds.tails import Bounds

__all__ = ["Bounds"]
