"""Lets commands share flags: a parameter whose type is a dataclass stands for all its fields."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give typer one flat signature, and hand the command its dataclasses back."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in declared.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }
    flat = []
    for name, parameter in declared.items():
        members = (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
        flat += [member.replace(kind=inspect.Parameter.KEYWORD_ONLY) for member in members]

    def flattened(**values: Any) -> None:
        values = {name: _as_unicode(value) for name, value in values.items()}
        grouped = {
            name: group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        command(**values, **grouped)

    flattened.__doc__ = command.__doc__
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return flattened


def _as_unicode(value: Any) -> Any:
    """Under an ASCII locale, the UTF-8 bytes of an argument arrive as lone surrogates."""
    if isinstance(value, list):
        return [_as_unicode(item) for item in value]
    if type(value) is str:
        return value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return value
