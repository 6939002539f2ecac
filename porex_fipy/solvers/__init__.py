"""From a case to a result. Solvers read and write no files."""
