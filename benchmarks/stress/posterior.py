"""The law that the default predictor stands for, by Markov chains on dense matrices.

It takes from the package only the definition: the regression's and any curve's columns, and the
means of the variances' priors. A Normal stand-in for the data whitens the linear predictors. That
speeds the chains up and leaves their target exact, since every move is judged by the true
likelihood.
"""

import math
from collections.abc import Mapping

import numpy as np
from numba import njit

from benchmarks.hard_tables import count_terms
from benchmarks.stress.tables import KINDS, Case

CHAINS, WARM_UP = 24, 160
_FLAT, _JITTER = 1e4, 1e-8  # the variance of a coefficient's effect, and of rounding's guard
_ROUNDING = 1e-13
_LEAPS, _WINDOW = 8, 20
kernel = njit(error_model="numpy")


@kernel
def row_terms(low, high, size, dispersion, theta):
    """Return the log-likelihood of a count in a range, its slope, and roughly its curvature."""
    total, slope, bend = -np.inf, 0.0, 0.0
    for y in range(int(low), int(high) + 1):
        value, own_slope, own_bend = count_terms(float(y), size, dispersion, theta)
        if dispersion < 0.0 and high > low:
            value -= math.lgamma(y + 1.0) + math.lgamma(size - y + 1.0)
        elif high > low:
            value += y * math.log(size) - math.lgamma(y + 1.0)
        if dispersion > 0.0:
            value += math.lgamma(y + 1.0 / dispersion) - math.lgamma(1.0 / dispersion)
            value += y * math.log(dispersion)
        total = np.logaddexp(total, value)
        share = math.exp(value - total)
        slope, bend = slope + share * (own_slope - slope), bend + share * (own_bend - bend)
    return total, slope, bend


@kernel
def excess(data, stand_in, dispersion, theta, slope):
    """Return the true log-likelihood less the stand-in's. The sampled rows come first."""
    total = 0.0
    for t in range(data.shape[1]):
        value, slope[t], _ = row_terms(data[0, t], data[1, t], data[2, t], dispersion, theta[t])
        gap = theta[t] - stand_in[0, t]
        total += value + 0.5 * gap * gap * stand_in[1, t]
        slope[t] += gap * stand_in[1, t]
    return total


@kernel
def excesses(data, stand_in, dispersions, thetas):
    slope = np.zeros(thetas.shape[1])
    return np.array(
        [excess(data, stand_in, dispersions[c], thetas[c], slope) for c in range(len(thetas))]
    )


@kernel
def hamiltonian_moves(data, stand_in, dispersions, means, roots, z, momenta, steps, thresholds):
    """Move each chain's ``z`` in place. The Normal part of the flow is an exact rotation."""
    moved, slope = np.zeros(len(z)), np.zeros(z.shape[1])
    for c in range(len(z)):
        at, momentum, root, step = z[c].copy(), momenta[c], roots[c], steps[c]
        height = excess(data, stand_in, dispersions[c], means[c] + root @ at, slope)
        before = height - 0.5 * (at @ at + momentum @ momentum)
        for leap in range(_LEAPS):
            momentum = momentum + (step if leap else 0.5 * step) * (slope @ root)
            cos, sin = math.cos(step), math.sin(step)
            at, momentum = cos * at + sin * momentum, cos * momentum - sin * at
            height = excess(data, stand_in, dispersions[c], means[c] + root @ at, slope)
            if not np.isfinite(height):
                break
        momentum = momentum + 0.5 * step * (slope @ root)
        if height - 0.5 * (at @ at + momentum @ momentum) - before > thresholds[c]:
            z[c], moved[c] = at, 1.0
    return moved


@kernel
def mean_terms(data, dispersions, thetas):
    terms = np.zeros((2, data.shape[1]))
    for c in range(len(thetas)):
        for t in range(data.shape[1]):
            found = row_terms(data[0, t], data[1, t], data[2, t], dispersions[c], thetas[c, t])
            terms[0, t] += found[1] / len(thetas)
            terms[1, t] += found[2] / len(thetas)
    return terms


