"""The error for input that cannot be used, and the warnings that point at the user's own line."""

import inspect
import warnings


class InputError(ValueError):
    """A table, file or option that cannot be used. The message says what to change."""


class DoubtWarning(UserWarning):
    """A figure comes from a fit whose status or doubts speak against publishing it."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the line that called the package, however deep the cause lies."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("dcsae."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
