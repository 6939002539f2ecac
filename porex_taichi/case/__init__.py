"""Pore-scale cases: their keys, and their conversion to lattice units."""
