"""Splitting on a path of several hops (csrc/paths.pxd)."""
