"""The pore-scale companion."""
