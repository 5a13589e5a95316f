"""Captured packets, and how their lengths differ from frames."""
