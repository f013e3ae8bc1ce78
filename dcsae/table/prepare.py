"""The checks of a table in their order, and the arrays that they lead to."""

from collections.abc import Collection, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats, Ints, is_count
from dcsae.columns.findings import SAVED, Doubt, Findings, Saved
from dcsae.columns.labels import check_misspelt_areas, encode, note_lone_rows, note_totals
from dcsae.columns.names import find_column, matching_columns
from dcsae.columns.rows import BLANKED, READING_NOTES, REMARKS, Rows
from dcsae.errors import InputError
from dcsae.families import Binomial, CountFamily, Family, NegativeBinomial, Normal, Poisson
from dcsae.families.links import Transform
from dcsae.table import censoring, keys, screening, transforms
from dcsae.table import response as responses
from dcsae.table.apart import set_apart
from dcsae.table.covariance import area_covariances, overlap_covariances
from dcsae.table.design import design_matrix
from dcsae.table.expressions import Evaluator
from dcsae.table.formula import parse_formula
from dcsae.table.neighbours import read_neighbours
from dcsae.table.panel import Censoring, Panel
from dcsae.table.sampling_errors import with_sampling_variances
from dcsae.table.suppression import Range, Suppressed, read_counts
from dcsae.table.time_axis import TimeAxis, time_axis
from dcsae.table.totals import sums_of_others
from dcsae.table.variances import smooth_variances

FAMILIES = {kind.name: kind() for kind in (Normal, Binomial, Poisson, NegativeBinomial)}
_FAMILY_OPTIONS = dict.fromkeys(name for family in FAMILIES.values() for name in family.options)


