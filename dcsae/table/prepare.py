"""The checks of a table in their order, and the arrays that they lead to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints
from dcsae.columns.findings import Doubt, Findings
from dcsae.columns.labels import note_lone_rows, note_totals
from dcsae.columns.names import listed
from dcsae.columns.provenance import noted, provenance_of
from dcsae.columns.rows import Rows
from dcsae.errors import InputError
from dcsae.families import Binomial, CountFamily, Family, NegativeBinomial, Normal, Poisson
from dcsae.options import ModelOptions, with_options
from dcsae.table import keys, screening, suppression, transforms
from dcsae.table.apart import set_apart
from dcsae.table.covariance import with_covariances, with_overlap
from dcsae.table.design import design_matrix
from dcsae.table.expressions import Evaluator
from dcsae.table.formula import parse_formula
from dcsae.table.neighbours import read_neighbours
from dcsae.table.panel import Panel
from dcsae.table.response import count_response, population_sizes
from dcsae.table.sampling_errors import with_sampling_variances
from dcsae.table.totals import sums_of_others
from dcsae.table.variances import smooth_variances

FAMILIES = {kind.name: kind() for kind in (Normal, Binomial, Poisson, NegativeBinomial)}
_FAMILY_OPTIONS = dict.fromkeys(name for family in FAMILIES.values() for name in family.options)


@dataclass(frozen=True, eq=False)
class SavedTable:
    """The table of a saved fit, with what it gave when it was fitted, in the table's order.

    ``read_as`` is the format version by whose rules its formula and times are read. Version 1 had
    no stops, and kept nothing but the table.
    """

    table: pd.DataFrame
    read_as: int = 2
    design: tuple[Floats, list[str]] | None = None
    doubts: list[Doubt] | None = None
    size: Floats | None = None


class _Response(NamedTuple):
    y: Floats  # NaN where not sampled
    size: Floats
    censoring: suppression.Censoring | None
    amounts: list[Floats]  # the columns in which a row of totals would be the sum of its parts
    has_unit: bool


@with_options
def prepare(
    formula: str,
    table: pd.DataFrame | SavedTable,
    *,
    area: str | Sequence[str],
    time: str | None = None,
    regular_time: bool = True,
    **options: Unpack[ModelOptions],
) -> Panel:
    """Check a table and turn it into arrays. The table is not changed.

    The arguments are those of `dcsae.Model`. Without ``regular_time``, times may be uneven.
    """
    saved = table if isinstance(table, SavedTable) else SavedTable(table)
    provenance, as_released = provenance_of(saved.table), saved.read_as == 1
    family = _find_family(options)
    transforms.check_options(family, options)

    columns = keys.find_keys(keys.as_table(saved.table, *listed(area), time), area, time, options)
    rows = columns.rows
    parsed = parse_formula(formula, list(rows.table.columns), as_released=as_released)
    found = Findings(rows, "all" if as_released else options["accept"])
    found.notes += provenance.notes
    places = keys.place_rows(found, columns, regular_time, as_released)

    evaluator = Evaluator(parsed, rows, np.ones(len(rows.table), dtype=bool), found.notes)
    response = _read_response(found, family, evaluator, places.axis.period, options)
    y, sampled = response.y, ~np.isnan(response.y)
    screening.screen_blanks(found, provenance, parsed.response_name, sampled, not family.is_normal)

    totals = sums_of_others(rows.table, places.area, places.labels, response.amounts)[places.area]
    if totals.any() and response.amounts and not found.accepts("totals"):
        rest = noted(rows.table[~totals], provenance)
        panel = prepare(formula, rest, area=area, time=time, regular_time=regular_time, **options)
        return _with_totals_left_out(panel, rows, totals)
    _screen_areas(found, columns, places, totals, response.amounts)
    transforms.check_range(rows, y, parsed.response_name, options)
    _screen_sample(found, sampled, parsed.response_name, places.axis.period, regular_time)
    if options["overlap"] is None and options["covariance"] is None:
        screening.screen_overlap(found, str(columns.time), places.axis.span, family.is_normal)

    design, terms = saved.design or design_matrix(replace(evaluator, sampled=sampled))
    population = population_sizes(rows, options["population"], y, response.size)
    neighbours = read_neighbours(found, options["neighbours"], places.labels)
    as_given = Panel(
        family=family,
        formula=formula,
        response=parsed.response_name,
        table=rows.table,
        source_row=np.arange(len(y)),
        source_index=rows.table.index,
        area_column=columns.area,
        time_column=columns.time,
        area_labels=places.labels,
        area=places.area,
        period=places.axis.period,
        strata=columns.strata,
        stratum=places.stratum,
        regular=regular_time,
        time_value=places.axis.value,
        time_step=places.axis.step,
        design=np.ascontiguousarray(design),
        terms=tuple(terms),
        groups=parsed.groups,
        y=y,
        size=response.size,
        sampled=sampled,
        has_unit=response.has_unit or found.accepts("all"),
        population=population,
        covariance=None,
        neighbours=neighbours,
        censoring=response.censoring,
        notes=tuple(dict.fromkeys(found.notes)),
        doubts=tuple(found.doubts),
        read_as=saved.read_as,
        remarks=provenance.remarks,
    )
    return _complete(as_given.take(places.order).with_stand_ins(), saved, options)


def _find_family(options: Mapping[str, Any]) -> Family:
    """Look a family up, refusing the options that it would ignore."""
    family = options["family"]
    found = FAMILIES[family] if isinstance(family, str) else family
    if not isinstance(found, Family):
        raise InputError(f"family must be one of {', '.join(FAMILIES)}; got {family!r}.")
    found.check_kind()
    for name in (name for name in _FAMILY_OPTIONS if options[name] is not None):
        if name not in found.options:
            owner = next(other.name for other in FAMILIES.values() if name in other.options)
            advice = f'Set family="{owner}" (--family {owner}) or leave {name} out.'
            if not found.is_normal and name in ("trials", "population", "exposure"):
                own = found.options[0]
                advice = f"For {found.title} counts, give that column as {own}= (--{own})."
            raise InputError(
                f"{name} belongs to the {owner} family, but the family is {found.name}. {advice}"
            )
    return found


def _read_response(
    found: Findings, family: Family, evaluator: Evaluator, period: Ints, options: Mapping[str, Any]
) -> _Response:
    parsed = evaluator.formula
    column, name = parsed.columns.get(parsed.response), parsed.response_name
    marks: suppression.Marks = []
    if column is not None and not family.is_normal:
        y, marks = suppression.read_counts(found, column, options["suppressed"], period)
    elif options["suppressed"] is not None:
        raise InputError(f"With suppressed=, the response must be a plain column, not {name}.")
    else:
        y = evaluator.response()
    if family.is_normal and column is None:
        found.notes.append(f"Sampling variances and predictions are on the scale of {name}.")
    sizes = [options[role] for role in family.options]
    screening.screen_codes(found, parsed, sizes, not family.is_normal, has_marks=bool(marks))
    screening.screen_headers(found, options)
    if family.is_normal:
        return _Response(*with_sampling_variances(found, y, options), None, [], True)

    for hidden, where in marks:
        y[where] = hidden.low
    role = family.options[0]
    y, size = count_response(found, y, name, options[role], role, options["fractional_counts"])
    censoring, printed = None, y
    if marks and isinstance(family, CountFamily):
        censoring = suppression.censoring(found, family, y, size, marks)
        printed = np.where(censoring.rows, np.nan, y)
    has_size = options[role] is not None
    return _Response(y, size, censoring, [size, printed] if has_size else [printed], has_size)


def _with_totals_left_out(panel: Panel, rows: Rows, totals: Bools) -> Panel:
    text = (
        f"Left out as the sum of other areas: {rows.name(totals)}. To confirm that, leave it out "
        f'yourself{rows.how_to_leave_out(totals)}; to keep it, use accept="totals" '
        "(--accept totals)."
    )
    return replace(panel, doubts=(Doubt(text, np.zeros(len(panel.y), dtype=bool)), *panel.doubts))


def _screen_areas(
    found: Findings, columns: keys.Keys, places: keys.Places, totals: Bools, amounts: list[Floats]
) -> None:
    """Stop at areas and strata that add up others, and note the labels that look wrong."""
    advice = f"That counts their data twice: leave it out{found.rows.how_to_leave_out(totals)}."
    found.stop("totals", totals, "An area is the sum of other areas", advice)
    for column in columns.strata:
        keys.stop_at_totals(found, column, amounts)
    found.notes += note_lone_rows(found.rows, places.area, "each area") + note_totals(places.labels)


def _screen_sample(
    found: Findings, sampled: Bools, response: str, period: Ints, regular: bool
) -> None:
    if not sampled.any():
        raise InputError(f"No row has a usable response in {response!r}, so there is no sample.")
    if regular and (stride := np.gcd.reduce(np.diff(np.unique(period[sampled])))) > 1:
        found.notes.append(
            f"The sampled times are {stride} steps apart; rho refers to a single step."
        )


def _complete(panel: Panel, saved: SavedTable, options: Mapping[str, Any]) -> Panel:
    """The steps that need the rows in order. What a saved fit kept replaces what they find."""
    if options["covariance"] is not None:
        panel = with_covariances(panel, options["covariance"])
    if options["transform"] is not None:
        panel = transforms.on_scale(panel, options)
    if options["sample_size"] is not None:
        panel = smooth_variances(panel, options["sample_size"])
        panel = panel if saved.size is None else replace(panel, size=saved.size[panel.source_row])
    if saved.doubts is not None:
        doubts = (Doubt(doubt.text, doubt.rows[panel.source_row]) for doubt in saved.doubts)
        panel = replace(panel, doubts=tuple(doubts))
    panel = set_apart(panel, options["apart"])
    return panel if options["overlap"] is None else with_overlap(panel, options["overlap"])
