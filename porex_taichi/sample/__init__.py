"""The continuum coefficients of a sample, in SI."""
