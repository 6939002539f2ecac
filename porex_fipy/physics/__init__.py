"""What happens inside one cell: exchange with the grains, diffusion in them, and decay.

The FiPy terms and the fast steppers both take this physics from here. Arrays end in the cell axis.
"""
