"""The continuum coefficients of a sample, in SI, and the continuum case that follows from them."""
