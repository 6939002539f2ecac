"""FiPy terms and variables. FiPy's private hooks are used in `base` and `faces` only."""
