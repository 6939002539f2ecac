"""Running a case over ranges of its keys. docs/fitting.md describes the files."""
