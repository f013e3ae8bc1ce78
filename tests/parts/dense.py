"""Any model with one matrix over all rows, from each effect's textbook covariance."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components


def lags(time):
    return np.abs(time[:, None] - time)


def random_walk(values, time, _):
    same_side = time[:, None] * time > 0
    return values[0] * (1 + same_side * np.minimum.outer(np.abs(time), np.abs(time)))


def heteroskedastic(values, time, sampled_times):
    rho, variance = values[-1], {}
    for period in range(int(min(time.min(), 0)), int(time.max()) + 1):
        later = np.flatnonzero(sampled_times >= period)
        fresh = values[later[0] if later.size else -2]
        variance[period] = values[0] if period <= 0 else rho**2 * variance[period - 1] + fresh
    earlier = np.minimum.outer(time, time).astype(int)
    return np.array([[variance[period] for period in row] for row in earlier]) * rho ** lags(time)


def ar2(values, time, _):
    """By powers of the companion matrix, applied to the first two autocorrelations."""
    variance, first, second = values
    companion = np.array([[first * (1 - second), second], [1, 0]])
    powers = [np.linalg.matrix_power(companion, k) for k in range(int(lags(time).max()) + 1)]
    return variance * (np.array(powers) @ [first, 1])[lags(time).astype(int), 1]


def second_order_walk(values, time, _):
    """The inverse of the second differences, with the values at the times 0 and 1 held at 0."""
    every = np.arange(min(time.min(), 0), max(time.max(), 1) + 1)
    free, at = ~np.isin(every, [0, 1]), np.searchsorted(every, time)
    weights = np.zeros((len(every), free.sum()))
    weights[free] = np.linalg.inv(np.diff(np.eye(len(every)), 2, axis=0)[:, free])
    return values[0] * weights[at] @ weights[at].T


WITHIN_AREAS = {
    "Area": lambda values, time, _: values[0] * np.ones((len(time),) * 2),
    "AR1": lambda values, time, _: values[0] * values[1] ** lags(time).astype(int),
    "Exponential": lambda values, time, _: values[0] * values[1] ** lags(time),
    "Independent": lambda values, time, _: values[0] * (lags(time) == 0),
    "Stratum": lambda values, time, _: values[0] * np.eye(len(time)),
    "RandomWalk": random_walk,
    "HeteroskedasticAR1": heteroskedastic,
    "AR2": ar2,
    "SecondOrderWalk": second_order_walk,
}


def map_covariance(kind, pairs, size, shape):
    """The definitions of ../shared/space-time, with a variance parameter of 1."""
    touching, unit = np.zeros((size, size)), np.eye(size)
    touching[tuple(pairs.T)] = 1.0
    touching += touching.T
    counts = touching.sum(axis=1)
    precision = np.diag(counts) - touching
    if kind == "SAR":
        whitener = unit - shape * touching / counts.clip(1)[:, None]
        return np.linalg.inv(whitener.T @ whitener)
    if kind != "BYM2":
        return np.linalg.inv(shape * precision + (1 - shape) * unit)
    surface, part = unit.copy(), connected_components(touching)[1]
    for block in (np.ix_(part == k, part == k) for k in np.unique(part[counts > 0])):
        inverse = np.linalg.pinv(precision[block])
        surface[block] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    return (1 - shape) * unit + shape * surface


def linked_covariance(case, effect, values):
    panel, kind, time = case.structure.panel, type(effect).__name__, case.time
    if kind == "Period":
        named = {"ar1": "AR1", "random_walk": "RandomWalk", "independent": "Independent"}
        process = named.get(str(effect.process), type(effect.process).__name__)
        return WITHIN_AREAS[process](values, time, np.unique(time[case.seen]))
    if kind == "ExponentialField":
        east, north = panel.table[effect.coordinates].to_numpy().T
        return values[0] * np.exp(-np.hypot(lags(east), lags(north)) / values[1])
    if kind == "Group":
        group = panel.table.groupby(effect.by).ngroup().to_numpy()
        return values[0] * (group[:, None] == group)
    between = map_covariance(kind, panel.neighbours, panel.n_areas, values[1])
    between = values[0] * between[np.ix_(case.area, case.area)]
    if kind != "SpaceTime":
        return between
    earlier, rho = np.minimum.outer(time, time), values[2]
    grown = 1 if effect.stationary else sum(rho ** (2 * k) * (k <= earlier) for k in range(20))
    return between * grown * rho ** lags(time).astype(int)


def covariance(case, x, left=None, right=None):
    """Between the random parts of two targets; by default the true values."""
    left, right = left or case.design, right or case.design
    total = (left.shared * x[left.shared_owner]) @ right.shared.T
    total = total + (left.beyond * x[left.beyond_owner]) @ right.beyond.T
    same_area, sampled_times = case.area[:, None] == case.area, np.unique(case.time[case.seen])
    for k, effect in enumerate(case.structure.layout.local):
        if (kind := type(effect).__name__) == "ClusteredArea":
            within = x[effect.place][effect.index[case.area]]
        else:
            within = WITHIN_AREAS[kind](x[effect.place], case.time, sampled_times)
        total = total + same_area * within * np.outer(left.loading[:, k], right.loading[:, k])
    for k, effect in enumerate(case.structure.layout.linked, len(case.system.local)):
        between = linked_covariance(case, effect, x[effect.place])
        total = total + between * np.outer(left.loading[:, k], right.loading[:, k])
    return total


def marginal_covariance(case, x):
    blocks = case.structure.panel.covariance
    sampling = (
        np.diag(case.noise[case.seen]) if blocks is None else block_diag(*filter(len, blocks))
    )
    return covariance(case, x)[np.ix_(case.seen, case.seen)] + sampling


def log_likelihood(case, x, restricted=False):
    fixed, sigma = case.design.fixed[case.seen], marginal_covariance(case, x)
    residual = case.y[case.seen] - fixed @ x[: fixed.shape[1]]
    value = np.linalg.slogdet(2 * np.pi * sigma)[1] + residual @ np.linalg.solve(sigma, residual)
    fixed = fixed[:, np.broadcast_to(restricted, fixed.shape[1])]
    value += np.linalg.slogdet(fixed.T @ np.linalg.solve(sigma, fixed))[1]
    value -= np.linalg.slogdet(2 * np.pi * fixed.T @ fixed)[1]
    return -value / 2


def conditional(case, x, target=None):
    target, seen = target or case.design, case.seen
    beta = x[: target.fixed.shape[1]]
    cross = covariance(case, x, target)[:, seen]
    zeta = np.linalg.solve(marginal_covariance(case, x), cross.T).T
    mean = target.fixed @ beta + zeta @ (case.y - case.design.fixed @ beta)[seen]
    return mean, covariance(case, x, target, target) - zeta @ cross.T


def blup(case, x):
    seen = case.seen
    gamma, sigma = covariance(case, x), marginal_covariance(case, x)
    inverse, fixed = np.linalg.inv(sigma), case.design.fixed[seen]
    zeta = gamma[:, seen] @ inverse
    gls = np.linalg.inv(fixed.T @ inverse @ fixed)
    left = case.design.fixed - zeta @ fixed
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


def blup_slopes(case, x, directions):
    """Complex-step derivatives, exact to rounding."""
    moved = [blup(case, x + 1e-30j * direction) for direction in directions]
    return SimpleNamespace(
        **{name: np.array([vars(m)[name].imag * 1e30 for m in moved]) for name in vars(moved[0])}
    )


def theorem_1(case, x, directions):
    at, slope = blup(case, x), blup_slopes(case, x, directions)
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
        estimate=at.weights @ case.y[case.seen],
        g1=at.g1,
        g2=at.g2,
        g3=g3,
        g4=printed_g4 / 4,
        printed_g3=printed_g3,
        printed_g4=printed_g4,
        bias=-ml_bias @ (slope.g1 + slope.g2),
    )
