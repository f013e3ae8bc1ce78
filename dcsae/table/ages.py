"""Age bands by their meaning, and the standard populations."""

import re
from collections.abc import Iterable
from math import inf
from typing import Any

from dcsae.columns.rows import show

Band = tuple[float, float]  # from the first age up to, but not including, the second

# fmt: off
_WHO = (8.86, 8.69, 8.60, 8.47, 8.22, 7.93, 7.61, 7.15, 6.59, 6.04, 5.37, 4.55, 3.72, 2.96, 2.21,
        1.52, 0.91, 0.44, 0.15, 0.04, 0.005)
_EUROPEAN = (1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000,
             5500, 5000, 4000, 2500, 1500, 800, 200)
_US = (3794901, 15191619, 19919840, 20056779, 19819518, 18257225, 17722067, 19511370, 22179956,
       22479229, 19805793, 17224359, 13307234, 10654272, 9409940, 8725574, 7414559, 4900234,
       4259173)
# fmt: on


def _from_starts(starts: Iterable[float], sizes: tuple[float, ...]) -> dict[Band, float]:
    edges = [*list(starts)[: len(sizes)], inf]
    return {(edges[k], edges[k + 1]): size for k, size in enumerate(sizes)}


# Ahmad and others (2001), table 4; Eurostat (2013); the Census Bureau's report P25-1130.
STANDARDS = {
    "who": ("the WHO world standard population", _from_starts(range(0, 101, 5), _WHO)),
    "european2013": (
        "the 2013 European standard population",
        _from_starts([0, 1, *range(5, 96, 5)], _EUROPEAN),
    ),
    "us2000": ("the 2000 US standard population", _from_starts([0, 1, *range(5, 86, 5)], _US)),
}
_NOISE = re.compile(
    r"\b(aged?|years?|yrs?|old|of)\b|(?<=[0-9])(years?|yrs?|y)\b|^y(?=[0-9 ])|^age|\s"
)
_FORMS = (
    (r"\[(\d+),(\d+)\)", lambda a, b: (a, b)),
    (r"(\d+)(?:-|\u2013|\u2014|to|thru|through)?(?<=\D)(\d+)", lambda a, b: (a, b + 1)),
    (r"(?:<|under|lessthan|below|lt)(\d+)", lambda b: (0, b)),
    (r"(?:<=|≤)(\d+)", lambda b: (0, b + 1)),
    (r"(?:>=|≥|ge)(\d+)", lambda a: (a, inf)),
    (r"(\d+)(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))", lambda a: (a, inf)),
    (r"(?:>|over)(\d+)", lambda a: (a + 1, inf)),
    (r"(\d+)", lambda a: (a, a + 1)),
)


def standard_named(name: str) -> tuple[str, dict[Band, float]] | None:
    """Find a built-in standard by any usual spelling, such as "ESP 2013" or "US"."""
    letters, year = re.findall(r"^([a-z]*)([0-9]*)", re.sub(r"[\W_]", "", name.lower()))[0]
    key = {"esp": "european", "europe": "european", "eu": "european", "usa": "us"}.get(
        letters, letters
    )
    years = {"who": "2000", "european": "2013", "us": "2000"}
    if key not in years or year not in ("", years[key], "20002025"):
        return None
    return STANDARDS[key if key == "who" else key + years[key]]


def bands(labels: Iterable[Any]) -> list[Band] | None:
    """Read labels such as "40-59", "Under 1 year", "85+" or "Y_GE85". None if one is no age."""
    found = []
    for label in labels:
        text = re.sub(r"(?<=\d)[ _.]+(?=\d)", "-", show(label).lower().replace("_", " ").strip())
        text = _NOISE.sub("", text if text.isascii() else text.replace("\xa0", " "))
        forms = ((re.fullmatch(form, text), read) for form, read in _FORMS)
        band = next((read(*map(int, match.groups())) for match, read in forms if match), None)
        if band is None or not band[0] < band[1] or band[0] > 120:
            return None
        found.append(band)
    starts = sorted({start for start, _ in found})
    if (
        all(end == start + 1 for start, end in found)
        and len(starts) > 2
        and starts[-1] > 2 * len(starts)
    ):
        return None  # 0, 5, 10 may be where bands start, or their middles
    # In 0-5, 5-10 the upper age belongs to the next band.
    shared = (
        sum(end - 1 in starts and end - 1 > start for start, end in found) > len(found) / 2 - 0.6
    )
    return [(a, b - 1) if shared and b - 1 in starts and b - 1 > a else (a, b) for a, b in found]


def band_name(band: Band) -> str:
    return f"{band[0]:g}+" if band[1] == inf else f"{band[0]:g}-{band[1] - 1:g}"
