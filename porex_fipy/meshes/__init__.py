"""Meshes from grids, files and FiPy, and the values on their cells."""
