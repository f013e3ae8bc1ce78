"""Likelihood ratio tests and information criteria for two fits of the same data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from dcsae.arrays import Floats
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.evidence import Evidence
from dcsae.errors import InputError
from dcsae.models.fit import Fit

_SLACK, _MONTE_CARLO_ERRORS = 0.01, 4.0  # by which the larger model may seem to fit worse


@dataclass(frozen=True)
class Comparison:
    """The outcome of ``dcsae.compare(a, b)``. Differences are ``b`` minus ``a``.

    Attributes
    ----------
    log_likelihood_ratio, mc_error : float
        ``log(L_b / L_a)`` and its Monte Carlo standard error, which is 0 where it is exact.
    aic_difference, bic_difference : float
        Negative values favour ``b``.
    statistic, df, p_value
        The likelihood ratio test of the smaller model; NaN unless the models are nested.
    boundary : tuple of str
        The parameters that the smaller model puts on the edge of their range.
    notes : tuple of str
    """

    log_likelihood_ratio: float
    mc_error: float
    aic_difference: float
    bic_difference: float
    statistic: float
    df: int
    p_value: float
    boundary: tuple[str, ...]
    notes: tuple[str, ...]


def compare(
    a: Fit,
    b: Fit,
    *,
    nested: bool | None = None,
    boundary: Sequence[str] | None = None,
    seed: int | None = None,
) -> Comparison:
    """Compare two fits of the same data.

    Parameters
    ----------
    a, b : Fit
    nested : bool, optional
        Whether the smaller model is a special case of the larger. By default this is read from
        the parameters' names and, for built-in models, their covariates and random effects.
    boundary : sequence of str, optional
        The larger model's parameters that the smaller one puts on an edge, such as a variance at
        0. By default, the variances that it drops or fixes at 0.
    seed : int, optional
        For the Monte Carlo likelihood ratio of two `dcsae.clone` fits. By default, ``a``'s.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the data differ, a fit has not converged, REML fits differ in their covariates, or the
        Monte Carlo weights degenerate.
    """
    _refuse_incomparable(a, b)
    ratio, error = _log_ratio(a, b, a.seed if seed is None else resolve_seed(seed))
    extra = b.result.n_free - a.result.n_free
    small, large, gain = (a, b, ratio) if extra >= 0 else (b, a, -ratio)
    if nested is None:
        nested = _is_nested(small, large)
    edges = _on_boundary(small, large) if boundary is None else _checked(boundary, large)

    statistic, p_value, notes = np.nan, np.nan, []
    if not (nested and extra):
        edges = ()
        notes.append("The models are not known to be nested, so there is no test: use the AIC.")
    elif gain < -_SLACK - _MONTE_CARLO_ERRORS * error:
        notes.append(
            "The larger model fits worse, so there is no test: the models are not nested, or a fit "
            "missed its maximum (see fit.check())."
        )
    else:
        at_edge = {*edges} & {*_with_status(large, "boundary")}
        same = gain < 1e-6 or len(at_edge) == abs(extra)
        statistic = 0.0 if same else 2.0 * gain
        weights, notes = _chi_bar_weights(large, edges, boundary is not None)
        degrees = abs(extra) - np.arange(len(weights))
        tails = np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), statistic), 0.0)
        p_value = 1.0 if same else float(weights @ tails)
    count = a.result.n_observations
    return Comparison(
        log_likelihood_ratio=ratio,
        mc_error=error,
        aic_difference=-2.0 * ratio + 2.0 * extra,
        bic_difference=-2.0 * ratio + extra * float(np.log(count)) if count else np.nan,
        statistic=statistic,
        df=abs(extra),
        p_value=p_value,
        boundary=edges,
        notes=tuple(notes),
    )


def _log_ratio(a: Fit, b: Fit, seed: int) -> tuple[float, float]:
    """Return ``log(L_b / L_a)`` and its error."""
    base, simulate = a.evidence().sampled, b.evidence().log_ratio
    if base is not None and simulate is not None:
        return simulate(base, seed)
    if np.isnan(ratio := b.log_likelihood - a.log_likelihood):
        raise InputError("A fit's log-likelihood is unknown: its weights degenerated.")
    return ratio, float(np.hypot(a.result.log_likelihood_error, b.result.log_likelihood_error))


def _refuse_incomparable(a: Fit, b: Fit) -> None:
    for name, fit in (("first", a), ("second", b)):
        if not isinstance(fit, Fit):
            raise InputError(f"compare needs two fits; the {name} is a {type(fit).__name__}.")
        if not fit.result.is_sound:
            raise InputError(f"The {name} fit is {fit.status}, so it cannot be compared.")
    first, second = a.evidence(), b.evidence()
    counts = a.result.n_observations, b.result.n_observations
    # A likelihood that is written as a Potential shows none of its data.
    if all(counts) and (counts[0] != counts[1] or not _same(first.response, second.response)):
        raise InputError("The fits are of different data, so their likelihoods cannot be compared.")
    if None not in (loose := (first.unnormalised, second.unnormalised)) and loose[0] != loose[1]:
        raise InputError(
            f"The log-likelihoods lack different constants: those of {list(loose[0] or ())} and "
            f"of {list(loose[1] or ())}. Write such an effect as a pm.MvNormal to compare them."
        )
    if a.method != b.method:
        raise InputError('One fit is by ML and one by REML. Fit both with method="ml".')
    if a.method == "reml" and not (_spans(first, second) and _spans(second, first)):
        raise InputError(
            'REML likelihoods with different covariates cannot be compared. Use method="ml".'
        )
    if a.method == "reml" and _fixed_terms(a) != _fixed_terms(b):
        raise InputError('REML fits that fix different coefficients differ in kind. Use "ml".')


def _same(first: Floats | None, second: Floats | None) -> bool:
    return first is None or second is None or np.allclose(first, second, rtol=1e-9, atol=0.0)


def _fixed_terms(fit: Fit) -> dict[str, float]:
    terms = fit.evidence().terms
    return {name: value for name, value in fit.result.fixed.items() if name in terms}


def _spans(large: Evidence, small: Evidence) -> bool:
    if large.design is None or small.design is None:
        return True
    basis = np.linalg.qr(large.design / np.linalg.norm(large.design, axis=0))[0]
    own = np.linalg.qr(small.design / np.linalg.norm(small.design, axis=0))[0]
    return bool(np.abs(own - basis @ (basis.T @ own)).max(initial=0.0) < 1e-7)


def _with_status(fit: Fit, *statuses: str) -> list[str]:
    pairs = zip(fit.result.names, fit.result.parameter_status, strict=True)
    return [name for name, status in pairs if status in statuses]


def _free(fit: Fit) -> list[str]:
    return _with_status(fit, "converged", "boundary")


def _is_nested(small: Fit, large: Fit) -> bool:
    inner, outer = small.evidence(), large.evidence()
    kinds = {label for part in outer.parts for label in part}
    if not (kinds.issuperset(part[0] for part in inner.parts) and _spans(outer, inner)):
        return False
    if any(small.result.fixed.get(n, 0.0) != v for n, v in large.result.fixed.items()):
        return False
    # One variance is a special case of a variance for each cluster.
    known = {*_free(large), *(name.partition("[")[0] for name in _free(large)), *inner.terms}
    return known.issuperset(_free(small))


def _on_boundary(small: Fit, large: Fit) -> tuple[str, ...]:
    result, kept = large.result, small.result
    inner, outer = small.evidence(), large.evidence()
    # A user's positive parameter may be a shape, unless random effects go when it does.
    fewer = outer.n_latent is None or (inner.n_latent or 0) < outer.n_latent
    edges = []
    for name, lower in zip(result.names, result.lower_limit, strict=True):
        # One variance may have become one for each cluster, unless it is still there beside them.
        stem = name.partition("[")[0]
        dropped = name not in kept.names and (stem not in kept.names or stem in result.names)
        zeroed = kept.fixed.get(name) == lower or (dropped and fewer and name in outer.variances)
        if zeroed and name in _free(large):
            edges.append(name)
    return tuple(edges)


def _checked(boundary: Sequence[str], large: Fit) -> tuple[str, ...]:
    names = (boundary,) if isinstance(boundary, str) else tuple(boundary)
    if unknown := [name for name in names if name not in _free(large)]:
        raise InputError(f"boundary names {unknown[0]!r}; the larger model has {_free(large)}.")
    return names


def _chi_bar_weights(large: Fit, edges: tuple[str, ...], stated: bool) -> tuple[Floats, list[str]]:
    """The weights of chi-squares with df, df - 1, ... degrees (Self and Liang's mixture)."""
    if not edges:
        return np.ones(1), []
    note = f"The test allows for {', '.join(edges)} being on the edge under the smaller model."
    covariance = large.vcov.loc[list(edges), list(edges)].to_numpy()
    certain = stated or large.evidence().n_latent is None
    if len(edges) == 2 and certain and np.isfinite(covariance).all():
        turn = np.arcsin(covariance[0, 1] / np.sqrt(np.diag(covariance).prod())) / (2.0 * np.pi)
        return np.array([0.25 + turn, 0.5, 0.25 - turn]), [note]
    return np.full(2, 0.5), [note + (" Its p-value is an upper bound." if len(edges) > 1 else "")]
