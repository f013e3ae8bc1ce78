"""Putting area labels and factor levels in an order that does not depend on the rows."""

import re

import numpy as np
import pandas as pd

from dcsae.arrays import Ints
from dcsae.data.rows import PLAIN_NUMBER, Rows, factorize
from dcsae.errors import InputError

_DIGITS = re.compile(r"[0-9]+")


def encode(rows: Rows, series: pd.Series, name: str) -> tuple[Ints, pd.Index]:
    """Codes into the sorted distinct labels. Empty labels are refused by row."""
    codes, labels = factorize(series, name)
    empty = codes < 0
    if labels.dtype.kind in "biufmM":
        order = labels.argsort()
    else:
        texts = [str(label).strip() for label in labels.tolist()]
        if "" in texts:
            empty |= np.isin(codes, [i for i, text in enumerate(texts) if not text])
        elif len(set(texts)) < len(texts):
            _refuse_twins(labels, texts, name)
        keys = [_natural_key(text) for text in texts]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    rows.refuse(empty, f"Column {name!r} is empty", "Fill it in, or remove these rows.")
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.arange(len(order))
    return rank[codes], labels.take(order)


def case_twins(labels: pd.Index) -> list[str]:
    """Labels that differ only in letter case, which is usually a slip of the hand."""
    if labels.dtype.kind in "biufmM":
        return []
    texts = [str(label) for label in labels.tolist()]
    twin = pd.Index([text.casefold() for text in texts], dtype=object).duplicated(keep=False)
    return [texts[i] for i in np.flatnonzero(twin)]


def _natural_key(text: str) -> tuple[int, float, str, str]:
    """Numbers sort as numbers, so the order is the same whether they were read as text or not."""
    if PLAIN_NUMBER.fullmatch(text):
        return 0, float(text), "", text
    return 1, 0.0, _DIGITS.sub(lambda run: run[0].zfill(20), text.casefold()), text


def _refuse_twins(labels: pd.Index, texts: list[str], name: str) -> None:
    twin = texts[int(np.argmax(pd.Index(texts).duplicated()))]
    spellings = [
        repr(label) for label, text in zip(labels.tolist(), texts, strict=True) if text == twin
    ]
    raise InputError(
        f"Column {name!r} has labels that differ only in spaces or type: "
        f"{' and '.join(spellings)}. Spell them alike, or make them clearly different."
    )
