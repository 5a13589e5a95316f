"""Splitting for a pool of servers: what it adds to that for one. See csrc/pool.pxd."""
