"""A start and a scale for every parameter, from a rough Normal version of the data."""

from dataclasses import replace

import numpy as np

from dcsae.arrays import Floats
from dcsae.assembly.layout import Layout, about_the_regression
from dcsae.effects import Guess
from dcsae.likelihood.base import Parameter
from dcsae.solvers.base import Problem, Sites, Solver
from dcsae.solvers.within import woodbury_root
from dcsae.table.panel import Panel

# On the logit or log scale, a standard deviation of 20 means "all or nothing".
_LINK_VARIANCE_CEILING = 400.0
_LARGEST_LINK_START = 4.0  # rough values of rare counts overstate their spread
_LEAST_START = 0.05  # of the typical noise, since a search cannot leave a variance of 0
_LEAST_CORRELATION, _MOST_CORRELATION = 0.1, 0.95  # nor the edge of a correlation
_ROUNDING = 1e-9  # of the variance about the regression; it keeps exact rows invertible
_WEIGHTING_ROUNDS, _SMOOTHING_ROUNDS = 3, 8  # a start need not have converged
# A curve's search comes down from so many times its least variance, and its prior reaches so many
# times beyond what the data could detect.
_ROUGH_CURVE, _CURVE_ROOM = 1e6, 10.0


def pose_problem(layout: Layout, panel: Panel, solver: Solver) -> Problem:
    """Describe the parameters. The solver's system has the sampled rows."""
    y, noise = panel.family.rough(panel.y[panel.sampled], panel.size[panel.sampled])
    design, point = solver.system.design, np.zeros(len(layout.names))
    residual = about_the_regression(design, y)
    total, ceiling = _extra_variance(residual, noise), np.inf
    if not panel.family.is_normal:
        total, ceiling = min(total, _LARGEST_LINK_START), _LINK_VARIANCE_CEILING
    correlation = _correlation(layout, panel, residual)
    found = {parameter.name: parameter for parameter in panel.family.parameters}
    effects = [*layout.local, *layout.linked]
    for effect, unit in zip(effects, np.mean(design.loading**2, axis=0), strict=True):
        own = effect.named_parameters(Guess(total / len(effects) / unit, correlation))
        point[effect.place] = [parameter.start for parameter in own]
        for p in own:
            found[p.name] = (
                replace(p, ceiling=min(p.ceiling, ceiling / unit)) if p.kind == "variance" else p
            )

    # An orthonormal basis keeps the digits, whatever the covariates' units and origins.
    basis, triangle = np.linalg.qr(design.fixed)
    columns = np.column_stack([design.shared, basis, y])
    gram, q = solver.gram(point, noise + _ROUNDING * total, columns), design.shared.shape[1]
    owner = np.unique(design.shared_owner, return_inverse=True)[1]
    variance, scales = _smoothing_variances(gram, owner) if q else (np.empty(0), np.empty(0))
    for curve, start, scale in zip(layout.shared, variance, scales, strict=True):
        (p,) = curve.named_parameters(Guess(float(start)))
        found[p.name] = replace(p, scale=float(scale))
    inverse, root = woodbury_root(gram[:-1, :-1], np.sqrt(variance[owner]))
    coefficients = np.linalg.solve(triangle, root[q:])
    starts = coefficients @ (gram[-1, :-1] @ root)
    scales = np.sqrt(len(y) * (coefficients**2).sum(axis=1))
    for name, start, scale in zip(layout.names, starts.tolist(), scales.tolist(), strict=False):
        found[name] = Parameter(name, "coefficient", start, scale, meaning=_meaning(layout, name))
    coefficient_root = np.linalg.inv(inverse[q:, q:]).T @ triangle
    parameters = tuple(found[name] for name in layout.names)
    (low, high), seen = panel.bounds, panel.sampled
    at_ends = low[seen] == 0.0, high[seen] >= panel.family.most(panel.size[seen])
    return Problem(parameters, coefficient_root, layout.simplest, Sites(y, noise), at_ends)


def _extra_variance(residual: Floats, noise: Floats) -> float:
    """Estimate the variance beyond the noise roughly, as if the rows were independent."""
    typical = float(np.median(noise[noise > 0.0])) if noise.any() else 0.0
    total = float(np.mean(residual**2)) + typical or 1.0
    floor = max(_LEAST_START * typical, _ROUNDING * total)
    for _ in range(_WEIGHTING_ROUNDS):
        weights = (total / (noise + total)) ** 2
        total = max(float(weights @ (residual**2 - noise) / weights.sum()), floor)
    return total


def _correlation(layout: Layout, panel: Panel, residual: Floats) -> float:
    """Guess the correlation over one step. An area effect would swamp that of the residuals."""
    follows = np.flatnonzero(np.diff(panel.area[panel.sampled]) == 0)
    if not follows.size:
        return Guess.correlation
    correlation, gap = Guess.correlation, 1.0
    if not (layout.linked or any(form.is_constant for form in layout.system.local)):
        correlation = float(np.mean(residual[follows] * residual[follows + 1]))
        correlation /= float(np.mean(residual**2)) or 1.0
        correlation = min(max(correlation, _LEAST_CORRELATION), _MOST_CORRELATION)
    if not panel.regular:
        gap = float(np.median(np.diff(panel.clock.position[panel.sampled])[follows]))
    return correlation ** (1.0 / gap)


def _smoothing_variances(gram: Floats, owner: np.ndarray) -> tuple[Floats, Floats]:
    """Return each curve's start and scale, with the local effects held at their starts.

    The likelihood of a smoothing variance can have a lesser peak at 0, so the search comes down
    from a rough curve, by Fellner-Schall updates.
    """
    q = len(owner)
    least = 1.0 / np.bincount(owner, np.diagonal(gram)[:q])
    variance = _ROUGH_CURVE * least
    for _ in range(_SMOOTHING_ROUNDS):
        inverse, root = woodbury_root(gram[:-1, :-1], np.sqrt(variance[owner]))
        estimate = root @ (gram[-1, :-1] @ root)
        freedom = np.bincount(owner, 1.0 - np.sum(inverse[:, :q] ** 2, axis=0))
        variance = np.maximum(np.bincount(owner, estimate[:q] ** 2) / (freedom + 1e-8), least)
    explained = gram[:q, :-1] @ woodbury_root(gram[:-1, :-1], np.sqrt(variance[owner]))[1]
    left = np.bincount(owner, np.diagonal(gram)[:q] - np.sum(explained**2, axis=1))
    detectable = 1.0 / np.maximum(left, 1e-10 / least)
    return np.maximum(variance, detectable), variance + _CURVE_ROOM * detectable


def _meaning(layout: Layout, name: str) -> str:
    if name not in layout.terms and name.startswith("apart["):
        return "How far this level, which is set apart, lies above the regression"
    if name not in layout.terms:
        return "Yearly wave" if name.startswith("season_") else "Trend of the curve"
    if name in [curve.term or "Intercept" for curve in layout.curves]:
        return "Level of the curve"
    if name != "Intercept":
        return "Regression coefficient"
    return "Baseline, with every covariate at 0" if layout.terms[1:] else "Overall level"