def prepare(
    formula: str,
    table: pd.DataFrame,
    *,
    area: str | Sequence[str],
    time: str | None = None,
    strata: str | Sequence[str] | None = None,
    family: str | Family = "normal",
    variance: str | float | None = None,
    se: str | float | None = None,
    moe: str | float | None = None,
    lower: str | None = None,
    upper: str | None = None,
    error_level: float | None = None,
    sample_size: str | float | None = None,
    covariance: Mapping[Any, Any] | None = None,
    overlap: int | None = None,
    trials: str | float | None = None,
    exposure: str | float | None = None,
    population: str | float | None = None,
    suppressed: Suppressed = None,
    neighbours: Any = None,
    transform: str | None = None,
    effective_size: str | float | None = None,
    zero_variance: str = "refuse",
    fractional_counts: bool = False,
    accept: str | Collection[str] = (),
    apart: Any = (),
    regular_time: bool = True,
) -> Panel:
    """Check a table and turn it into arrays. The table is not changed.

    The arguments are those of `dcsae.Model`, which takes its own from this signature. Without
    ``regular_time``, times may be uneven.
    """
    options = dict(locals())
    family = _find_family(family, options)
    by_size = effective_size is not None
    scale = transforms.find_transform(transform, None if family.is_normal else family.name, by_size)
    table = keys.as_table(table, *(area if isinstance(area, list | tuple) else [area]), time)
    attributes, table = table.attrs, pd.DataFrame(table)  # without them, which pandas keeps copying
    saved = attributes.get(SAVED, Saved())
    table, area_column = keys.with_area_key(table, area)
    time_column = None if time is None else find_column(table.columns, time, "time")
    if time_column == area_column:
        raise InputError(f"Column {area_column!r} cannot be both the area and the time.")
    parsed = parse_formula(formula, list(table.columns), as_released=saved.read_as == 1)
    cell_keys = (area_column,) if time_column is None else (area_column, time_column)
    layers = keys.strata_columns(table, strata, cell_keys)
    if layers and not (covariance is None and overlap is None):
        raise InputError("strata= needs independent sampling errors: no covariance= or overlap=.")
    rows = Rows(table, (*cell_keys, *layers))
    found = Findings(rows, "all" if saved.read_as == 1 else accept)
    found.notes += attributes.get(READING_NOTES, ())

    codes, labels = encode(rows, table[area_column], area_column)
    axis = TimeAxis(np.zeros(len(table), dtype=np.int64), np.zeros(len(table)), None)
    if time_column is not None:
        axis = time_axis(rows, time_column, regular=regular_time, as_released=saved.read_as == 1)
        screening.screen_times(found, time_column)
    found.notes += axis.notes
    stratum = keys.stratum_codes(found, layers)
    place = axis.period * (stratum.max() + 1) + stratum
    order = keys.sort_rows(rows, codes, place, time_column is not None)
    check_misspelt_areas(found, area_column, codes, labels, place)

    response = parsed.columns.get(parsed.response) or parsed.display(parsed.response)
    every = np.ones(len(table), dtype=bool)
    evaluator = Evaluator(parsed, rows, every, found.notes, saved.read_as == 1)
    y, size, hidden = _read_response(found, family, evaluator, axis.period, options)
    blanked = attributes.get(BLANKED, {}).get(response, {})
    screening.screen_blanked(found, blanked, np.isnan(y), not family.is_normal)
    amounts = (
        [] if family.is_normal else [y if hidden is None else np.where(hidden.rows, np.nan, y)]
    )
    has_sizes = bool(amounts) and options[family.options[0]] is not None
    totals = sums_of_others(table, codes, labels, [size] * has_sizes + amounts)[codes]
    if totals.any() and amounts and not found.accepts("totals"):
        return _without_totals(rows, totals, attributes, options)
    advice = f"That counts their data twice: leave it out{rows.how_to_leave_out(totals)}."
    found.stop("totals", totals, "An area is the sum of other areas", advice)
    for column in layers:
        keys.stop_at_totals(found, column, [size] * has_sizes + amounts)
    found.notes += note_lone_rows(rows, codes, "each area") + note_totals(labels)
    if scale is not None:
        transforms.check_range(scale, rows, y, response, by_size)
    if not (sampled := ~np.isnan(y)).any():
        raise InputError(f"No row has a usable response in {response!r}, so there is no sample.")
    if regular_time and (stride := np.gcd.reduce(np.diff(np.unique(axis.period[sampled])))) > 1:
        found.notes.append(
            f"The sampled times are {stride} steps apart; rho refers to a single step."
        )
    if axis.span > 1.0 and overlap is None and covariance is None:
        _doubt_overlap(found, axis, str(time_column), family)
    design, terms = saved.design or design_matrix(replace(evaluator, sampled=sampled))
    people = None if population is None else responses.population_sizes(rows, population, y, size)

    index, table = table.index.take(order), table.take(order).reset_index(drop=True)
    codes, size, sampled, matrices = codes[order], size[order], sampled[order], None
    if covariance is not None:
        times = None if time_column is None else table[time_column]
        matrices = area_covariances(covariance, labels, codes, sampled, times)
        size[sampled] = np.concatenate([np.diag(matrix) for matrix in matrices])
    pairs = None if neighbours is None else read_neighbours(found, neighbours, labels)
    doubts = found.doubts if saved.doubts is None else saved.doubts
    panel = Panel(
        family=family,
        formula=formula,
        response=response,
        table=table,
        source_row=order,
        source_index=index,
        area_column=area_column,
        time_column=time_column,
        area_labels=labels,
        area=codes,
        period=axis.period[order],
        strata=layers,
        stratum=stratum[order],
        regular=regular_time,
        time_value=axis.value[order],
        time_step=axis.step,
        design=np.ascontiguousarray(design[order]),
        terms=tuple(terms),
        groups=parsed.groups,
        y=y[order],
        size=size,
        sampled=sampled,
        has_unit=family.is_normal or has_sizes or found.accepts("all"),
        population=None if people is None else people[order],
        covariance=matrices,
        neighbours=pairs,
        censoring=hidden and hidden.take(order),
        notes=tuple(dict.fromkeys(found.notes)),
        doubts=tuple(Doubt(doubt.text, doubt.rows[order]) for doubt in doubts),
        read_as=saved.read_as,
        remarks=tuple(attributes.get(REMARKS, ())),
    )
    panel = panel.with_stand_ins() if scale is None else _on_scale(panel, scale, by_size)
    if sample_size is not None:
        panel = smooth_variances(panel, sample_size)
        panel = panel if saved.size is None else replace(panel, size=saved.size[order])
    if apart is not None and not (isinstance(apart, Sized) and len(apart) == 0):
        panel = set_apart(panel, apart)
    if overlap is None:
        return panel
    if not (is_count(overlap) and overlap >= 1 and regular_time and covariance is None):
        raise InputError(
            "overlap is the number of steps that each period covers, such as 5 for 2010-2014, "
            f"2011-2015; got {overlap!r}. It needs evenly spaced times, and replaces covariance=."
        )
    seen = panel.area[sampled], panel.period[sampled], panel.size[sampled]
    return replace(panel, covariance=overlap_covariances(panel.n_areas, *seen, overlap))


