import numpy as np
import pytest
from scipy import stats

from dcsae.cloning.collapse import collapsed_density
from dcsae.likelihood.base import Likelihood, Parameter
from dcsae.likelihood.charts import OpenChart
from dcsae.likelihood.priors import default_prior
from dcsae.likelihood.space import Space, one_at_a_time
from tests.dense import differentiate

FAMILIES = {"normal": stats.norm, "exponential": stats.expon, "uniform": stats.uniform}


class Bowl(Likelihood):
    n_observations = 1
    coefficient_root = np.array([[2.0, 1.0], [0.0, 0.5]])
    parameters = (
        Parameter("a", "coefficient", 1.0, 2.0),
        Parameter("b", "coefficient", -1.0, 0.5),
        Parameter("v", "variance", 0.5, 0.7),
        Parameter("e", "variance", 0.8, 1.5, innovation_of="rho"),
        Parameter("rho", "correlation", 0.4),
        Parameter("share", "fraction", 0.3),
        Parameter("range", "positive", 2.0, 3.0),
    )

    def __call__(self, point):
        return -0.5 * point @ point, -point


@pytest.mark.parametrize("own", [{}, {"e": stats.gamma(3), "b": stats.t(4)}])
@pytest.mark.parametrize("fixed", [{}, {"rho": 0.6, "a": 2.0}, {"e": 0.5}])
def test_it_is_the_prior_times_k_likelihoods_times_the_jacobian(fixed, own):
    likelihood, rng = Bowl(), np.random.default_rng(0)
    space = Space(likelihood, fixed)
    chart, size = OpenChart(space, space.start), space.free.sum()
    density = one_at_a_time(
        collapsed_density(
            space.batched(lambda points: likelihood.approximate_all(points, 0)), chart, own, 3
        )
    )

    def point(position):
        return chart.locate(position)[0]

    def expected(position):
        total = 3 * likelihood(point(position))[0]
        for parameter, value in zip(space.parameters, space.report(point(position)), strict=True):
            prior = default_prior(parameter)
            default = FAMILIES[prior.family](prior.location, prior.scale)
            total += own.get(parameter.name, default).logpdf(value)
        jacobian = differentiate(lambda at: space.report(point(at))[space.free], position)
        return total + np.linalg.slogdet(jacobian)[1]

    first, second = rng.normal(size=(2, size))
    change = density(first)[0] - density(second)[0]
    assert change == pytest.approx(expected(first) - expected(second), abs=1e-5)
    slopes = differentiate(lambda at: density(at)[0], first)
    np.testing.assert_allclose(density(first)[1], slopes, rtol=1e-5, atol=1e-6)
