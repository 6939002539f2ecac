"""Steady problems on the pore voxels alone, in lattice units. The liquid flows along axis 0."""
