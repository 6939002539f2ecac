"""The fast solver for a bed on a mesh. docs/accuracy.md explains the method."""
