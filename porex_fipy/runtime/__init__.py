"""MPI ranks, memory, checkpoints and the console. `porex_taichi` shares these."""
