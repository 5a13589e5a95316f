"""The histograms and percentile tables that tools write."""
