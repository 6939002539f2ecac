"""A pore-scale result as files, in the formats of `porex_fipy.files.results`."""
