"""The fast solver for a uniform column. docs/accuracy.md explains the method."""
