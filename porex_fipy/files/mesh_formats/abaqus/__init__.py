"""Abaqus input files. meshio knows neither their parts and instances, nor most of their elements."""
