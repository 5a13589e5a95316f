"""Model files and class tables."""
