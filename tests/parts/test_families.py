"""Every family against SciPy, PyMC and quadrature, under every solver."""

import inspect
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import carray
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import special, stats

import dcsae
from dcsae import effects as e
from dcsae import families
from dcsae.likelihood.space import Space
from dcsae.prediction.count_tails import chance_above
from dcsae.prediction.mixture import Mixture
from dcsae.solvers.choice import SOLVERS
from tests.dense import differentiate
from tests.parts import dense
from tests.parts.cases import AR2, Case
from tests.parts.pymc_graph import PymcGraph


class Geometric(families.Poisson):
    """A family that the package lacks. It must not inherit the Poisson hurdle or PyMC form."""

    name = title = "geometric"

    @staticmethod
    def density(y, size, own, at, nodes, count):
        here = y * at - (y + 1) * np.log1p(size * np.exp(at))
        for node in carray(nodes, count):
            mean = size * np.exp(at + node.step)
            node.gain = y * (at + node.step) - (y + 1) * np.log1p(mean) - here
            node.slope = (y - mean) / (1 + mean)
        return here

    def constant(self, y, size, own):
        return y * np.log(size), 0.0

    def rough(self, y, size):
        return np.log((y + 0.5) / size), 1 + 1 / (y + 0.5)

    def tail(self, first, size, own, at):
        return special.expit(at + np.log(size)) ** first

    def draw(self, mean, size, own, rng):
        return rng.geometric(1 / (1 + size * mean)) - 1.0

    def direct_variance(self, mean, spread, size, own):
        return mean / size + mean**2 + spread

    def pymc_density(self, theta, y, size, own):
        import pymc as pm

        return y * (theta + np.log(size)) - (y + 1) * pm.math.log1pexp(theta + np.log(size))


class Rounded(families.CountFamily):
    """A log-logistic amount, rounded down: concave, but not linear in the count.

    The chance of reaching ``k`` is ``expit((at + log(size / k)) * (4 + sharpness))``.
    """

    name = title = "rounded"
    link, options = families.Poisson.link, ("exposure", "suppressed")
    parameters = (e.Parameter("sharpness", "fraction", 0.5),)

    @staticmethod
    def density(y, size, own, at, nodes, count):
        power, low, high = 4.0 + own, np.log(size / max(y, 1e-30)), np.log(size / (y + 1))
        here = -np.logaddexp(0.0, -power * (at + low)) - np.logaddexp(0.0, power * (at + high))
        for node in carray(nodes, count):
            below, above = at + node.step + low, at + node.step + high
            short, beyond = 1 / (1 + np.exp(power * below)), 1 / (1 + np.exp(-power * above))
            node.gain = -np.logaddexp(0.0, -power * below) - np.logaddexp(0.0, power * above) - here
            node.slope, node.by_own = power * (short - beyond), short * below - beyond * above
        return here

    def constant(self, y, size, own):
        ratio = y / (y + 1)
        lost = ratio ** (4 + own)
        return np.log1p(-lost), -special.xlogy(lost, ratio) / (1 - lost)

    def pymc_density(self, theta, y, size, own):
        import pymc as pm

        below, above = (theta + np.log(size / np.maximum(k, 1e-30)) for k in (y, y + 1))
        both = pm.math.log1pexp(-(4 + own) * below) + pm.math.log1pexp((4 + own) * above)
        return pm.math.log(1 - (y / (y + 1)) ** (4 + own)) - both

    def tail(self, first, size, own, at):
        return special.expit((4 + own) * (at + np.log(size / first)))

    def draw(self, mean, size, own, rng):
        return np.floor(size * mean * np.exp(rng.logistic(size=len(mean)) / (4 + own)))

    def direct_variance(self, mean, spread, size, own):
        return mean**2 * stats.fisk(4 + own).var() + 1 / 12 / size**2

    def rough(self, y, size):
        return np.log((y + 0.5) / size), np.full(np.shape(y), 0.2)


def negative_binomial(at, size, own):
    if own == 0:
        return stats.poisson(size * np.exp(at))
    return stats.nbinom(1 / own, 1 / (1 + own * size * np.exp(at)))


LAWS = {
    families.Binomial: lambda at, size, own: stats.binom(size, special.expit(at)),
    families.Poisson: lambda at, size, own: stats.poisson(size * np.exp(at)),
    families.NegativeBinomial: negative_binomial,
    Geometric: lambda at, size, own: stats.geom(1 / (1 + size * np.exp(at)), loc=-1),
}
every_family = pytest.mark.parametrize("kind", LAWS, ids=lambda kind: kind.name)


def test_the_harness_leaves_out_no_family():
    exported = {getattr(families, name) for name in families.__all__}
    assert {kind for kind in exported if not inspect.isabstract(kind)} <= {*LAWS, families.Normal}


