"""The marginal likelihood of the functional mixed model, by the Woodbury identity."""

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.kernels.functional_solvers import solve_blocks, woodbury_root
from dcsae.kernels.functional_system import System

LOG_2PI = float(np.log(2 * np.pi))


class MarginalLikelihood:
    """Log-likelihood and gradient, valid where variances are 0 and correlations are +-1.

    The REML adjustment is added for the fixed effects flagged in ``integrated``, which stay
    parameters. With none flagged this is ML.
    """

    def __init__(self, system: System, y: Floats, integrated: Bools) -> None:
        self._y = y[system.sampled]
        self._system = system.sampled_part
        design = self._system.design
        self._order = np.argsort(~integrated, kind="stable")
        self._integrated = design.spline.shape[1] + int(integrated.sum())
        self._columns = np.ascontiguousarray(
            np.column_stack([design.spline, design.fixed[:, self._order], self._y])
        )
        pivots = np.abs(np.diagonal(np.linalg.qr(design.fixed[:, integrated], mode="r")))
        self._constant = np.log(pivots).sum() - 0.5 * (self._y.size - pivots.size) * LOG_2PI

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                value, gradient = self._evaluate(x)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(x.size)
        if not np.isfinite(value + gradient.sum()):
            return -np.inf, np.zeros(x.size)
        return value, gradient

    def _evaluate(self, x: Floats) -> tuple[float, Floats]:
        system, design = self._system, self._system.design
        q, p = design.spline.shape[1], design.fixed.shape[1]
        integrated = self._integrated
        moves = system.moves(x)
        columns = self._columns.copy()
        columns[:, -1] -= design.fixed @ x[:p]
        solver = solve_blocks(system, moves, columns)
        gram = solver.white.T @ solver.white
        variance = x[design.spline_owner]
        spread = np.sqrt(variance)
        inverse, root = woodbury_root(gram[:integrated, :integrated], spread)
        standardised = inverse[:q, :q].T @ (gram[-1, :q] @ root[:q, :q])

        # The last mixed column is the residual about the fitted curves. The others carry the
        # uncertainty of the curves, which is the gradient of the low-rank determinant.
        mixer = np.zeros((q + p + 1, integrated + 1))
        mixer[:integrated, :-1] = root
        mixer[:q, -1] = -spread * standardised
        mixer[-1, -1] = 1.0
        mixed = solver.white @ mixer
        residual = mixed[:, -1]
        squares = residual @ residual + standardised @ standardised
        value = self._constant + np.log(np.diagonal(inverse)).sum()
        value -= 0.5 * (solver.log_determinant + squares)

        pull = residual @ solver.white
        # Z' P Z has two forms: one holds at a variance of 0, the other keeps its digits when the
        # data outweigh the penalty.
        weight, explained = np.diagonal(gram)[:q], gram[:q, :integrated] @ root
        kept = np.vecdot(inverse.T[:q], inverse.T[:q])
        spline_score = np.where(
            variance * weight > 1.0,
            (standardised**2 + kept - 1.0) / variance,
            pull[:q] ** 2 - weight + np.vecdot(explained, explained),
        )
        gradient = np.zeros(x.size)
        np.add.at(gradient, design.spline_owner, 0.5 * spline_score)
        gradient[self._order] = pull[q:-1]
        transition, innovation = solver.score(mixed)
        for k, (move, (_, place)) in enumerate(zip(moves, system.processes, strict=True)):
            gradient[place] = (
                move.transition_slopes @ transition[:, k]
                + move.innovation_slopes @ innovation[:, k]
            )
        return float(value), gradient
