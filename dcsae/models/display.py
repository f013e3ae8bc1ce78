"""A fit in words and as a small table, for a terminal and for Jupyter."""

import math
import textwrap
from collections.abc import Sequence
from html import escape

import pandas as pd

from dcsae.cloning.result import Result
from dcsae.columns.rows import SIMULATED_NOTE
from dcsae.models.description import Description

MEANINGS = {
    "converged": "The estimates and intervals can be used.",
    "boundary": "A parameter is at the edge of its range. The predictions can be used.",
    "not_estimable": "These data do not determine every parameter. Do not publish this fit.",
    "not_converged": "The fit did not settle. Do not publish it.",
}
_IN_DOUBT = "Settle the doubts below before you publish."
_COLOURS = {"converged": "#2e8540", "boundary": "#d98e04"}
_MOST_ROWS = 40
_HEADER = ("parameter", "estimate", "se", "lower", "upper", "status")


def meaning(fit: Result, doubts: Sequence[str]) -> str:
    """What the status means for the user. Nothing "can be used" while there is a doubt."""
    return _IN_DOUBT if doubts and fit.is_sound else MEANINGS[fit.status]


def number(value: float, digits: int = 4) -> str:
    """A value to some significant digits, with an exponent only if it is tiny or huge."""
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}"


def how_fitted(fit: Result) -> str:
    """Such as "Maximum likelihood from 1,000 clones"."""
    criterion = "Restricted maximum likelihood" if fit.method == "reml" else "Maximum likelihood"
    if fit.clones == "limit":
        return f'{criterion} by optimisation (clones="limit")'
    return f"{criterion} from {fit.clones:,} clone{'' if fit.clones == 1 else 's'}"


def error_kind(fit: Result) -> str:
    """What the error of the log-likelihood is called."""
    return "Monte Carlo error" if fit.engine == "replicate" else "numerical error"


def as_text(fit: Result, summary: pd.DataFrame, model: Description, doubts: Sequence[str]) -> str:
    """The verdict, the estimates and the warnings, in 100 columns."""
    rows, closing = _contents(fit, summary, model, doubts)
    table = [_HEADER, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "<>>>><", widths, strict=True)
        ).rstrip()
        for row in table
    ]
    opening = [
        f"Data cloning fit of {model.heading}",
        f"Status: {fit.status}. {meaning(fit, doubts)}",
    ]
    before, after = (
        "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in paragraphs)
        for paragraphs in (opening, closing)
    )
    return "\n\n".join([before, "\n".join(lines), after])


def as_html(fit: Result, summary: pd.DataFrame, model: Description, doubts: Sequence[str]) -> str:
    """The same for a notebook, in its own text colours so that dark themes work."""
    rows, closing = _contents(fit, summary, model, doubts)
    sides = ("left", "right", "right", "right", "right", "left")

    def line(tag: str, row: tuple[str, ...]) -> str:
        cells = (
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    colour = _COLOURS.get("boundary" if doubts and fit.is_sound else fit.status, "#d13b30")
    bar = f"border-left:4px solid {colour};padding-left:.7em"
    # The classes keep MathJax away from dollar signs in names.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p>Data cloning fit of {escape(model.heading)}</p>"
        f'<p style="{bar}"><strong>{fit.status}</strong>. {meaning(fit, doubts)}</p>'
        f"<table><thead>{line('th', _HEADER)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
        f"{''.join(f'<p>{escape(paragraph)}</p>' for paragraph in closing)}</div>"
    )


def _contents(
    fit: Result, summary: pd.DataFrame, model: Description, doubts: Sequence[str]
) -> tuple[list[tuple[str, ...]], list[str]]:
    """The table's rows, and the paragraphs below it."""
    ordinary = summary["status"].isin(["converged", "fixed"]).to_numpy()
    kept = sorted(ordinary.argsort(kind="stable")[:_MOST_ROWS])
    rows = [
        (name, *map(number, values), status)
        for name, *values, status in summary.iloc[kept].itertuples()
    ]
    closing = [f"Doubt: {doubt}" for doubt in doubts]
    closing += [f"Warning: {warning}" for warning in (*fit.warnings, *model.cautions)]
    if len(summary) > len(rows):
        closing.insert(0, f"fit.summary() has {len(summary) - len(rows):,} more parameters.")
    if model.is_simulated:
        closing.append(SIMULATED_NOTE)
    closing.append(f"{how_fitted(fit)}; {fit.engine} engine, seed {fit.seed}; 95% intervals.")
    closing += [fit.engine_reason] if fit.engine_reason else []
    if math.isfinite(fit.log_likelihood):
        error, aic = fit.log_likelihood_error, 2.0 * (fit.n_free - fit.log_likelihood)
        doubt = f" ({error_kind(fit)} {error:.2g})" if error >= 0.005 else ""
        closing.append(f"Log-likelihood {fit.log_likelihood:.2f}{doubt}, AIC {aic:.2f}.")
    return rows, closing
