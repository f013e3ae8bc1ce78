"""The functional model with one matrix over all rows, straight from the paper's formulas."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

from dcsae.kernels import functional_processes as processes
from dcsae.kernels.functional_system import Design, System
from dcsae.kernels.splines import PenalisedSpline

KINDS = {
    "ar1": processes.Autoregressive,
    "exponential": processes.Autoregressive,
    "area": processes.AreaEffect,
    "independent": processes.Independent,
    "random_walk": processes.RandomWalk,
    "heteroskedastic": processes.Heteroskedastic,
}


def process_covariance(kind, values, time, sampled_times):
    lag = np.abs(time[:, None] - time)
    if kind is processes.Autoregressive:
        return values[0] * values[1] ** lag
    if kind is processes.AreaEffect:
        return values[0] * np.ones(lag.shape)
    if kind is processes.Independent:
        return values[0] * (lag == 0)
    if kind is processes.RandomWalk:
        same_side = time[:, None] * time > 0
        return values[0] * (1 + same_side * np.minimum.outer(np.abs(time), np.abs(time)))
    rho, variance = values[-1], {}
    for period in range(int(min(time.min(), 0)), int(time.max()) + 1):
        later = np.flatnonzero(sampled_times >= period)
        fresh = values[later[0] if later.size else -2]
        variance[period] = values[0] if period <= 0 else rho**2 * variance[period - 1] + fresh
    earlier = np.minimum.outer(time, time).astype(int)
    return np.array([[variance[period] for period in row] for row in earlier]) * rho**lag


def covariance(system, x, left=None, right=None):
    """Between the random parts of two targets; by default the true values."""
    left, right = left or system.design, right or system.design
    total = (left.spline * x[left.spline_owner]) @ right.spline.T
    total = total + (left.beyond * x[left.beyond_owner]) @ right.beyond.T
    same_area = system.area[:, None] == system.area
    sampled_times = np.unique(system.time[system.sampled])
    for k, (kind, place) in enumerate(system.processes):
        within = process_covariance(kind, x[place], system.time, sampled_times)
        total = total + same_area * within * np.outer(left.loading[:, k], right.loading[:, k])
    return total


def marginal_covariance(system, x):
    seen = system.sampled
    sampling = np.diag(system.noise[seen])
    if system.covariance is not None:
        sampling = block_diag(*(block for block in system.covariance if block.size))
    return covariance(system, x)[np.ix_(seen, seen)] + sampling


def log_likelihood(system, y, x, restricted):
    fixed, sigma = system.design.fixed[system.sampled], marginal_covariance(system, x)
    residual = y[system.sampled] - fixed @ x[: fixed.shape[1]]
    value = np.linalg.slogdet(2 * np.pi * sigma)[1] + residual @ np.linalg.solve(sigma, residual)
    fixed = fixed[:, np.broadcast_to(restricted, fixed.shape[1])]
    value += np.linalg.slogdet(fixed.T @ np.linalg.solve(sigma, fixed))[1]
    value -= np.linalg.slogdet(2 * np.pi * fixed.T @ fixed)[1]
    return -value / 2


def conditional(system, y, x, target=None):
    target, seen = target or system.design, system.sampled
    beta = x[: target.fixed.shape[1]]
    cross = covariance(system, x, target)[:, seen]
    zeta = np.linalg.solve(marginal_covariance(system, x), cross.T).T
    mean = target.fixed @ beta + zeta @ (y - system.design.fixed @ beta)[seen]
    return mean, covariance(system, x, target, target) - zeta @ cross.T


def blup(system, x):
    seen = system.sampled
    gamma, sigma = covariance(system, x), marginal_covariance(system, x)
    inverse, fixed = np.linalg.inv(sigma), system.design.fixed[seen]
    zeta = gamma[:, seen] @ inverse
    gls = np.linalg.inv(fixed.T @ inverse @ fixed)
    left = system.design.fixed - zeta @ fixed
    return SimpleNamespace(
        sigma=sigma,
        zeta=zeta,
        gls=gls,
        weights=zeta + left @ gls @ fixed.T @ inverse,
        projection=inverse - inverse @ fixed @ gls @ fixed.T @ inverse,
        g1=np.diag(gamma - zeta @ gamma[seen]),
        g2=np.diag(left @ gls @ left.T),
        fixed_information=fixed.T @ inverse @ fixed,
    )


def blup_slopes(system, x, directions):
    """Complex-step derivatives, exact to rounding."""
    moved = [blup(system, x + 1e-30j * direction) for direction in directions]
    return SimpleNamespace(
        **{name: np.array([vars(m)[name].imag * 1e30 for m in moved]) for name in vars(moved[0])}
    )


def theorem_1(system, y, x, directions):
    at, slope = blup(system, x), blup_slopes(system, x, directions)
    projected = at.projection @ slope.sigma
    a_inverse = np.linalg.inv(-0.5 * np.einsum("jab,lba->jl", projected, projected))
    g3, printed_g3 = (
        -np.einsum("jra,lra,jl->r", h @ at.sigma, h, a_inverse) for h in (slope.weights, slope.zeta)
    )
    eta = np.einsum("jl,lra->jra", a_inverse, slope.weights)
    printed_g4 = 0
    for j, first in enumerate(projected):
        for k, second in enumerate(projected):
            middle = at.sigma @ (first @ second + second @ first) @ at.projection @ at.sigma
            printed_g4 = printed_g4 + 4 * np.sum(eta[j] @ middle * eta[k], axis=1)
    ml_bias = -0.5 * a_inverse @ np.einsum("ab,jba->j", at.gls, slope.fixed_information)
    return SimpleNamespace(
        estimate=at.weights @ y[system.sampled],
        g1=at.g1,
        g2=at.g2,
        g3=g3,
        g4=printed_g4 / 4,
        printed_g3=printed_g3,
        printed_g4=printed_g4,
        bias=-ml_bias @ (slope.g1 + slope.g2),
    )


def random_case(seed, kinds, *, correlated=False, exact=False, areas=6):
    """A ragged panel with gaps, an unsampled area, and rows before and after the data."""
    rng = np.random.default_rng(seed)
    area, time = np.divmod(np.arange(areas * 15), 15)
    time = time - 2.0
    keep = (rng.random(area.size) < 0.8) & (time != 5) | (area == 0) & (time != 5)
    area, time = area[keep], time[keep]
    seen = (time >= 0) & (time <= 9) & (time != 3) & (area != 2)
    seen &= (rng.random(area.size) < 0.85) | (area == 0)
    if "exponential" in kinds:
        time = time * 1.7 + rng.uniform(0, 0.6, time.size) * (time != 0)
    spline = PenalisedSpline(np.array([2.0, 4.5, 6.0]), 0.0, time[seen].max())
    curve = spline.design(time)
    covariate = rng.normal(size=(time.size, 1))
    fixed, columns, beyond = (np.hstack([part, part * covariate]) for part in curve)
    x, places = [*rng.normal(size=4), *rng.uniform(0.05, 0.5, 2)], []
    for kind in kinds:
        count = np.unique(time[seen]).size if kind == "heteroskedastic" else 1
        values = list(rng.uniform(0.2, 1.0, count))
        if kind in ("ar1", "exponential", "heteroskedastic"):
            values.append(rng.uniform(0.1 if kind == "exponential" else -0.9, 0.9))
        places.append((KINDS[kind], slice(len(x), len(x) + len(values))))
        x += values
    noise = np.where(seen, rng.uniform(0.1, 1.0, seen.size), np.nan)
    if exact:
        noise[np.flatnonzero(seen)[[1, 9, 10]]] = [0.0, 0.0, 3e-9]
    blocks = None
    if correlated:
        rows = [seen & (area == code) for code in range(areas)]
        blocks = tuple(
            np.sqrt(np.outer(noise[at], noise[at])) * 0.6 ** np.abs(time[at, None] - time[at])
            for at in rows
        )
    loading = np.empty((time.size, len(kinds)))
    loading[:, ::2], loading[:, 1::2] = 1.0, covariate
    owners = [np.repeat([4, 5], part.shape[1]) for part in curve[1:]]
    design = Design(fixed, columns, owners[0], beyond, owners[1], loading)
    system = System(area, time, design, tuple(places), noise, blocks, 1e-12)
    return system, np.where(seen, rng.normal(size=seen.size) * 2, np.nan), np.array(x)