def count_case(kind, effects, seed=0, scale=1.0, suppressed=None):
    """Two areas at three uneven times: few enough rows for a product rule."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": np.repeat([0, 1], 3), "time": [0, 1, 3] * 2})
    table = table.assign(x=rng.normal(size=6), n=rng.integers(1, 9, 6))
    table["y"] = scale * rng.binomial(table.n, np.repeat([0.15, 0.7], 3))
    options = {"family": kind(), kind.options[0]: "n", "fractional_counts": True}
    if suppressed:
        table["y"] = table["y"].astype(object).mask(table["y"].between(*suppressed), "*")
        options["suppressed"] = {"*": suppressed}
    options["neighbours"] = [(0, 1)]
    model = dcsae.Model("y ~ x", table, area="area", time="time", effects=effects, **options)
    ranges = {"coefficient": (-0.5, 0.5), "variance": (0.1, 0.4), "correlation": (-0.8, 0.8)}
    ranges["fraction"] = (0.2, 0.8)
    parameters = model.structure.problem.parameters
    return Case(model, np.array([rng.uniform(*ranges[p.kind]) for p in parameters]))


def log_chances(law, low, high):
    """Of each row's count, or of its range."""
    terms = [np.where(low + k <= high, law.logpmf(low + k), -np.inf) for k in range(5)]
    return special.logsumexp(terms, axis=0)


def by_quadrature(case, point, order=14):
    """An adaptive product rule over three directions: each area's, or all that the rows have."""
    nodes, weights = hermegauss(order)
    cube = np.array([*product(nodes, repeat=3)])
    log_weights = np.log([*product(weights / weights.sum(), repeat=3)]).sum(axis=1)
    panel, covariance, total = case.structure.panel, dense.covariance(case, point), 0.0
    linked = case.design.shared.size or case.system.linked
    for rows in [slice(None)] if linked else [slice(0, 3), slice(3, 6)]:
        values, vectors = np.linalg.eigh(covariance[rows, rows])
        root, centre, spread = (vectors * np.sqrt(values.clip(0)))[:, -3:], 0.0, np.eye(3)
        for _ in range(3):
            z = centre + cube @ spread.T
            theta = case.design.mean(point)[rows] + z @ root.T
            law = LAWS[type(panel.family)](theta, panel.size[rows], case.structure.own(point))
            masses = log_weights + log_chances(law, *(b[rows] for b in panel.bounds)).sum(axis=1)
            masses += 0.5 * (cube**2 - z**2).sum(axis=1) + np.log(np.diag(spread)).sum()
            shares = special.softmax(masses)
            centre, spread = shares @ z, np.linalg.cholesky(np.cov(z.T, aweights=shares, ddof=0))
        total += special.logsumexp(masses)
    return total


def likelihood_under(solver, case):
    structure, panel = case.structure, case.structure.panel
    low, high = panel.bounds
    counts, own = panel.family.counts(low, panel.size, high), bool(panel.family.parameters)
    return SOLVERS[solver](solver(case.system), structure.problem, counts, own)


COUNT_EFFECTS = {
    "none": [],
    "ar1": [e.Area(), e.AR1()],
    "walk": [e.RandomWalk()],
    "slope and ar2": [e.Area("x"), AR2()],
    "map": [e.BYM2()],
    "period": [e.Period(process="ar1")],
    "curve": [e.Spline(knots=0, degree=1, penalty_order=1), e.Area()],
}


@every_family
@pytest.mark.parametrize("effects", COUNT_EFFECTS)
@pytest.mark.parametrize("suppressed", [None, (1, 4)])
def test_likelihood_and_gradient_match_quadrature_under_every_solver(kind, effects, suppressed):
    case = count_case(kind, COUNT_EFFECTS[effects], suppressed=suppressed)
    assert case.structure.panel.suppressed.any() == bool(suppressed)
    expected = by_quadrature(case, case.point)
    slopes = differentiate(lambda at: by_quadrature(case, at), case.point, 1e-5)
    for solver in case.solvers():
        likelihood = likelihood_under(solver, case).near(case.point)
        value, gradient = likelihood(case.point)
        assert value == pytest.approx(expected, abs=5e-4), solver
        assert likelihood.height(case.point) == pytest.approx(value, abs=1e-6)
        assert_allclose(gradient, slopes, atol=2e-2 if likelihood.error else 2e-3)


@pytest.mark.parametrize("suppressed", [None, (0, 2), (1, 4)])
def test_a_family_that_is_not_linear_in_the_count_matches_quadrature(suppressed):
    case, grid = count_case(Rounded, [e.Area()], suppressed=suppressed), np.linspace(-8, 8, 1601)
    panel = case.structure.panel
    assert panel.suppressed.any() == bool(suppressed)

    def on_a_grid(point):
        theta = case.design.mean(point) + point[2] ** 0.5 * grid[:, None]
        amount = stats.fisk(4 + point[3], scale=panel.size * np.exp(theta))
        chances = amount.cdf(panel.bounds[1] + 1) - amount.cdf(panel.bounds[0])
        return np.log(0.01 * stats.norm.pdf(grid) @ chances.reshape(-1, 2, 3).prod(axis=2)).sum()

    value, gradient = case.structure.likelihood().near(case.point)(case.point)
    assert value == pytest.approx(on_a_grid(case.point), abs=5e-4)
    assert_allclose(gradient, differentiate(on_a_grid, case.point, 1e-5), atol=2e-3)


