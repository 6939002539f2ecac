"""Storage, scheduling and kernels. docs/pore-scale-speed.md explains the design."""
