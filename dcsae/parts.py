"""What families and effects share: settings that can be shown, and saved as plain data."""

import inspect
from collections.abc import Mapping
from typing import Any

from dcsae.errors import InputError

_KINDS: dict[str, type["Part"]] = {}


class Part:
    """A part of a model. It keeps each argument of its constructor in an attribute of that name."""

    def __init_subclass__(cls) -> None:
        _KINDS[_kind(cls)] = cls

    def __repr__(self) -> str:
        declared = inspect.signature(type(self)).parameters
        words = [f"{k}={v!r}" for k, v in _settings(self).items() if v != declared[k].default]
        home = f"{'.'.join(type(self).__module__.split('.')[:2])}." * is_built_in(type(self))
        return f"{home}{type(self).__name__}({', '.join(words)})"


def is_built_in(kind: type) -> bool:
    """Tell the package's own classes from a user's."""
    return kind.__module__.startswith("dcsae.")


def to_plain(part: Part) -> dict[str, Any]:
    """Return what a saved fit keeps of a part."""
    return {"kind": _kind(type(part)), "settings": _settings(part)}


def from_plain(plain: Mapping[str, Any]) -> Any:
    """Undo `to_plain`. Only a class that is already defined can be named: nothing is imported."""
    if (kind := plain["kind"]) in _KINDS:
        return _KINDS[kind](**plain["settings"])
    if not kind.startswith("own "):
        raise InputError(f"this dcsae has no part {kind!r}. Upgrade dcsae.")
    raise InputError(f"it was fitted with your {kind} class. Define or import that class first.")


def _kind(kind: type) -> str:
    return kind.__name__ if is_built_in(kind) else f"own {kind.__name__}"


def _settings(part: Part) -> dict[str, Any]:
    return {name: getattr(part, name) for name in inspect.signature(type(part)).parameters}
