"""The two ways in which porex complains."""


class InputError(ValueError):
    """Input that porex cannot use. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result that may be less accurate than was asked for."""
