"""Steady flow through a bed on a mesh."""
