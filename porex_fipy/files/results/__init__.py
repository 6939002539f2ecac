"""Result files, shared by both solvers. docs/results.md describes the formats."""
