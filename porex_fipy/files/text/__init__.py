"""Text as users save it, and as messages quote it."""
