"""The report's plain words: the verdict, the model, and what each parameter means."""

from collections.abc import Sequence
from dataclasses import dataclass

from dcsae.cloning.fit import Fit
from dcsae.models.area_fit import AreaFit
from dcsae.plots.structure import has_clusters

_VERDICTS = {
    "converged": (
        "The fit converged. Its estimates and intervals can be used.",
        "The data determine every parameter of the model, and the calculation settled on one "
        "answer.",
    ),
    "boundary": (
        "The fit converged, with a parameter at the edge of its range. Its estimates and "
        "intervals can be used.",
        "This is common, and most often means that the data show no sign of one of the model's "
        "sources of variation. Such a parameter has an interval but no standard error.",
    ),
    "not_estimable": (
        "Do not publish: these data cannot determine the model.",
        "Different values of some parameters fit the data equally well, so figures that depend on "
        "them are arbitrary. What follows is shown only to help find the cause.",
    ),
    "not_converged": (
        "Do not publish: the fit did not converge.",
        "The calculation stopped before it settled on an answer, so the figures may be wrong. What "
        "follows is shown only to help find the cause.",
    ),
}
_MODELS = {"RaoYu": "Rao-Yu", "FayHerriot": "Fay-Herriot", "Functional": "Functional"}
_FAMILIES = {"normal": "Normal", "binomial": "binomial", "poisson": "Poisson"}
_SCALES = {"binomial": "log-odds", "poisson": "log"}
_PARAMETERS = {
    "sigma2_v": "Variance of the lasting differences between areas",
    "sigma2_u": "Variance between areas",
    "sigma2_e": "Variance of an area's new change in each period",
    "sigma2_b": "How far the curve bends",
    "rho": "Correlation from one period to the next",
    "trend": "Trend of the curve",
}
PREDICTORS = {
    "hamilton": "The intervals allow for the uncertainty of the parameters.",
    "posterior": "The posterior method uses the data twice, so its intervals are a little narrow.",
    "plugin": "The plug-in intervals ignore the uncertainty of the parameters, so they are narrow.",
    "analytic": "The intervals come from the second-order mean squared error of the EBLUP.",
    "bootstrap": "The intervals come from a parametric bootstrap.",
}


@dataclass(frozen=True)
class Verdict:
    """What the report opens with. `tone` is good, mixed or bad."""

    status: str
    tone: str
    headline: str
    explanation: str
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]


def verdict_on(fit: Fit, warnings: Sequence[str], doubts: list[str]) -> Verdict:
    """`doubts` are the findings of the model checks. A fit can converge to a poor model."""
    headline, explanation = _VERDICTS[fit.status]
    if fit.status not in ("converged", "boundary"):
        return Verdict(fit.status, "bad", headline, explanation, tuple(warnings), ())
    if doubts:
        headline = headline.partition(". ")[0] + ". Read the model checks before you publish."
    tone = "mixed" if doubts or warnings else "good"
    return Verdict(fit.status, tone, headline, explanation, tuple(warnings), tuple(doubts))


def model_name(fit: AreaFit) -> str:
    kinds = (kind.__name__ for kind in type(fit.model).__mro__)
    name = next((_MODELS[kind] for kind in kinds if kind in _MODELS), type(fit.model).__name__)
    return f"Clustered {name}" if has_clusters(fit) else name


def describe_model(fit: AreaFit) -> str:
    """Such as "Rao-Yu model for binomial data"."""
    return f"{model_name(fit)} model for {_FAMILIES[fit.model._panel.family]} data"


def scale_of(fit: AreaFit) -> str:
    """The scale of the parameters, if it is not that of the data."""
    panel = fit.model._panel
    return panel.transform.name if panel.transform else _SCALES.get(panel.family, "")


def meaning_of(fit: AreaFit, name: str) -> str:
    """What a built-in model's parameter stands for."""
    panel, is_functional = fit.model._panel, model_name(fit) == "Functional"
    if name in panel.terms:
        if is_functional:
            return "Level of the curve"
        if name == "Intercept":
            return "Baseline, with every covariate at 0" if panel.terms[1:] else "Overall level"
        return "Regression coefficient"
    stem, bracket, _ = name.partition("[")
    meaning = _PARAMETERS.get(stem, "")
    return f"{meaning} in this cluster" if bracket and stem == "sigma2_u" else meaning


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
