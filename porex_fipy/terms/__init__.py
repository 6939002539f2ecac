"""The FiPy plugin: its terms and variables, and the finite-volume operators behind them."""
