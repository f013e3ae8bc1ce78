"""Data cloning for small area estimation."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

__all__ = [
    "DoubtWarning",
    "FayHerriot",
    "Fit",
    "Functional",
    "InputError",
    "Model",
    "RaoYu",
    "area_means",
    "clone",
    "compare",
    "load",
    "read_table",
]

if TYPE_CHECKING:
    from dcsae import datasets as datasets
    from dcsae import effects as effects
    from dcsae import families as families
    from dcsae import plots as plots
    from dcsae import studies as studies
    from dcsae import testing as testing
    from dcsae.errors import DoubtWarning, InputError
    from dcsae.files.read import read_table
    from dcsae.models.clone import clone
    from dcsae.models.comparison import compare
    from dcsae.models.fay_herriot import FayHerriot
    from dcsae.models.fit import Fit
    from dcsae.models.functional import Functional
    from dcsae.models.model import Model
    from dcsae.models.rao_yu import RaoYu
    from dcsae.storage.loading import load
    from dcsae.table.units import area_means
else:
    # The same names, resolved on first use, so that `dcsae --help` loads no numerical library.
    _HOMES = {
        "area_means": "dcsae.table.units",
        "clone": "dcsae.models.clone",
        "compare": "dcsae.models.comparison",
        "DoubtWarning": "dcsae.errors",
        "FayHerriot": "dcsae.models.fay_herriot",
        "Fit": "dcsae.models.fit",
        "Model": "dcsae.models.model",
        "RaoYu": "dcsae.models.rao_yu",
        "Functional": "dcsae.models.functional",
        "InputError": "dcsae.errors",
        "load": "dcsae.storage.loading",
        "read_table": "dcsae.files.read",
    }
    _MODULES = ("datasets", "effects", "families", "plots", "studies", "testing")

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        if name in _MODULES:
            return import_module(f"dcsae.{name}")
        raise AttributeError(f"module 'dcsae' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_MODULES, "__version__"]
