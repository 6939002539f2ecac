"""From a continuum result to its summary, files and plots."""
