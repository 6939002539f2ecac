"""Fitting keys of a case to measurements. docs/fitting.md describes the method."""
