"""Values that are valid numbers, and yet are probably not what the model takes them for."""

import re
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.columns.findings import Findings
from dcsae.columns.names import fold, matching_columns
from dcsae.columns.provenance import Provenance
from dcsae.table.formula import Formula
from dcsae.table.suppression import advise

_CODE = re.compile(
    r"(-[1-9]|[789]|[1-6](?=[1-6]{4}))(?<=(.))\2{2,}(\.\2+)?|-?9{2,}[0-8]|-?99\.9+|-([1789]|77|88|99)"
)
_FEWEST_VALUES = 5  # with fewer, a column has no range for a code to stand out from
_FAR = 2.0  # times that range, between it and a code
_OPEN_ENDED = re.compile(r"[<>≤≥]=? ?[0-9][0-9.,]*|[0-9][0-9.,]* ?[-+]")
_HIDING = re.compile(r"<.*|≤.*|.*(suppr|confid|withh|redact|censor|mask).*|\*+|\[?[cxs]\]?")
_UNFINISHED = re.compile(r"partial|incomplete|to date|\bytd\b", re.I)
_LOOKS_LIKE = {
    "moe": re.compile(r"(.*[\W_])?(moe|margin|half.?width)([\W_0-9].*)?|.*[0-9]p?m"),
    "se": re.compile(r"(.*[\W_])?(se|sd|std.?err(or)?|standard.?error)"),
    "variance": re.compile(r"(.*[\W_])?(var|variance|vardir)"),
}
_MEANS = {"moe": "margins of error", "se": "standard errors", "variance": "variances"}


def screen_codes(
    found: Findings, formula: Formula, options: list[Any], are_counts: bool, has_marks: bool
) -> None:
    """Stop at numbers like -666666666 and 999 that stand far from the rest of their column.

    ``options`` are the values of the family's options, among which are its columns of sizes.
    """
    rows, typed = found.rows, [name for name in options if isinstance(name, str)]
    response = [] if has_marks else formula.columns_in(formula.response)
    sizes = [str(c) for name in typed for c in matching_columns(rows.table.columns, name)]
    others = [c for e in chain(*formula.terms) if e[:2] != "C(" for c in formula.columns_in(e)]
    numeric = [c for c in (*response, *sizes, *others) if rows.table[c].dtype.kind in "iuf"]
    pair = [*response[:1], *sizes[:1]] if are_counts else []
    for column in dict.fromkeys(numeric):
        values = rows.numbers(column)
        # A negative size is refused, or dealt with, whatever it means.
        distinct = np.unique(values[values >= (0.0 if column in sizes else -np.inf)])
        codes, rest = _codes_at_the_ends(distinct)
        if not codes or len(rest) < _FEWEST_VALUES:
            continue
        spread, step = np.ptp(rest), np.median(np.diff(rest))
        far = [c for c in codes if min(abs(c - rest[0]), abs(c - rest[-1])) > _FAR * spread]
        if column in pair and len({*pair} & {*numeric}) == 2:  # a city's count is large too
            rates = rows.numbers(pair[0]).clip(0.5) / rows.numbers(pair[1]).clip(1e-100)
            usual = np.nanquantile(rates[np.isin(values, rest)], [0.0, 1.0]) * [0.5, 2.0]
            plausible = (rates > usual[0]) & (rates < usual[1]) & (values > 0)
            far = [c for c in far if not plausible[values == c].all()]
        negative = [c for c in codes if rest[0] >= 0.0 > c and rest[0] - c > 1.5 * step]
        for suspects, sure in ((far, True), ([c for c in negative if c not in far], False)):
            where, problem = np.isin(values, suspects), f"Column {column!r} seems to hold a code"
            listed = ",".join(f"{code:.12g}" for code in suspects)
            flags = "--missing=" + listed.replace(",", " --missing=")
            advice = f"If it means that there is no value, declare it: {flags}, or NaN in Python."
            if column not in response + sizes:
                flags = f'--where "{column}!={listed}"'
                advice = f"Fill in the real value, or leave the row out ({flags})."
            if sure:
                found.stop("codes", where, f"{problem} for a missing value", advice, values)
            elif where.any() and not found.accepts("codes"):
                named = rows.name(where, values)
                found.doubt(f"{problem} in {named}, as no other value is negative. {advice}", where)


def _codes_at_the_ends(distinct: Floats) -> tuple[list[float], Floats]:
    first, last = 0, len(distinct)
    while first < last and _CODE.fullmatch(f"{distinct[first]:.12g}"):
        first += 1
    while first < last and _CODE.fullmatch(f"{distinct[last - 1]:.12g}"):
        last -= 1
    return [*distinct[:first].tolist(), *distinct[last:].tolist()], distinct[first:last]


def screen_headers(found: Findings, options: Mapping[str, Any]) -> None:
    """Doubt a column of sampling errors whose name says that it is of another kind."""
    for role in (role for role in _LOOKS_LIKE if isinstance(options[role], str)):
        source = options[role]
        kinds = [kind for kind, form in _LOOKS_LIKE.items() if form.fullmatch(fold(source))]
        if kinds and role not in kinds:
            found.doubt(
                f"Column {source!r} is taken as {_MEANS[role]}, but its name suggests "
                f"{_MEANS[kinds[0]]}, which would change every row's interval. If so, give it as "
                f"{kinds[0]}= (--{kinds[0]}); if not, rename it."
            )


def screen_times(found: Findings, column: str) -> None:
    """Doubt a period whose label says that it is not over."""
    if (typed := found.rows.table[column]).dtype.kind == "O":
        labels = [text for text in map(str, typed.unique()) if _UNFINISHED.search(text)]
        if labels:
            found.doubt(
                f"The period {labels[0]!r} is not complete, so its counts are too low beside a "
                f'whole period\'s population. Leave it out: --where "{column}!={labels[0]}".',
                typed.isin(labels).to_numpy(),
            )


def screen_overlap(found: Findings, column: str, span: float, is_normal: bool) -> None:
    """Doubt periods that cover ``span`` steps each, and yet are taken as independent."""
    if span > 1.0:
        steps = round(span)
        remedy = f"Correlate the errors by their overlap with overlap={steps} (--overlap {steps})."
        found.doubt(
            f"The periods of {column!r} overlap, each covering {steps} steps. Every row shares its "
            "sample with its neighbours in time, so the intervals are too narrow. "
            + (remedy if is_normal else "Keep periods that do not overlap, with --where.")
        )


def screen_blanks(
    found: Findings, provenance: Provenance, response: str, sampled: Bools, is_count: bool
) -> None:
    """Doubt responses that were declared missing, although their marks say something of them."""
    rows = found.rows
    if response not in rows.table or not (blanks := provenance.blanks_in(rows.table, response)):
        return
    empty = ~sampled & rows.table[response].isna().to_numpy()
    for mark in dict.fromkeys(blank.mark for blank in blanks):
        where = np.any([b.locate(rows.table.index, empty) for b in blanks if b.mark == mark], 0)
        named = f"{mark!r} was read as missing in {rows.name(where)}"
        if where.any() and is_count and _HIDING.fullmatch(fold(mark)):
            found.doubt(
                f"{named}. Suppressed counts are small, so leaving them out makes every rate too "
                f"high. {advise([mark])}"
            )
        elif where.any() and (_OPEN_ENDED.fullmatch(mark) or "suppr" in fold(mark)):
            found.doubt(
                f"{named}. Those rows are predicted as if nothing were known of them, so their "
                "estimates may contradict the mark. Model the counts behind them; or publish the "
                f"mark for them, and leave them out of the fit{rows.how_to_leave_out(where)}.",
                where,
            )
