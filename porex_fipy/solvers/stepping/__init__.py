"""Time stepping and its records, for a bed of any dimension."""
