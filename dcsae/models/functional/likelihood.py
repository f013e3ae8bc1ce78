"""The functional model's likelihood as the engines want it: named, with starts and scales."""

from itertools import pairwise

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.cloning.likelihood import Kind, Likelihood, Parameter
from dcsae.kernels.functional_likelihood import MarginalLikelihood
from dcsae.kernels.functional_solvers import solve_blocks, woodbury_root
from dcsae.kernels.functional_system import System
from dcsae.models.functional.structure import Effect, Structure

SMOOTHING_ROUNDS = 8


class FunctionalLikelihood(Likelihood):
    def __init__(self, structure: Structure, y: Floats, integrated: Bools) -> None:
        self._marginal = MarginalLikelihood(structure.system, y, integrated)
        self._effects = structure.effects
        system, y = structure.system.sampled_part, y[structure.system.sampled]
        effects = _effect_parameters(structure, system, y)
        means, self.coefficient_root = _curve_parameters(structure, system, y, effects)
        self.parameters = (*means, *effects)
        self.n_observations = y.size
        width = system.columns.shape[1]
        per_row = (0.04 + 0.003 * width) * (1 + len(structure.effects)) + 1e-4 * width**2
        if system.covariance is not None:
            per_row += 0.07 * len(structure.effects) * y.size / np.unique(system.area).size
        self.cost = 150.0 + y.size * per_row

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._marginal(point)

    def simplest(self, point: Floats) -> Floats:
        # An AR(1) process with rho = 1 is a second area effect.
        point = point.copy()
        for constant, process in pairwise(self._effects):
            is_pair = constant.term == process.term and process.process in ("ar1", "exponential")
            if is_pair and point[process.place][1] == 1.0:
                point[constant.place] += point[process.place.start]
                point[process.place.start] = 0.0
        return point


def _effect_parameters(structure: Structure, system: System, y: Floats) -> list[Parameter]:
    """Share out, among the area effects, the variance about unpenalised curves."""
    columns = system.columns if system.columns.shape[1] < y.size / 2 else system.design.fixed
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    residual = y - columns @ np.linalg.lstsq(columns, y)[0]
    typical_noise = np.median(system.raised_noise)
    total = max(np.mean(residual**2), typical_noise)
    share = max(total - system.noise.mean(), 0.2 * total) / max(len(structure.effects), 1)

    follows = np.flatnonzero(np.diff(system.area) == 0)
    correlation, gap = 0.5, 1.0
    if follows.size:
        correlation = np.mean(residual[follows] * residual[follows + 1]) / total
        gap = np.median(np.diff(system.time)[follows])
    rho = float(np.clip(correlation, 0.1, 0.95) ** (1.0 / gap))
    parameters = []
    for effect, loading in zip(structure.effects, system.design.loading.T, strict=True):
        unit = np.mean(loading**2 * (1.0 + system.time * (effect.process == "random_walk")))
        parameters += _parameters_of(effect, share / unit, total / unit, rho)
    return parameters


def _parameters_of(effect: Effect, start: float, scale: float, rho: float) -> list[Parameter]:
    if len(effect.names) == 1:
        return [Parameter(effect.names[0], "variance", start, scale)]
    *variances, name = effect.names
    kind: Kind = "fraction" if effect.process == "exponential" else "correlation"
    correlation = Parameter(name, kind, rho, idle_without=tuple(variances))
    if effect.process != "heteroskedastic_ar1":
        return [Parameter(variances[0], "variance", start, scale, innovation_of=name), correlation]
    fresh = [1.0] + [1.0 - rho**2] * (len(variances) - 1)
    pairs = zip(variances, fresh, strict=True)
    return [*(Parameter(n, "variance", start * f, scale * f) for n, f in pairs), correlation]


def _curve_parameters(
    structure: Structure, system: System, y: Floats, effects: list[Parameter]
) -> tuple[list[Parameter], Floats]:
    """Fixed effects and smoothing variances, with the area effects held at their starts.

    The likelihood of a smoothing variance can have a lesser peak at 0, so the search comes down
    from a rough curve, by Fellner-Schall updates.
    """
    p, q = structure.n_fixed, system.design.spline.shape[1]
    point = np.zeros(len(structure.names))
    point[point.size - len(effects) :] = [effect.start for effect in effects]
    white = solve_blocks(system, system.moves(point), np.column_stack([system.columns, y])).white
    gram = white.T @ white
    owner = system.design.spline_owner - p
    least = 1.0 / np.bincount(owner, np.diagonal(gram)[:q])
    variance = 1e6 * least
    for _ in range(SMOOTHING_ROUNDS):
        inverse, root = woodbury_root(gram[:-1, :-1], np.sqrt(variance[owner]))
        estimate = root @ (gram[-1, :-1] @ root)
        freedom = np.bincount(owner, 1.0 - np.sum(inverse[:, :q] ** 2, axis=0))
        variance = np.maximum(np.bincount(owner, estimate[:q] ** 2) / (freedom + 1e-8), least)
    inverse, root = woodbury_root(gram[:-1, :-1], np.sqrt(variance[owner]))
    estimate = (root @ (gram[-1, :-1] @ root))[q:]
    spread = np.sqrt(y.size * np.sum(root[q:] ** 2, axis=1))
    explained = gram[:q, :-1] @ root
    detectable = 1.0 / np.maximum(
        np.bincount(owner, np.diagonal(gram)[:q] - np.sum(explained**2, axis=1)), 1e-10 / least
    )
    parameters = [
        Parameter(name, "coefficient", float(start), float(scale))
        for name, start, scale in zip(structure.names, estimate, spread, strict=False)
    ]
    parameters += [
        Parameter(name, "variance", float(max(start, small)), float(start + 10.0 * small))
        for name, start, small in zip(structure.names[p:], variance, detectable, strict=False)
    ]
    return parameters, np.linalg.inv(inverse[q:, q:]).T.astype(float)
