"""Saving a run's state, so that a stopped run goes on where it was."""
