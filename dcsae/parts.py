"""What families and effects share: settings that can be shown, and saved as plain data."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from dcsae.errors import InputError

_KINDS: dict[str, type["Part"]] = {}


class PartError(InputError, AssertionError):
    """An effect or a family breaks a rule of its kind. To a test, that is a failed assertion."""


class Part:
    """A part of a model. It keeps each argument of its constructor in an attribute of that name."""

    def __init_subclass__(cls) -> None:
        _KINDS[_kind(cls)] = cls

    def __repr__(self) -> str:
        declared = inspect.signature(type(self)).parameters
        words = [f"{k}={v!r}" for k, v in _settings(self).items() if v != declared[k].default]
        home = type(self).__module__.split(".")[:2] if is_built_in(type(self)) else []
        return f"{'.'.join([*home, type(self).__name__])}({', '.join(words)})"


def is_built_in(code: Any) -> bool:
    """Tell the package's own classes and functions from a user's."""
    return bool(code.__module__.startswith("dcsae."))


def has_users_code(part: Part) -> bool:
    """Tell whether a part, or one among its settings, is of a user's class."""
    inner = (value for value in vars(part).values() if isinstance(value, Part))
    return not is_built_in(type(part)) or any(map(has_users_code, inner))


def drop_shortcuts(kind: type, base: type, law: Iterable[str], shortcuts: Iterable[str]) -> None:
    """Keep a subclass from inheriting the ``shortcuts`` that we wrote for another ``law``.

    It gets the general methods of ``base`` instead.
    """
    for name in shortcuts:
        owner = next(parent for parent in kind.__mro__ if name in vars(parent))
        differs = any(getattr(owner, each, None) is not getattr(kind, each, None) for each in law)
        if differs and is_built_in(owner) and owner not in base.__mro__:
            setattr(kind, name, getattr(base, name))


def to_plain(part: Part) -> dict[str, Any]:
    """Return what a saved fit keeps of a part."""
    settings = _settings(part)
    if is_built_in(type(part)) and settings.get("name", "") is None:
        del settings["name"]  # so that earlier releases can open the file
    return {"kind": _kind(type(part)), "settings": settings}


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
