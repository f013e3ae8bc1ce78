"""The report's plain words: the verdict, and what each predictor does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dcsae.models.fit import Fit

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
_UNCHECKED = (
    "The fit converged. These estimates and intervals hold if the model does, which has not been "
    "checked."
)
PREDICTORS = {
    "hamilton": "The intervals allow for the uncertainty of the parameters.",
    "posterior": "The posterior method uses the data twice, so its intervals are a little narrow.",
    "plugin": "The plug-in intervals ignore the uncertainty of the parameters, so they are narrow.",
    "analytic": "The intervals come from the second-order mean squared error of the EBLUP.",
    "bootstrap": "The intervals come from a parametric bootstrap.",
}


@dataclass(frozen=True)
class Headline:
    """What the report opens with. `tone` is good, mixed or bad."""

    status: str
    tone: str
    headline: str
    explanation: str
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]


def verdict_on(fit: Fit, warnings: Sequence[str], doubts: Sequence[str]) -> Headline:
    """The statistician's verdict. A fit can converge to a poor model, so its doubts come first."""
    headline, explanation = _VERDICTS[fit.status]
    if not fit.result.is_sound:
        return Headline(fit.status, "bad", headline, explanation, tuple(warnings), tuple(doubts))
    if doubts:
        headline = headline.partition(". ")[0] + ". Settle these doubts before you publish."
    # The warnings of a sound fit only say which parameters are on an edge, which does no harm.
    tone = "mixed" if doubts or set(warnings) - set(fit.result.warnings) else "good"
    return Headline(fit.status, tone, headline, explanation, tuple(warnings), tuple(doubts))


def for_readers(verdict: Headline, technical: Sequence[str], is_checked: bool) -> Headline:
    """The verdict without what only a statistician needs, such as the ``technical`` warnings."""
    if verdict.tone == "bad":
        return verdict
    headline = "The model passed its checks. These estimates and intervals can be used."
    if verdict.doubts:
        headline = "The model failed a check. Settle these doubts before you publish."
    if not is_checked:
        headline = _UNCHECKED if not verdict.doubts else "Settle these doubts before you publish."
    warnings = tuple(warning for warning in verdict.warnings if warning not in technical)
    return replace(verdict, headline=headline, explanation="", warnings=warnings)


def listed(names: Sequence[str]) -> str:
    return ("; " if any("," in name for name in names) else ", ").join(names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