def _find_family(family: str | Family, options: Mapping[str, Any]) -> Family:
    """Look a family up, refusing the options that it would ignore."""
    found = FAMILIES.get(family.replace("-", "_")) if isinstance(family, str) else family
    if not isinstance(found, Family):
        raise InputError(f"family must be one of {', '.join(FAMILIES)}, not {family!r}.")
    if options["zero_variance"] not in responses.ZERO_VARIANCE:
        choices, given = ", ".join(responses.ZERO_VARIANCE), options["zero_variance"]
        raise InputError(f"zero_variance must be one of {choices}, not {given!r}.")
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
) -> tuple[Floats, Floats, Censoring | None]:
    """Return the response, NaN where it is not sampled, the sizes, and any suppression."""
    rows, parsed = found.rows, evaluator.formula
    column = parsed.columns.get(parsed.response)
    response = column or parsed.display(parsed.response)
    marks: list[tuple[Range, Bools]] = []
    if column is not None and not family.is_normal:
        y, marks = read_counts(found, column, options["suppressed"])
        marks = censoring.in_use(found, y, marks, period)
    elif options["suppressed"] is not None:
        raise InputError(f"With suppressed=, the response must be a plain column, not {response}.")
    else:
        y = evaluator.response()
    if family.is_normal and column is None:
        found.notes.append(f"Sampling variances and predictions are on the scale of {response}.")
    named = [options[name] for name in family.options if isinstance(options[name], str)]
    sizes = [str(c) for name in named for c in matching_columns(rows.table.columns, name)]
    covariates = [
        c for term in parsed.terms for e in term if e[:2] != "C(" for c in parsed.columns_in(e)
    ]
    screening.screen_codes(
        found,
        parsed.columns_in(parsed.response) * (not marks),
        sizes,
        covariates,
        not family.is_normal,
    )
    screening.screen_headers(found, options)
    for hidden, where in marks:
        y[where] = hidden.low
    if family.is_normal:
        return *with_sampling_variances(found, y, options), None
    role, fractional = family.options[0], options["fractional_counts"]
    y, size = responses.count_response(found, y, response, options[role], role, fractional)
    if not (marks and isinstance(family, CountFamily)):
        return y, size, None
    return y, size, censoring.censoring(found, family, y, size, marks)


def _without_totals(
    rows: Rows, totals: Bools, attributes: Mapping[str, Any], options: Mapping[str, Any]
) -> Panel:
    table = rows.table[~totals]
    table.attrs = dict(attributes)
    panel = prepare(**{**options, "table": table})
    text = (
        f"Left out as the sum of other areas: {rows.name(totals)}. To confirm that, leave it out "
        f'yourself{rows.how_to_leave_out(totals)}; to keep it, use accept="totals" '
        "(--accept totals)."
    )
    return replace(panel, doubts=(Doubt(text, np.zeros(len(table), dtype=bool)), *panel.doubts))


def _doubt_overlap(found: Findings, axis: TimeAxis, column: str, family: Family) -> None:
    span = round(axis.span)
    remedy = f"Correlate the errors by their overlap with overlap={span} (--overlap {span})."
    found.doubt(
        f"The periods of {column!r} overlap, each covering {span} steps. Every row shares its "
        "sample with its neighbours in time, so the intervals are too narrow. "
        + (remedy if family.is_normal else "Keep periods that do not overlap, with --where.")
    )


def _on_scale(panel: Panel, scale: Transform, by_size: bool) -> Panel:
    variance, effective_size = (None, panel.size) if by_size else (panel.size, None)
    given = transforms.Untransformed(panel.y, variance, effective_size, panel.covariance)
    ends = np.bincount(panel.area[panel.sampled], minlength=panel.n_areas).cumsum()
    y, size, covariance = transforms.transformed(scale, given, ends)
    notes, doubt = transforms.scale_notes(scale, given)
    if doubt and doubt not in [known.text for known in panel.doubts]:  # a saved fit has it
        panel = replace(panel, doubts=(*panel.doubts, Doubt(doubt, np.ones(len(y), dtype=bool))))
    panel = replace(panel, y=y, size=size, covariance=covariance)
    return replace(panel, transform=scale, given=given, notes=(*panel.notes, *notes))
