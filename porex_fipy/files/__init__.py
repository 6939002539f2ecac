"""What users type and save, and what porex writes. `porex_taichi` shares these."""
