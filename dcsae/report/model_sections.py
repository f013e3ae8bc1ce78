"""The sections of the annex that describe a built-in model."""

from contextlib import suppress
from typing import Any

import pandas as pd

from dcsae.assembly.structure import Structure
from dcsae.errors import InputError
from dcsae.models.fit import Fit
from dcsae.plots.estimates import model_fit
from dcsae.plots.structure import choice_charts, curve_charts, variance_chart
from dcsae.report.blocks import Block, Section
from dcsae.report.pictures import pictures

_MOST_CURVES = 8


def model_sections(fit: Fit, summary: pd.DataFrame, level: float) -> list[Section]:
    """The effects, any curves, and any clusters, if the fit knows its model's parts."""
    if fit.predictor is None:
        return []
    clusters = (
        [_of_the_clusters(fit, summary, level)] if "cluster" in fit.description.labels else []
    )
    return [*_of_the_parts(fit, fit.predictor.structure, level), *clusters]


def _of_the_parts(fit: Fit, structure: Structure, level: float) -> list[Section]:
    """What each effect stands for, and any curves."""
    layout, family = structure.layout, structure.panel.family
    text = f"The data are taken as {family.title}, around a regression"
    text += f" on the {family.scale} scale" if family.scale else ""
    text += " and these random effects." if layout.effects else " without random effects."
    parts = [
        (f"In the coefficient of {e.term}: " if e.term not in (None, "Intercept") else "")
        + f"{e.description} ({', '.join(_some(layout.names[e.place]))})"
        for e in layout.effects
    ]
    sections = [Section("model", "The model", [Block(text=[text, *parts])])]
    if not (terms := list(fit.description.curves)):
        return sections
    text = "The course over time that all areas share, with a pointwise band."
    if terms != ["Intercept"]:
        text += " Each covariate's curve is its effect at that time."
        if "Intercept" in terms and fit.description.arguments.get("centre"):
            text += " The intercept is the level with the covariates at their means."
    if len(terms) > _MOST_CURVES:
        text += f" The first {_MOST_CURVES} of {len(terms)} curves are shown."
    charts = pictures(curve_charts(fit, terms[:_MOST_CURVES], None, level))
    return [*sections, Section("curves", "Coefficient curves", [Block("", [text], charts)])]


def _some(names: list[str]) -> list[str]:
    return names if len(names) < 5 else [*names[:2], "\N{HORIZONTAL ELLIPSIS}", names[-1]]


def _of_the_clusters(fit: Fit, summary: pd.DataFrame, level: float) -> Section:
    """The clusters' variances, and the account of any merging."""
    model: Any = model_fit(fit).model
    count, panel = model.clusters["cluster"].nunique(), model.structure.panel
    text = [
        "Clusters of areas may differ in how far their areas stray from the regression. "
        + (" ".join(model.notes[len(panel.notes) :]) or f"There are {count} clusters.")
    ]
    # The test for counts refits the model, which is too slow to do unasked.
    if panel.family.is_normal and count > 1:
        with suppress(InputError):
            test = model.homogeneity_test(seed=fit.seed)
            finding = "evidence" if test.p_value < 0.05 else "no clear evidence"
            p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.3f}"
            text.append(
                f"There is {finding} that the clusters' variances differ ({test.method} test: "
                f"{test.statistic:.1f} on {test.df} degrees of freedom, p {p_value})."
            )
    charts = [*choice_charts(model.cluster_choice), variance_chart(model.clusters, summary, level)]
    blocks = [Block(text=text, pictures=pictures(charts))]
    if account := fit.description.merging:
        blocks.append(Block("How the clusters were merged", code=account, folded=True))
    return Section("clusters", "Clusters", blocks)
