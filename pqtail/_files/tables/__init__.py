"""Tables of measurements: what their columns hold, as a law or as times."""
