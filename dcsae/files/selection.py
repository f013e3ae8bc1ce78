"""Picking from values or headers by what a person typed: a name, a pattern, a range or a list."""

import fnmatch
import re
from collections.abc import Sequence

from dcsae.columns.names import fold

RANGE = re.compile(r"(.*[^.\s])\s*\.\.\s*([^.\s].*)")


def matching(texts: Sequence[str], item: str) -> list[int]:
    """The texts that are the item: exactly, else in any case and with * and ? as wildcards."""
    if exact := [at for at, text in enumerate(texts) if text == item]:
        return exact
    if not item.strip("*?"):  # on its own it is a mark of suppression, not a wish for everything
        return []
    pattern = re.compile(fnmatch.translate(fold(item).replace("[", "[[]")))
    return [at for at, text in enumerate(texts) if pattern.match(fold(text))]


def items(typed: str, texts: Sequence[str]) -> list[str]:
    """Split a list at | or else at commas, unless it is one of the texts, commas and all."""
    whole = re.sub(r"""^(["'])([^"']*)\1$""", r"\2", typed.strip())
    if matching(texts, whole):
        return [whole]
    return [item.strip().strip('"') for item in whole.split("|" if "|" in whole else ",")]
