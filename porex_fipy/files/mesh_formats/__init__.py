"""Mesh files as meshio meshes with named sets. `porex_fipy.meshes` makes beds of them."""
