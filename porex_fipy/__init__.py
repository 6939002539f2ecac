"""Extraction and retention in porous beds, as a FiPy plugin."""
