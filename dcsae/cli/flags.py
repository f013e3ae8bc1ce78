"""From groups of options to flags, and from what was typed back to the groups.

A command's parameter whose type is a dataclass stands for all its fields. One whose type is a group
of `dcsae.options` stands for that group's flags, and receives keyword arguments.
"""

import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from inspect import Parameter
from typing import Annotated, Any, Literal, get_origin, is_typeddict

import typer

from dcsae.errors import InputError
from dcsae.options import Option, entries


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give typer one flat signature, with the required flags first."""
    flat = sorted(_flattened(command), key=lambda flag: flag.default is not flag.empty)

    def flattened(**values: Any) -> None:
        _called(command, {name: as_unicode(value) for name, value in values.items()})

    flattened.__doc__ = command.__doc__
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    return flattened


def _flattened(function: Callable[..., Any]) -> Iterator[Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        group: Any = parameter.annotation
        if is_typeddict(group):
            yield from (flag for flags in _flags(group).values() for flag in flags)
        elif isinstance(group, type) and is_dataclass(group):
            yield from _flattened(group)
        else:
            yield parameter.replace(kind=Parameter.KEYWORD_ONLY)


def _called(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        group: Any = parameter.annotation
        if is_typeddict(group):
            arguments[name] = _keywords(group, values)
        elif isinstance(group, type) and is_dataclass(group):
            arguments[name] = _called(group, values)
        else:
            arguments[name] = values[name]
    return function(**arguments)


def _flags(group: type) -> dict[str, list[Parameter]]:
    """The flags of each keyword that has any."""
    return {
        name: [_flag(name, option) for option in options]
        for name, options in entries(group).items()
        if options[0].help
    }


def _flag(name: str, option: Option) -> Parameter:
    spellings = option.flags or (f"--{name.replace('_', '-')}",)
    kind: Any = option.kind
    default, text, metavar = option.default, option.help, None
    if option.choices:
        names = {word for usual in option.choices for word in (usual, usual.replace("_", "-"))}
        kind = Literal.__getitem__(tuple(sorted(names)))
    elif kind is bool:
        default = bool(default)
    else:
        metavar = option.metavar
    if get_origin(kind) is list:
        default, text = None, f"{text} Repeatable."
    # Left to itself typer adds --no-NAME, which only a switch that is on needs.
    flag = typer.Option(*(() if default is True else spellings), metavar=metavar, help=text)
    annotation: Any = Annotated[kind | None if default is None else kind, flag]
    own_name = spellings[0].removeprefix("--").replace("-", "_")
    return Parameter(own_name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _keywords(group: type, values: dict[str, Any]) -> dict[str, Any]:
    keywords = {}
    for name, flags in _flags(group).items():
        typed = [values[flag.name] for flag in flags]
        if typed[0] is not None:
            keywords[name] = _SYNTAX[name](*typed) if name in _SYNTAX else typed[0]
    return keywords


def as_unicode(value: Any) -> Any:
    """Under an ASCII locale, the UTF-8 bytes of an argument arrive as lone surrogates."""
    if isinstance(value, list):
        return [as_unicode(item) for item in value]
    if type(value) is str:
        return value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    return value


def _marks(texts: list[str]) -> dict[str, tuple[int, int] | None]:
    marks: dict[str, tuple[int, int] | None] = {}
    for text in texts:
        spelt = re.fullmatch(r"(.*)=\s*([0-9]{1,9})\s*(?:-|to)\s*([0-9]{1,9})\s*", text)
        mark, ends = (spelt[1], (int(spelt[2]), int(spelt[3]))) if spelt else (text, None)
        if marks.setdefault(mark, ends) != ends:
            raise InputError(f"--suppressed gives {mark!r} two ranges.")
    return marks


def _knots(text: str) -> int | list[str]:
    if text.strip().isdecimal():
        return int(text)
    if not (times := [time.strip() for time in text.split(",") if time.strip()]):
        raise InputError("--knots takes a count, or times separated by commas.")
    return times


def _processes(settings: list[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for setting in settings:
        term, _, name = (part.strip() for part in setting.rpartition("="))
        if chosen.setdefault(term or "*", name) != name:
            raise InputError(f"--process gives {term or 'every term'} two processes.")
    return chosen


# The keywords that are not simply their flag's value, each from the values of all its flags.
_SYNTAX: dict[str, Callable[..., Any]] = {
    "area_effect": lambda level, terms: [*(["Intercept"] if level else []), *(terms or [])],
    "clusters": lambda text: int(text) if re.fullmatch(r"\s*-?\d{1,18}\s*", text) else text,
    "knots": _knots,
    "neighbours": lambda path: path.expanduser(),
    "process": _processes,
    "season": lambda yearly, steps: steps or yearly or None,
    "suppressed": _marks,
}
