"""Giving each column one name of its own, from headers that repeat or take several rows."""

import re
from collections import Counter
from itertools import accumulate

from dcsae.columns.names import quoted
from dcsae.files.numbers import is_figure

UNNAMED = r"column_\d+|row_names"  # the names given to columns without a header
YEAR = re.compile(r"(18|19|20|21)[0-9]{2}")
DATED = re.compile(rf"(?<![0-9]){YEAR.pattern}([0-9]{{2}}){{0,2}}(?![0-9])")
_MARK = re.compile(
    r"suppr|missing|withh|confiden|unreli|unknown|unavail|redact|censor|mask|insuff|null"
    r"|^(no|not|n\W?a|too|less|fewer|under)\b",
    re.I,
)


def years_in(cells: list[str]) -> list[int]:
    """The row's numbers if there are several and all are years, as in a header."""
    figures = list(filter(is_figure, cells))
    return list(map(int, figures)) if figures[1:] and all(map(YEAR.fullmatch, figures)) else []


def is_label_row(first: list[str], later: list[list[str]]) -> bool:
    """Whether a row spells out the headers: it has words wherever the rows below have digits."""
    words = set()
    for cell, *below in zip(first, *later, strict=True):
        shapes = [re.sub("[0-9]+", "0", text) for text in (cell, *below) if text]
        if is_figure(cell) or (cell and cell in below):
            return False
        if 2 * sum("0" in shape for shape in shapes[1:]) > len(below):
            if (
                not re.search(r"\b[^\W\d]{2}", cell)
                or _MARK.search(cell)
                or shapes[0] in shapes[1:]
            ):
                return False
            words.add(cell)
    return len(words) > 1 and any(is_figure(cell) for row in later for cell in row)


def with_subheaders(header: list[str], below: list[str]) -> list[str]:
    """Where one header spans several columns, add what stands below it in each."""
    groups = _spread(header)
    spans = Counter(
        group for group, name, sub in zip(groups, header, below, strict=True) if name or sub
    )
    return [
        f"{group} {sub}".strip() if sub.strip("-") and (spans[group] > 1 or not name) else name
        for group, name, sub in zip(groups, header, below, strict=True)
    ]


def made_unique(names: list[str], above: list[str], notes: list[str]) -> list[str]:
    """Tie repeated names to the heading above, else to the column before, else number them."""
    counts = Counter(names)
    repeated = [counts[name] > 1 for name in names]
    if not any(repeated):
        return names
    single = ["" if again else name for name, again in zip(names, repeated, strict=True)]
    for owners in (above, single):
        filled = _spread(owners)
        found = [f"{filled[i]} {name}" if repeated[i] else name for i, name in enumerate(names)]
        if len(set(found)) == len(names) and not any(name[0] == " " for name in found):
            break
    else:
        found, taken = list(names), set(names)
        numbers: Counter[str] = Counter()
        for i, name in enumerate(names):
            while repeated[i] and found[i] in taken:
                numbers[name] += 1
                found[i] = f"{name} {numbers[name]}"
            taken.add(found[i])
    renamed = [name for name, again in zip(found, repeated, strict=True) if again]
    notes.append(f"Repeated headers were renamed {quoted(renamed, 4)}.")
    return found


def _spread(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    return list(accumulate(cells, lambda before, cell: cell or before, initial=""))[1:]
