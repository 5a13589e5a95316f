"""Runs plans in chunks, on threads or executors, and reads intervals off their sums."""
