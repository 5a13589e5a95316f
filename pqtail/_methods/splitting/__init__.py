"""Splitting cycles: the default for rare tails under any scheduler, process and law."""
