"""The command line."""

from pqtail._cli.program import main

__all__ = ["main"]
