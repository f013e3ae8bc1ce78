"""A standard population, matched to a table's strata."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints
from dcsae.columns.labels import encode
from dcsae.columns.names import fold, matching_columns, quoted
from dcsae.columns.rows import Rows, show
from dcsae.errors import InputError
from dcsae.table import ages
from dcsae.table.panel import Panel

Standard: TypeAlias = str | Mapping[Any, float] | pd.Series | pd.DataFrame
_CHOICES = '"who", "european2013", "us2000", "internal", or a size for each stratum'
_BEYOND_ALL_AGES = 200  # where an open band is taken to end


@dataclass(frozen=True, eq=False)
class Bands:
    """Each row's band, within which rows are pooled, and each band's share of the standard."""

    name: str
    of_row: Ints
    share: Floats
    notes: tuple[str, ...] = ()


def match_standard(panel: Panel, standard: Standard, people: Floats) -> Bands:
    """``people`` are the rows' populations."""
    if isinstance(standard, str) and standard.lower() == "internal":
        name = f"the table's whole population by {' and '.join(panel.strata)}"
        return Bands(name, panel.stratum, np.bincount(panel.stratum, people) / people.sum())
    if isinstance(standard, str):
        if (found := ages.standard_named(standard)) is None:
            raise InputError(f"standard must be {_CHOICES}; got {standard!r}.")
        return _by_age(panel, *found)
    keys, sizes = _own_standard(panel, standard)
    name, wanted = "the given standard population", keys.map(lambda label: fold(show(label)))
    typed = panel.table[list(panel.strata)].map(lambda label: fold(show(label)))
    columns = [_column_of(typed, str(header), labels) for header, labels in wanted.items()]
    if all(columns) and len(set(columns)) == len(columns):
        index = pd.MultiIndex.from_frame(wanted)
        at = index.get_indexer(pd.MultiIndex.from_frame(typed[columns]))
        if (at >= 0).all():
            used, of_row = np.unique(at, return_inverse=True)
            left = keys.drop(keys.index[used]).astype(str).agg(" ".join, axis=1)
            notes = [f"The table lacks the standard's {quoted(left)}."] if len(left) else []
            return Bands(name, of_row, sizes[used] / sizes[used].sum(), tuple(notes))
    if keys.shape[1] == 1 and (bands := ages.bands(keys.iloc[:, 0])):
        _check_apart(bands, "the standard")
        return _by_age(panel, name, dict(zip(bands, sizes.tolist(), strict=True)))
    listed = "; ".join(
        f"{column!r}: {quoted(panel.table[column].unique())}" for column in panel.strata
    )
    raise InputError(
        f"The standard needs a size for every stratum, by its labels. It has "
        f"{quoted(keys.astype(str).agg(' '.join, axis=1))}, and the table has {listed}."
    )


def _own_standard(panel: Panel, standard: Any) -> tuple[pd.DataFrame, Floats]:
    """The labels, in a column for each stratum, and the sizes."""
    if isinstance(standard, Mapping | pd.Series) and len(standard):
        standard = pd.Series(standard).rename("size ").reset_index()
    if not isinstance(standard, pd.DataFrame) or standard.shape[1] < 2 or not len(standard):
        raise InputError(f"standard must be {_CHOICES}: a dict, or a table of labels and sizes.")
    table = pd.DataFrame(standard).rename(columns=str)
    numeric = [
        c for c in table if table[c].dtype.kind in "iuf" and not matching_columns(panel.strata, c)
    ]
    rows, column = Rows(table), (numeric or list(table))[-1]
    sizes, keys = rows.numbers(column), table.drop(columns=column)
    rows.refuse(
        ~(sizes > 0.0), f"The standard's size ({column.strip()!r}) is not positive", values=sizes
    )
    rows.refuse(keys.duplicated().to_numpy(), "The standard repeats a stratum")
    return keys, sizes


def _column_of(typed: pd.DataFrame, header: str, labels: pd.Series) -> str:
    """The stratum of that name, or else the only one whose labels are all among these."""
    named = matching_columns(typed.columns, header)
    found = named or [name for name in typed if typed[name].isin(labels).all()]
    return str(found[0]) if len(found) == 1 else ""


def _check_apart(bands: list[ages.Band], where: str) -> None:
    for before, after in pairwise(sorted(bands)):
        if after[0] < before[1]:
            raise InputError(
                f"The age bands {ages.band_name(before)} and {ages.band_name(after)} of {where} "
                "overlap, which counts people twice. Leave the wider one out, as with --where."
            )


def _by_age(panel: Panel, name: str, sizes: Mapping[ages.Band, float]) -> Bands:
    """Merge the bands of the table, or of the standard, where they nest in the other's."""
    coded = {c: encode(panel.rows(), panel.table[c], c) for c in panel.strata}
    read = {c: found for c in coded if (found := ages.bands(coded[c][1].tolist()))}
    columns = [c for c in read if "age" in fold(c)] or [c for c in read if max(read[c])[0] > 9]
    if len(columns) != 1:
        listed = "; ".join(f"{c!r}: {quoted(labels)}" for c, (_, labels) in coded.items())
        raise InputError(
            f'{name.capitalize()} needs one stratum of age bands, such as "40-59" and "60+". '
            f'The strata are {listed}. Use standard="internal", or give your own standard.'
        )
    _check_apart(own := read[column := columns[0]], f"column {column!r}")
    inside = [(band, age) for band in (*own, *sizes) for age in _edges([*own, *sizes])]
    cuts = sorted(_edges([*own, *sizes]) - {age for (a, b), age in inside if a < age < b})
    shares: list[float] = []
    merged, notes = np.zeros(len(own), dtype=np.int64), []
    for block in pairwise(cuts):
        ours, theirs = (
            sorted(b for b in bands if block[0] <= b[0] < block[1]) for bands in (own, sizes)
        )
        if not ours:
            continue
        if (
            not theirs
            or min(len(ours), len(theirs)) > 1
            or any(
                sum(min(b, _BEYOND_ALL_AGES) - a for a, b in bands)
                < min(block[1], _BEYOND_ALL_AGES) - block[0]
                for bands in (ours, theirs)
            )
        ):
            raise InputError(
                f"The ages {quoted(map(ages.band_name, ours))} of column {column!r} do not nest in "
                f"those of {name}: {quoted(map(ages.band_name, theirs), 20) or 'none'}. Give "
                "your own standard, with a size for each of your bands."
            )
        merged[[own.index(band) for band in ours]] = len(shares)
        shares.append(sum(sizes[band] for band in theirs))
        notes += (
            [f"Ages {ages.band_name(block)} are pooled, as in the standard."]
            if len(ours) > 1
            else []
        )
    if sum(shares) < 0.99999 * sum(sizes.values()):
        covered = quoted(map(ages.band_name, sorted(own)), 30)
        notes.append(
            f"The standard is cut to the table's ages, {covered}: the rates are theirs alone."
        )
    return Bands(name, merged[coded[column][0]], np.divide(shares, sum(shares)), tuple(notes))


def _edges(bands: list[ages.Band]) -> set[float]:
    return {age for band in bands for age in band}
