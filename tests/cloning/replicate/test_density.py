"""The cloned log-density against PyMC's own, and what is refused."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import dcsae
from dcsae.graph.density import ClonedDensity
from dcsae.graph.reporting import Reporting
from tests.cloning.replicate import zoo
from tests.cloning.replicate.zoo import COUNTS, RING, Y

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore:Data in .* contains missing"),
]


def built(kind):
    with pm.Model() as model:
        in_prior, options = kind()
    return model, in_prior, ClonedDensity(model, **options)


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_one_prior_plus_k_plain_log_densities(kind):
    model, in_prior, density = built(kind)
    rng = np.random.default_rng(1)
    shared, latents = rng.normal(0, 0.5, density.n_shared), rng.normal(size=(3, density.n_latent))
    variables = model.basic_RVs + model.potentials
    terms = model.compile_fn(model.logp(variables, sum=False), inputs=model.value_vars)

    def plain(latent):
        point = {}
        for rvs, vector in ((density.roles.shared, shared), (density.roles.latents, latent)):
            for rv, (place, shape) in density.layout(rvs).items():
                point[model.rvs_to_values[rv].name] = vector[place].reshape(shape)
        sums = {v.name: term.sum() for v, term in zip(variables, terms(point), strict=True)}
        prior = sum(sums[name] for name in in_prior)
        return prior, sum(sums.values()) - prior

    priors, likelihoods = np.array([plain(latent) for latent in latents]).T
    found = density(shared, latents)
    assert np.isfinite(likelihoods).all()
    assert found.prior + found.clones.sum() == pytest.approx(
        priors[0] + likelihoods.sum(), abs=1e-8
    )
    np.testing.assert_allclose(found.clones, likelihoods, rtol=0, atol=1e-8)

    a, b = 1e-6 * rng.normal(size=shared.shape), 1e-6 * rng.normal(size=latents.shape)
    ahead, behind = density(shared + a, latents + b), density(shared - a, latents - b)
    slope = (found.prior_gradient + found.shared_gradient) @ a + (found.latent_gradient * b).sum()
    change = ahead.prior - behind.prior + (ahead.clones - behind.clones).sum()
    assert change == pytest.approx(2 * slope, rel=1e-5)


def test_missing_counts_and_forecasts_drop_out():
    with pm.Model() as model:
        rate = pm.Exponential("rate", 1)
        pm.Poisson("y", rate, observed=np.ma.masked_equal(COUNTS, 3))
        pm.Poisson("next_year", rate * pm.Gamma("shock", 2, 2))
    density = ClonedDensity(model, ["rate"])
    assert density.n_latent == 0
    found = density(np.log([2.0]), np.empty((1, 0))).clones
    assert found == pytest.approx(stats.poisson(2.0).logpmf(COUNTS[COUNTS != 3]).sum(), abs=1e-8)


def test_data_are_copied_and_one_impossible_clone_spares_the_rest():
    with pm.Model() as model:
        mu, scale = pm.Normal("mu"), pm.Normal("scale", 1, 0.1)
        pm.Normal("y", mu, scale, observed=pm.Data("data", Y))
    density = ClonedDensity(model, ["mu"])
    latents = np.array([[1.0], [-1.0]])
    before = density(np.zeros(1), latents).clones
    assert np.isfinite(before[0]) and before[1] == -np.inf
    pm.set_data({"data": 2 * Y}, model=model)
    assert density(np.zeros(1), latents).clones[0] == before[0]
    assert "'scale' is not in params" in density.notes[0]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (
            zoo.correlated_effects,
            {"cov_corr[0, 1]": (-1, 1), "cov_stds[0]": (0, np.inf), "cov_stds[1]": (0, np.inf)},
        ),
        (zoo.no_latents_and_a_hyperprior, {"mu": (-np.inf, np.inf), "sigma": (0, np.inf)}),
        (zoo.autoregression_and_random_walk, {"rho": (-1, 1), "sigma": (0, np.inf)}),
        (
            zoo.vector_and_transformed_parameters,
            {f"beta[{i}]": (-np.inf, np.inf) for i in range(2)}
            | {f"weights[{i}]": (0, 1) for i in range(3)}
            | {"sigma": (0, np.inf)},
        ),
    ],
)
def test_names_and_ranges(kind, expected):
    reporting = Reporting(built(kind)[2])
    ranges = zip(reporting.lower, reporting.upper, strict=True)
    assert dict(zip(reporting.names, ranges, strict=True)) == expected


def test_a_lone_potential_and_one_with_data_are_the_likelihood():
    for data in (Y, None):
        with pm.Model() as model:
            mu = pm.Normal("mu")
            if data is None:
                pm.Normal("other", 0, 1, observed=0.0)
            y = pm.Data("y", Y) if data is None else data
            pm.Potential("fit", -((y - mu) ** 2))
        found = ClonedDensity(model, ["mu"])(np.zeros(1), np.empty((1, 0)))
        assert found.prior == pytest.approx(stats.norm.logpdf(0))
        assert found.shared_gradient[0] == pytest.approx(2 * Y.sum())


def _without_gradient(mu):
    import pytensor.tensor as pt
    from pytensor.graph import Op

    class BlackBox(Op):
        itypes, otypes = (pt.dscalar,), (pt.dscalar,)

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.asarray(inputs[0])

    return BlackBox()(mu)


REFUSALS = {
    "'state' is discrete. Param": (lambda mu: mu + pm.Geometric("state", 0.5, shape=6), {}),
    "'state' is discrete, and cannot": (
        lambda mu: mu + pm.Bernoulli("state", 0.5, shape=6).cumsum(),
        {},
    ),
    "engine must be": (lambda mu: mu, {"engine": "laplace"}),
    "Did you mean 'mu'": (lambda mu: mu, {"params": ["mu_"]}),
    "'y', which is data": (lambda mu: mu, {"params": ["y"]}),
    "at least one": (lambda mu: mu, {"params": []}),
    "'theta', which depends on 'z'": (
        lambda mu: pm.Deterministic("theta", mu + pm.Normal("z", shape=6)),
        {"params": ["mu", "theta"]},
    ),
    "'mu' enters both": (lambda mu: mu + pm.Normal("b", mu), {"params": ["b"]}),
    "Potential 'odd' involves only": (lambda mu: 0 * pm.Potential("odd", -(mu**2)) + mu, {}),
    "Potential 'odd' cannot be part": (
        lambda mu: mu + pm.Potential("odd", -pm.Normal("z")),
        {"potentials": {"odd": "prior"}},
    ),
    "potentials names 'odd'": (lambda mu: mu, {"potentials": {"odd": "prior"}}),
    "'u' is a pm.ICAR": (lambda mu: pm.ICAR("u", W=RING, sigma=pm.math.exp(mu)), {}),
    "of 'y' has none": (_without_gradient, {"engine": "replicate"}),
    "of 'y' is not finite": (lambda mu: mu * np.where(Y > 2, np.nan, Y), {}),
    "log-density of 'y'": (lambda mu: mu + pm.Normal.dist(), {}),
    '"limit" needs': (lambda mu: mu, {"clones": "limit"}),
    "do not fit in memory": (
        lambda mu: mu + pm.Normal("z", shape=6),
        {"clones": [1, 10**7], "engine": "replicate"},
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_cause(message):
    mean, options = REFUSALS[message]
    with pm.Model() as model:
        pm.Normal("y", mean(pm.Normal("mu")), 1, observed=Y)
    with pytest.raises(dcsae.InputError, match=message):
        dcsae.clone(model, **{"params": ["mu"], **options})


def test_refuses_what_has_no_data():
    with pm.Model() as model:
        pm.Normal("mu")
    with pytest.raises(dcsae.InputError, match="no likelihood"):
        dcsae.clone(model, ["mu"])
    with pytest.raises(dcsae.InputError, match=r"Expected a pymc\.Model"):
        dcsae.clone({}, ["mu"])
