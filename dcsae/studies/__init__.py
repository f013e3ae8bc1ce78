"""Simulation studies. Each module's ``run`` returns its tables by name.

``design`` studies the user's own design. ``rao_yu``, ``clustered`` and ``functional`` rerun the
simulations of the papers behind the three models. ``publishing`` scores what is derived from the
predictions.
"""

from importlib import import_module
from types import ModuleType

__all__ = ["clustered", "design", "functional", "publishing", "rao_yu"]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
