"""What builds on many runs, or on two: fits, parameter sweeps and comparisons."""
