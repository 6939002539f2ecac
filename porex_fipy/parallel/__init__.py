"""Running on several MPI ranks. Serial runs use the same code, with a team of one."""
