"""Plain simulation: the default for tails that are not rare, and the method "naive"."""