@kernel
def joint_covariance(total, order, noise, centred):
    """Return the lower half of the covariance of the stand-in, the predictors and the data."""
    seen = len(noise)
    both = np.append(order[:seen], order)
    joint = np.zeros((len(total), len(both) + 1, len(both) + 1))
    for c in range(len(total)):
        for i in range(len(both)):
            for j in range(i + 1):
                joint[c, i, j] = total[c, both[i], both[j]]
        for i in range(seen):
            joint[c, i, i] += noise[i]
            joint[c, -1, i] = centred[i]
        joint[c, -1, -1] = 1e200
    return joint


class Chains:
    """Each chain has the logs and logits ``x`` of the parameters, and whitened predictors ``z``."""

    def __init__(self, case: Case, means: Mapping[str, float], rng: np.random.Generator) -> None:
        self.case, self.rng, rows = case, rng, case.rows
        self.names = [name for kind in case.kinds for name in KINDS[kind][3] if name]
        self.names += ["dispersion"] * (case.family == "negative_binomial")
        self.means = np.array([means.get(name, np.nan) for name in self.names])
        seen = rows["low"].notna().to_numpy()
        self.order, self.seen = np.argsort(~seen, kind="stable"), int(seen.sum())
        self.data = np.ascontiguousarray(rows[["low", "high", "size"]].to_numpy(float)[seen].T)
        self._read_columns(seen)
        y, _, size = self.data
        if case.family == "binomial":
            self.stand_in = np.array(
                [np.log((y + 0.5) / (size - y + 0.5)), y * (1 - y / size) + 0.3]
            )
        elif case.is_counts:
            self.stand_in = np.array([np.log((y + 0.5) / size), y + 0.3])
        elif case.family == "log-normal":
            self.stand_in = np.array([np.log(y), y**2 / size])
        else:
            self.stand_in = np.array([y, 1.0 / size])
        self.level = np.average(self.stand_in[0], weights=self.stand_in[1])
        self.x = rng.normal(size=(CHAINS, len(self.names))) - np.isfinite(self.means)
        self.z, self.steps = np.zeros((CHAINS, len(rows))), np.full(CHAINS, 0.15)
        self.law = self._law(self.x)

    def _read_columns(self, seen: np.ndarray) -> None:
        structure = self.case.model(whole=True).structure
        design, back = structure.layout.system.design, np.argsort(structure.panel.source_row)
        fixed, bends = design.fixed[back], np.hstack([design.shared, design.beyond])[back]
        fixed = fixed @ np.linalg.inv(np.linalg.qr(fixed[seen]).R)
        self.flat, self.curve = _FLAT * seen.sum() * fixed @ fixed.T, bends @ bends.T

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        found = {"": np.zeros(len(x))}
        for name, mean, column in zip(self.names, self.means, x.T, strict=True):
            bounded = np.tanh(column / 2) if "rho" in name else 0.5 + 0.5 * np.tanh(column / 2)
            found[name] = bounded if np.isnan(mean) else mean * np.exp(column)
        return found

    def dispersions(self, x: np.ndarray) -> np.ndarray:
        fixed = np.full(len(x), -1.0 if self.case.family == "binomial" else 0.0)
        return self.values(x).get("dispersion", fixed)

    def _law(self, x: np.ndarray) -> list[np.ndarray]:
        """Under the stand-in: the log-density of ``x``, and the predictors' means and roots."""
        values, seen, count = self.values(x), self.seen, len(self.order)
        total = np.tile(self.flat + _JITTER * np.eye(count), (len(x), 1, 1))
        for kind in self.case.kinds:
            variance, *shapes = (values[name] for name in KINDS[kind][3])
            unit = self.curve if kind == "spline" else self.case.covariance(kind, *shapes)
            total += variance[:, None, None] * unit
        # A spatial parameter near its end makes the variances, and so their rounding, enormous.
        total[:, range(count), range(count)] += _ROUNDING * total.max(axis=(1, 2))[:, None]
        stand_in = 1.0 / self.stand_in[1], self.stand_in[0] - self.level
        factor = np.linalg.cholesky(joint_covariance(total, self.order, *stand_in))
        white, pivots = factor[:, -1, :seen], np.diagonal(factor, axis1=1, axis2=2)[:, :seen]
        prior = np.where(np.isnan(self.means), -2 * np.log(np.cosh(x / 2)), x - np.exp(x))
        height = prior.sum(axis=1) - np.log(pivots).sum(axis=1) - 0.5 * (white**2).sum(axis=1)
        mean = self.level + np.matvec(factor[:, seen:-1, :seen], white)
        return [height, mean, np.ascontiguousarray(factor[:, seen:-1, seen:-1])]

    def theta(self, law: list[np.ndarray]) -> np.ndarray:
        return law[1] + np.matvec(law[2], self.z)

    def _height(self, x: np.ndarray, law: list[np.ndarray]) -> np.ndarray:
        if not self.case.is_counts:
            return law[0]
        return law[0] + excesses(self.data, self.stand_in, self.dispersions(x), self.theta(law))

    def move_parameters(self, root: np.ndarray) -> None:
        """A Metropolis step of a random length, with the whitened predictors held."""
        length = np.exp(self.rng.uniform(-1.0, 1.0, (CHAINS, 1))) / len(root) ** 0.5
        trial = self.x + 1.5 * length * self.rng.normal(size=self.x.shape) @ root.T
        trial = np.where(
            ((trial > -12.0) & (trial < 9.0)).all(axis=1, keepdims=True), trial, self.x
        )
        law = self._law(trial)
        gain = self._height(trial, law) - self._height(self.x, self.law)
        taken = gain > -self.rng.exponential(size=CHAINS)
        for old, new in zip([self.x, *self.law], [trial, *law], strict=True):
            old[taken] = new[taken]

    def move_predictors(self, adapt: bool) -> None:
        fresh = self.rng.normal(size=self.z.shape)
        if not self.case.is_counts:
            self.z = fresh
            return
        steps = self.steps * np.exp(self.rng.uniform(-1.5, 0.3, CHAINS))
        state = self.dispersions(self.x), *self.law[1:], self.z, fresh, steps
        moved = hamiltonian_moves(
            self.data, self.stand_in, *state, -self.rng.exponential(size=CHAINS)
        )
        if adapt:
            self.steps = np.minimum(self.steps * np.exp(0.5 * (moved.mean() - 0.8)), 0.3)

    def step(self, root: np.ndarray, adapt: bool) -> tuple[np.ndarray, np.ndarray]:
        """Make both moves, and return the predictors and the parameters."""
        self.move_predictors(adapt)
        self.move_parameters(root)
        return self.theta(self.law), self.x.copy()

    def renew_stand_in(self, thetas: np.ndarray, dispersions: np.ndarray) -> None:
        """Give it the likelihood's mean slope and curvature, and keep each chain where it is."""
        theta, (slope, bend) = self.theta(self.law), mean_terms(self.data, dispersions, thetas)
        bend = np.maximum(bend, 1e-6)
        self.stand_in = np.array([thetas[:, : self.seen].mean(axis=0) + slope / bend, bend])
        self.law = self._law(self.x)
        self.z = np.linalg.solve(self.law[2], (theta - self.law[1])[..., None])[..., 0]


def linear_predictors(
    case: Case, means: Mapping[str, float], length: int, rng: np.random.Generator
) -> np.ndarray:
    """Return draws of shape (chains, length, rows)."""
    chains = Chains(case, means, rng)
    root = np.eye(len(chains.names))
    for _ in range(max(WARM_UP, length // 4) // _WINDOW):
        window = [chains.step(root, adapt=True) for _ in range(_WINDOW)][_WINDOW // 2 :]
        thetas, visited = map(np.vstack, zip(*window, strict=True))
        root = np.linalg.cholesky(np.atleast_2d(np.cov(visited.T)) + 1e-6 * np.eye(len(root)))
        if case.is_counts:
            chains.renew_stand_in(thetas, chains.dispersions(visited))
    kept = [chains.step(root, adapt=False)[0] for _ in range(length)]
    return np.stack(kept, axis=1)[..., np.argsort(chains.order)]
