"""The error raised for input that cannot be used."""


class InputError(ValueError):
    """A table, file or option that cannot be used. The message says what to change."""
