"""The error for input that cannot be used, and the warning for a fit that is in doubt."""


class InputError(ValueError):
    """A table, file or option that cannot be used. The message says what to change."""


class DoubtWarning(UserWarning):
    """A figure comes from a fit whose status or doubts speak against publishing it."""