@every_family
@pytest.mark.parametrize("scale", [1.0, 0.93])
def test_the_pymc_form_has_the_compiled_log_density(kind, scale):
    """With the harness's law of theta, this makes the two joint densities the same."""
    case = count_case(kind, [e.Area(), e.AR1()], scale=scale)
    structure, panel = case.structure, case.structure.panel
    graph = PymcGraph(case.model, Space(structure.likelihood(), {}).report(case.point))
    assert_allclose(graph.law_of_theta()[1], dense.covariance(case, case.point), atol=1e-9)
    theta, _, log_density = graph.evaluate(np.random.default_rng(0).normal(size=graph.size))

    # With theta as a covariate of coefficient 1 and no effects, the likelihood is the density.
    options = {"family": kind(), kind.options[0]: "n", "fractional_counts": True}
    table = panel.table.assign(theta=theta)
    bare = dcsae.Model("y ~ 0 + theta", table, area="area", time="time", effects=[], **options)
    point = np.array([1.0, *[structure.own(case.point)] * len(kind.parameters)])
    assert bare.structure.likelihood()(point)[0] == pytest.approx(log_density, abs=1e-9)
    if scale == 1:
        law = LAWS[kind](theta, panel.size, structure.own(case.point))
        assert law.logpmf(panel.y).sum() == pytest.approx(log_density, abs=1e-9)


@every_family
@pytest.mark.parametrize("suppressed", [(0, 2), (1, 4)])
def test_the_pymc_form_sums_the_chances_of_a_suppressed_range(kind, suppressed):
    case = count_case(kind, [e.Area(), e.AR1()], suppressed=suppressed)
    structure, panel = case.structure, case.structure.panel
    graph = PymcGraph(case.model, Space(structure.likelihood(), {}).report(case.point))
    theta, _, log_density = graph.evaluate(np.random.default_rng(0).normal(size=graph.size))
    law = LAWS[kind](theta, panel.size, structure.own(case.point))
    assert log_chances(law, *panel.bounds).sum() == pytest.approx(log_density, abs=1e-9)


@given(
    y=st.sampled_from([0, 1, 7, 300]),
    at=st.floats(-3, 6),
    own=st.sampled_from([0.0, 1e-14, 1e-7, 0.003, 0.08, 0.09, 2.0, 300.0]),
)
def test_the_negative_binomial_keeps_its_digits_down_to_a_dispersion_of_0(y, at, own):
    def by_its_product(own):
        mean, rising = np.exp(at), np.log1p(own * np.arange(y)).sum()
        lost = np.log1p(own * mean) * (y + 1 / own) if own else mean
        return rising + y * at - special.gammaln(y + 1) - lost

    table = {"area": [0, 1], "y": [y, y]}
    model = dcsae.Model("y ~ 1", table, area="area", effects=[], family="negative_binomial")
    value, gradient = model.structure.likelihood()(np.array([at, own]))
    assert value / 2 == pytest.approx(by_its_product(own), rel=1e-9, abs=1e-9)
    step = 1e-9 + 1e-6 * own
    slope = (by_its_product(own + step) - by_its_product(own)) / step
    assert gradient[1] / 2 == pytest.approx(slope, rel=1e-3, abs=2e-3)


@every_family
@pytest.mark.parametrize("sd", [0.01, 0.3, 2.0])
def test_tails_draws_and_direct_variances_follow_the_law(kind, sd):
    family, own, size = kind(), 0.4 * len(kind.parameters), np.full(4, 40.0)
    counts, grid = np.array([-1.0, 0.0, 9.0, 30.0]), np.linspace(-8, 8, 4001)
    masses = stats.norm.pdf(grid) / stats.norm.pdf(grid).sum()
    expected = LAWS[kind](-1 + sd * grid, 40, own).sf(counts[:, None]) @ masses
    law = Mixture(np.ones(1), np.full((4, 1), -1.0), np.full((4, 1), sd))
    assert_allclose(chance_above(family, own, counts, size, law), expected, atol=2e-4)

    exact, mean = LAWS[kind](-1, 40, own), np.full(20_000, family.link.inverse(-1.0))
    draws = family.draw(mean, np.full(20_000, 40.0), own, np.random.default_rng(1))
    assert abs((draws[:, None] > counts).mean(axis=0) - exact.sf(counts)).max() < 0.015
    assert family.direct_variance(mean[0], 0.0, 40.0, own) == pytest.approx(exact.var() / 1600)
