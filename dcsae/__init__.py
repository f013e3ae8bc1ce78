"""Data cloning for small area estimation."""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Resolved on first use, so that `dcsae --help` loads no numerical library.
_HOMES = {
    "area_means": "dcsae.table.units",
    "clone": "dcsae.models.clone",
    "compare": "dcsae.cloning.comparison",
    "DoubtWarning": "dcsae.errors",
    "FayHerriot": "dcsae.models.fay_herriot",
    "Fit": "dcsae.models.fit",
    "Model": "dcsae.models.model",
    "RaoYu": "dcsae.models.rao_yu",
    "Functional": "dcsae.models.functional",
    "InputError": "dcsae.errors",
    "load": "dcsae.models.loading",
    "read_table": "dcsae.files.read",
}
_MODULES = ("datasets", "effects", "families", "plots", "studies")

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in _MODULES:
        return import_module(f"dcsae.{name}")
    raise AttributeError(f"module 'dcsae' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
