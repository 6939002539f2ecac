"""Result files, shared by both solvers. docs/results.md describes the formats.

A result folder holds:

- `outlet.csv`: `time [unit],volume [unit],NAME [unit]`, one flux-weighted column per solute.
- `sections.csv`: `time [unit],NAME at x=POSITION [unit],...`, flux-weighted; `section_heading`
  makes the headings, and `summary.json` lists the positions, in the fields' length unit, as `sections`.
- `fields.pvd` and `fields/*.vtu`: cell data `NAME` (liquid) and `NAME.POOL` (solid) in the solute's
  unit, `porosity` (liquid share of the cell) and `velocity` (interstitial). Lengths and times are SI,
  or lattice units ("lu") where the case is.
- `summary.json`: `format_version`, `solver`, `units`, `mass_balance_error`, and for each of `solutes`
  its `unit` and `ledger`.
"""
