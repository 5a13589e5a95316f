"""Ladder cycles: the default for a strict class with Poisson arrivals at and above it."""
