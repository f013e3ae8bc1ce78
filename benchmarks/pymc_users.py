"""Models as their users write them, on simulated data: ``python -m benchmarks.pymc_users [NAMES]``.

Each function builds a PyMC model. It returns the parameters' names, their true values, and the
log-likelihood written without PyMC or dcsae, which is maximised from those values.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import optimize, stats
from scipy.special import expit, logsumexp, softmax

import dcsae
from benchmarks.pymc_answers import maximise

Answer = tuple[list[str], list[float], Callable[[np.ndarray], float]]
MODELS: dict[str, Callable[[np.random.Generator], Answer]] = {}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def listed(function: Any) -> Any:
    MODELS[function.__name__] = function
    return function


def over_effects(logs: np.ndarray) -> float:
    """Integrate a last axis of `NODES` out of (group, member, node) log-densities."""
    return logsumexp(logs.sum(axis=1), b=WEIGHTS, axis=-1).sum()


def forward(first: Any, moves: Any, emitted: np.ndarray) -> float:
    """``emitted`` runs over (time, any series, state)."""
    belief, total = first * emitted[0], 0.0
    for now in emitted[1:]:
        total += np.log(size := belief.sum(axis=-1, keepdims=True)).sum()
        belief = belief / size @ moves * now
    return total + np.log(belief.sum(axis=-1)).sum()


def chain(rng: np.random.Generator, moves: Any, length: int) -> np.ndarray:
    states = [0]
    for _ in range(length - 1):
        states.append(rng.choice(len(moves), p=moves[states[-1]]))
    return np.array(states)


@listed
def capture_recapture(rng: np.random.Generator) -> Answer:
    alive = np.cumprod(rng.uniform(size=(5, 150)) < 0.8, axis=0)
    seen = rng.binomial(1, 0.6 * alive)
    phi, p = pm.Beta("phi", 1, 1), pm.Beta("p", 1, 1)
    z = np.ones(150)
    for t in range(5):
        z = pm.Bernoulli(f"z{t}", phi * z, initval=np.ones(150, int))
        pm.Bernoulli(f"y{t}", p * z, observed=seen[t])

    def direct(x: np.ndarray) -> float:
        emitted = stats.bernoulli.pmf(seen[..., None], [0.0, x[1]])
        return forward([1 - x[0], x[0]], [[1, 0], [1 - x[0], x[0]]], emitted)

    return ["phi", "p"], [0.8, 0.6], direct


@listed
def regimes_in_a_loop(rng: np.random.Generator) -> Answer:
    y = rng.normal(3.0 * chain(rng, [[0.9, 0.1], [0.2, 0.8]], 60), 1.0)
    leave, shift = pm.Beta("leave", 1, 1, shape=2), pm.HalfNormal("shift", 5)
    moves = pt.stack([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
    states = [pm.Categorical("s0", [0.5, 0.5])]
    for t in range(1, 60):
        states.append(pm.Categorical(f"s{t}", moves[states[-1]]))
    pm.Normal("y", shift * pt.stack(states), pm.HalfNormal("sd", 2), observed=y)

    def direct(x: np.ndarray) -> float:
        emitted = stats.norm.pdf(y[:, None], [0, x[2]], x[3])
        return forward(0.5, [[1 - x[0], x[0]], [x[1], 1 - x[1]]], emitted)

    return ["leave", "shift", "sd"], [0.1, 0.2, 3, 1], direct


@listed
def occupancy_with_site_effects(rng: np.random.Generator) -> Answer:
    y = rng.binomial(8, expit(rng.normal(0, 1, 200)) * (rng.uniform(size=200) < 0.7))
    psi, a, sd = pm.Uniform("psi"), pm.Normal("a", 0, 2), pm.HalfNormal("sd", 1)
    p = pm.math.invlogit(a + sd * pm.Normal("e", shape=200))
    pm.Binomial("y", 8, pm.Bernoulli("z", psi, shape=200) * p, observed=y)

    def direct(x: np.ndarray) -> float:
        present = stats.binom.pmf(y[:, None], 8, expit(x[1] + x[2] * NODES)) @ WEIGHTS
        return np.log(x[0] * present + (1 - x[0]) * (y == 0)).sum()

    return ["psi", "a", "sd"], [0.7, 0, 1], direct


@listed
def garch(rng: np.random.Generator) -> Answer:
    y, variance = np.zeros(300), 1.0
    for t in range(300):
        y[t] = rng.normal(0, variance**0.5)
        variance = 0.3 + 0.35 * y[t] ** 2 + 0.4 * variance
    omega, alpha, beta = pm.HalfNormal("omega", 1), pm.Uniform("alpha"), pm.Uniform("beta")
    pm.GARCH11("y", omega=omega, alpha_1=alpha, beta_1=beta, initial_vol=1.0, observed=y)

    def direct(x: np.ndarray) -> float:
        variances = [1.0]
        for value in y[:-1]:
            variances.append(x[0] + x[1] * value**2 + x[2] * variances[-1])
        return stats.norm.logpdf(y, 0, np.sqrt(variances)).sum()

    return ["omega", "alpha", "beta"], [0.3, 0.35, 0.4], direct


@listed
def epidemic(rng: np.random.Generator) -> Answer:
    def day(well: Any, ill: Any, contact: Any, recovery: Any) -> Any:
        new = well * (1 - np.exp(-contact * ill / 1e4))
        return well - new, ill + new - recovery * ill, new

    def cases(x: Any) -> np.ndarray:
        days = [(9990.0, 10.0, 0.0)]
        for _ in range(50):
            days.append(day(*days[-1][:2], *x))
        return np.array(days)[1:, 2]

    y = rng.poisson(cases([0.5, 0.2]))
    rates = pm.LogNormal("contact", -1, 1), pm.Beta("recovery", 2, 5)
    starts = [np.float64(9990), np.float64(10), None]
    path = pytensor.scan(day, None, starts, rates, 50, return_updates=False)
    pm.Poisson("y", path[2], observed=y)
    return ["contact", "recovery"], [0.5, 0.2], lambda x: stats.poisson.logpmf(y, cases(x)).sum()


@listed
def ordinal_ratings(rng: np.random.Generator) -> Answer:
    dose = rng.normal(size=(40, 6))
    y = np.digitize(dose + rng.normal(0, 1, (40, 1)) + rng.logistic(size=(40, 6)), [-1, 1])
    ordered = pm.distributions.transforms.ordered
    cuts = pm.Normal("cuts", 0, 3, shape=2, transform=ordered, initval=[-0.5, 0.5])
    effect = pm.Normal("u", 0, pm.HalfNormal("sd", 2), shape=(40, 1))
    pm.OrderedLogistic("y", eta=pm.Normal("b", 0, 3) * dose + effect, cutpoints=cuts, observed=y)

    def direct(x: np.ndarray) -> float:
        edges, eta = np.array([-np.inf, *x[:2], np.inf]), x[2] * dose[..., None] + x[3] * NODES
        chances = expit(edges[y + 1, None] - eta) - expit(edges[y, None] - eta)
        return over_effects(np.log(chances + 1e-300))

    return ["cuts", "b", "sd"], [-1, 1, 1, 1], direct


@listed
def censored_frailty(rng: np.random.Generator) -> Answer:
    days = np.minimum(np.exp(rng.normal(6, 0.5, (40, 1))) * rng.weibull(1.5, (40, 5)), 600.0)
    mean, shape, sd = pm.Normal("mean", 5, 5), pm.Gamma("shape", 2, 1), pm.HalfNormal("sd", 1)
    law = pm.Weibull.dist(shape, pt.exp(mean + sd * pm.Normal("z", shape=(40, 1))))
    pm.Censored("days", law, lower=None, upper=600.0, observed=days)

    def direct(x: np.ndarray) -> float:
        law, at = stats.weibull_min(x[1], scale=np.exp(x[0] + x[2] * NODES)), days[..., None]
        return over_effects(np.where(at < 600, law.logpdf(at), law.logsf(at)))

    return ["mean", "shape", "sd"], [6, 1.5, 0.5], direct


@listed
def item_response(rng: np.random.Generator) -> Answer:
    y = rng.binomial(1, expit(1.3 * rng.normal(size=(400, 1)) - np.linspace(-1, 1, 5)))
    slope, difficulty = pm.LogNormal("slope", 0, 1, shape=5), pm.Normal("difficulty", shape=5)
    pm.Bernoulli("y", logit_p=slope * pm.Normal("ability", shape=(400, 1)) - difficulty, observed=y)

    def direct(x: np.ndarray) -> float:
        eta = x[:5, None] * NODES - x[5:, None]
        return over_effects(y[..., None] * eta - np.logaddexp(0, eta))

    return ["slope", "difficulty"], [1.3] * 5 + [-1, -0.5, 0, 0.5, 1], direct


@listed
def diagnostic_tests(rng: np.random.Generator) -> Answer:
    ill = rng.uniform(size=(500, 1)) < 0.3
    y = rng.binomial(1, np.where(ill, 0.8, 0.12), (500, 4))
    share = pm.Beta("share", 1, 1)
    hit, false = pm.Beta("hit", 4, 1, shape=4), pm.Beta("false", 1, 4, shape=4)
    z = pm.Bernoulli("z", share, shape=500)
    pm.Bernoulli("y", pm.math.switch(z[:, None], hit, false), observed=y)

    def direct(x: np.ndarray) -> float:
        ill, well = (stats.bernoulli.pmf(y, p).prod(axis=1) for p in (x[1:5], x[5:]))
        return np.log(x[0] * ill + (1 - x[0]) * well).sum()

    return ["share", "hit", "false"], [0.3] + [0.8] * 4 + [0.12] * 4, direct


@listed
def drug_levels(rng: np.random.Generator) -> Answer:
    hours = np.array([0.5, 1, 2, 4, 8, 12, 24])
    y = rng.lognormal(np.log(500 / 30) - np.exp(rng.normal(-2, 0.3, (20, 1))) * hours, 0.15)
    volume, rate = pm.LogNormal("volume", 3, 1), pm.Normal("rate", -1, 2)
    own = pm.LogNormal("own", rate, pm.HalfNormal("sd", 1), shape=(20, 1))
    pm.LogNormal("y", pt.log(500 / volume) - own * hours, pm.HalfNormal("noise", 1), observed=y)

    def direct(x: np.ndarray) -> float:
        grid, width = np.linspace(-4, 0, 3000, retstep=True)
        middle = 500 / x[0] * np.exp(-np.exp(grid) * hours[:, None])
        logs = stats.lognorm.logpdf(y[..., None], x[3], scale=middle).sum(axis=1)
        return logsumexp(logs + stats.norm.logpdf(grid, x[1], x[2]), b=width, axis=1).sum()

    return ["volume", "rate", "sd", "noise"], [30, -2, 0.3, 0.15], direct


@listed
def broken_stick(rng: np.random.Generator) -> Answer:
    year = np.arange(1990.0, 2020)
    y = rng.normal(rng.normal(50, 3, (12, 1)) - 1.5 * np.maximum(year - 2011.4, 0), 2)
    level, slope = pm.Normal("level", 0, 100), pm.Normal("slope", 0, 10)
    knot, sd = pm.Uniform("knot", 1990, 2020), pm.HalfCauchy("sd", 5)
    mean = pm.Normal("u", level, sd, shape=(12, 1)) + slope * pt.clip(year - knot, 0, np.inf)
    pm.Normal("y", mean, pm.HalfCauchy("noise", 5), observed=y)

    def direct(x: np.ndarray) -> float:
        mean = x[0] + x[1] * np.maximum(year - x[2], 0)
        return stats.multivariate_normal.logpdf(y, mean, x[3] ** 2 + x[4] ** 2 * np.eye(30)).sum()

    return ["level", "slope", "knot", "sd", "noise"], [50, -1.5, 2011.4, 3, 2], direct


@listed
def kriging(rng: np.random.Generator) -> Answer:
    metres = rng.uniform(0, 5000, (40, 2))
    apart = np.linalg.norm(metres[:, None] - metres, axis=2)

    def covariance(x: Any) -> np.ndarray:
        far = 3**0.5 * apart / x[1]
        return x[0] ** 2 * (1 + far) * np.exp(-far) + (x[2] ** 2 + 1e-6) * np.eye(40)

    y = np.linalg.cholesky(covariance([2, 1500, 0.7])) @ rng.normal(size=40)
    size, reach = pm.HalfNormal("size", 3), pm.Gamma("reach", 2, 0.001)
    field = pm.gp.Latent(cov_func=size**2 * pm.gp.cov.Matern32(2, ls=reach)).prior("f", X=metres)
    pm.Normal("y", field, pm.HalfNormal("noise", 1), observed=y)
    law = stats.multivariate_normal
    return ["size", "reach", "noise"], [2, 1500, 0.7], lambda x: law.logpdf(y, cov=covariance(x))


@listed
def crossed_raters(rng: np.random.Generator) -> Answer:
    item, rater = rng.integers(30, size=200), rng.integers(12, size=200)
    y = rng.normal(5 + rng.normal(0, 1, 30)[item] + rng.normal(0, 0.7, 12)[rater], 1)
    mean, noise = pm.Flat("mean"), pm.InverseGamma("noise", 2, 1)
    variances = pm.InverseGamma("variances", 2, 1, shape=2)
    a = pm.Normal("a", 0, variances[0] ** 0.5, shape=30)
    b = pm.ZeroSumNormal("b", variances[1] ** 0.5, shape=12)
    pm.Normal("y", mean + a[item] + b[rater], noise**0.5, observed=y)

    def direct(x: np.ndarray) -> float:
        shared = x[1] * (item[:, None] == item) + x[2] * ((rater[:, None] == rater) - 1 / 12)
        return stats.multivariate_normal.logpdf(y - x[0], cov=shared + x[3] * np.eye(200))

    return ["mean", "variances", "noise"], [5, 1, 0.5, 1], direct


@listed
def missing_covariate(rng: np.random.Generator) -> Answer:
    age = rng.normal(50, 10, 200)
    y, gap = rng.binomial(1, expit(-4 + 0.08 * age)), rng.uniform(size=200) < 0.25
    mean, sd = pm.Normal("mean", 40, 20), pm.HalfNormal("sd", 20)
    filled = pm.Normal("age", mean, sd, observed=np.where(gap, np.nan, age))
    pm.Bernoulli("y", logit_p=pm.Normal("a", 0, 10) + pm.Normal("b") * filled, observed=y)

    def direct(x: np.ndarray) -> float:
        ages = np.where(gap[:, None], x[0] + x[1] * NODES, age[:, None])
        chances = stats.bernoulli.pmf(y[:, None], expit(x[2] + x[3] * ages)) @ WEIGHTS
        return np.log(chances).sum() + stats.norm.logpdf(age[~gap], *x[:2]).sum()

    return ["mean", "sd", "a", "b"], [50, 10, -4, 0.08], direct


@listed
def batting_averages(rng: np.random.Generator) -> Answer:
    tries = rng.integers(10, 200, 60)
    y = rng.binomial(tries, rng.beta(8, 22, 60))
    mean, size = pm.Uniform("mean"), pm.Pareto("size", 1.5, 1)
    pm.Binomial("y", tries, pm.Beta("p", mean * size, (1 - mean) * size, shape=60), observed=y)

    def direct(x: np.ndarray) -> float:
        return stats.betabinom.logpmf(y, tries, x[0] * x[1], (1 - x[0]) * x[1]).sum()

    return ["mean", "size"], [0.27, 30], direct


@listed
def choices(rng: np.random.Generator) -> Answer:
    price, brand = rng.uniform(1, 5, (80, 8, 3)), np.array([0.0, 1, 0])
    utility = rng.normal(-1, 0.5, (80, 1, 1)) * price + 0.5 * brand
    y = (utility + rng.gumbel(size=price.shape)).argmax(axis=-1)
    taste = pm.Normal("taste", pm.Normal("mean", 0, 2), pm.HalfNormal("sd"), shape=(80, 1, 1))
    pm.Categorical("y", pm.math.softmax(taste * price + pm.Normal("b") * brand, -1), observed=y)

    def direct(x: np.ndarray) -> float:
        chances = softmax((x[0] + x[1] * NODES) * price[..., None] + x[2] * brand[:, None], axis=2)
        return over_effects(np.log(np.take_along_axis(chances, y[..., None, None], 2)[:, :, 0]))

    return ["mean", "sd", "b"], [-1, 0.5, 0.5], direct


@listed
def hurdle_visits(rng: np.random.Generator) -> Answer:
    y = rng.poisson(np.exp(rng.normal(1.5, 0.5, (40, 1))), (40, 6)) * rng.binomial(1, 0.7, (40, 6))
    rate = pt.exp(pm.Normal("u", pm.Normal("a", 0, 3), pm.Exponential("sd", 1), shape=(40, 1)))
    pm.HurdlePoisson("y", pm.Beta("psi", 1, 1), rate, observed=y)

    def direct(x: np.ndarray) -> float:
        rate, at = np.exp(x[0] + x[1] * NODES), y[..., None]
        some = np.log(x[2]) + stats.poisson.logpmf(at, rate) - np.log(-np.expm1(-rate))
        return over_effects(np.where(at > 0, some, np.log1p(-x[2])))

    return ["a", "sd", "psi"], [1.5, 0.5, 0.7], direct


@listed
def weekly_counts(rng: np.random.Generator) -> Answer:
    y = rng.poisson(np.exp(3 + rng.normal(0, 0.2, 50).cumsum()))
    first = pm.Normal.dist(3, 1)
    walk = pm.GaussianRandomWalk("walk", sigma=pm.HalfNormal("sd", 1), init_dist=first, shape=50)
    pm.Poisson("y", pt.exp(walk), observed=y)

    def direct(x: np.ndarray) -> float:
        grid, width = np.linspace(-2, 7, 600, retstep=True)
        moves = stats.norm.pdf(grid[:, None], grid, x[0]) * width
        emitted = stats.poisson.pmf(y[:, None], np.exp(grid))
        return forward(stats.norm.pdf(grid, 3, 1) * width, moves, emitted)

    return ["sd"], [0.2], direct


@listed
def mixture_of_lines(rng: np.random.Generator) -> Answer:
    income = rng.uniform(1e4, 9e4, 200)
    y = rng.normal(np.where(rng.uniform(size=200) < 0.4, 2e-4, 5e-4) * income, 3)
    slopes = pm.Normal("slopes", [1e-4, 6e-4], 1e-2)
    share, noise = pm.Beta("share", 2, 2), pm.HalfNormal("noise", 10)
    z = pm.Categorical("z", pt.stack([share, 1 - share]), shape=200)
    pm.Normal("y", slopes[z] * income, noise, observed=y)

    def direct(x: np.ndarray) -> float:
        each = stats.norm.pdf(y[:, None], x[:2] * income[:, None], x[3])
        return np.log(each @ [x[2], 1 - x[2]]).sum()

    return ["slopes", "share", "noise"], [2e-4, 5e-4, 0.4, 3], direct


@listed
def royle_nichols(rng: np.random.Generator) -> Answer:
    forest = rng.uniform(0, 100, 200)
    y = rng.binomial(6, 1 - 0.75 ** rng.poisson(np.exp(-0.5 + 0.015 * forest)))
    animals = pm.Poisson("n", pt.exp(pm.Normal("a", 0, 3) + pm.Normal("b", 0, 1) * forest))
    pm.Binomial("y", 6, 1 - (1 - pm.Uniform("r")) ** animals, observed=y)

    def direct(x: np.ndarray) -> float:
        n = np.arange(100)[:, None]
        each = stats.poisson.pmf(n, np.exp(x[0] + x[1] * forest))
        return np.log((each * stats.binom.pmf(y, 6, 1 - (1 - x[2]) ** n)).sum(axis=0)).sum()

    return ["a", "b", "r"], [-0.5, 0.015, 0.25], direct


def trial(name: str, seed: int = 1) -> dict[str, Any]:
    """Fit one model, and measure its gaps from the answer."""
    with pm.Model() as model:
        params, truth, direct = MODELS[name](np.random.default_rng(seed))
    began = time.process_time()
    fit = dcsae.clone(model, params, seed=seed)
    found = {"status": fit.status, "engine": fit.engine, "seconds": time.process_time() - began}
    if not (np.diag(fit.vcov) > 0.0).all():
        return found | {"warnings": fit.warnings}
    # The fit's covariance only sets the size of the steps.
    root, table = np.linalg.cholesky(fit.vcov), fit.summary()
    with np.errstate(all="ignore"):
        top = optimize.minimize(lambda z: np.fmin(-direct(truth + root @ z), 1e9), 0.0 * root[0])
    estimate, errors, height = maximise(direct, truth + root @ top.x, fit.vcov.to_numpy())
    return found | {
        "estimates": (abs(table["estimate"] - estimate) / errors).max(),
        "errors": abs(table["se"] / errors - 1.0).max(),
        "log_likelihood": abs(fit.log_likelihood - height),
        "warnings": fit.warnings,
    }


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        print(name, trial(name), flush=True)
