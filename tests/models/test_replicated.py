"""The PyMC forms of the built-in models, held against the collapse engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dcsae
from dcsae.assembly.pymc_form import variables_of
from dcsae.cloning.mixing import mixing
from dcsae.cloning.replicated import _prior_with
from dcsae.graph.conditional import STANDARD_NORMAL, Joint, log_ratio
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames
from dcsae.graph.reporting import Reporting
from dcsae.graph.sparsity import find_sparsity
from dcsae.likelihood.base import Parameter
from dcsae.likelihood.priors import default_prior
from tests.reference_cases import SIZE_ARGUMENT, case

TRUTH = {"Intercept": 0.5, "x": 0.4, "sigma2_v": 0.6, "sigma2_e": 0.5, "rho": 0.3}


def panel(family, areas, periods, size, **options):
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([range(areas), range(periods)], names=["area", "time"])
    table = index.to_frame(index=False).assign(x=rng.normal(size=len(index)), y=1.0, size=size)
    columns = {"area": "area", "time": "time", "family": family, SIZE_ARGUMENT[family]: "size"}
    table = dcsae.RaoYu("y ~ x", table, **columns).simulate(TRUTH, seed=1)
    return table, {**columns, **options}


def ragged(family, **options):
    """A gap, a forecast, an unsampled area, and no response at all in the first period."""
    table, columns = panel(family, 4, 6, 0.5 if family == "normal" else 30, **options)
    table = table.drop(index=8).assign(y=lambda t: t.y.mask(t.time.isin([0, 5]) | (t.area == 3)))
    if options.get("fractional_counts"):
        table["y"] *= 0.93
    if "covariance" in options:
        sizes = table.dropna().groupby("area").size()
        columns |= {"variance": None, "covariance": {a: np.eye(n) + 0.3 for a, n in sizes.items()}}
    return dcsae.RaoYu("y ~ x", table, **columns)


FORMS = {
    "ar1 with covariances": (lambda: ragged("normal", covariance=True), {}),
    "random walk": (lambda: ragged("normal", time_effects="random_walk"), {"x": 0.2}),
    "binomial": (lambda: ragged("binomial", time_effects="independent"), {"sigma2_v": 0.3}),
    "poisson": (lambda: ragged("poisson", time_effects="none"), {}),
    "no series": (lambda: ragged("poisson", fractional_counts=True), {"sigma2_e": 0.0}),
    "effective": (lambda: ragged("binomial", time_effects="none", fractional_counts=True), {}),
    "clusters": (
        lambda: dcsae.FayHerriot(
            "y ~ x", panel("normal", 6, 3, 0.5)[0].assign(area=range(18)),
            area="area", variance="size", clusters="time",
        ),
        {"sigma2_u[1]": 0.7},
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_to_pymc_has_the_same_likelihood_and_prior(form):
    import pytensor

    build, fixed = FORMS[form]
    model = build()
    likelihood = model.structure.likelihood("ml", fixed)
    free = [p for p in likelihood.parameters if p.name not in fixed]
    free = [p for p in free if p.name != "rho" or "sigma2_e" not in fixed]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        density = ClonedDensity(
            model.to_pymc(fixed),
            [*dict.fromkeys(variable for variable, _ in variables_of(free).values())],
        )
    shared, centre = density.shared_start + 0.2, np.full(density.n_latent, 0.1)
    values = dict(zip((p.name for p in free), Reporting(density)(shared), strict=True))

    frames = Frames(density, find_sparsity(density), centre, 10 * centre, True)
    count = 4 if model.structure.panel.family.is_normal else 400
    found = log_ratio(STANDARD_NORMAL, Joint(frames, shared), np.random.default_rng(1), count)
    point = model.structure.point_from(values | fixed)
    expected = likelihood.near(point)(point)[0]
    assert abs(found.value - expected) < 4 * found.error + 1e-6 < 0.1

    laws = {"normal": stats.norm, "exponential": stats.expon, "uniform": stats.uniform}
    prior = 0.0
    for parameter, value in zip(free, values.values(), strict=True):
        law = default_prior(parameter)
        slope = {"normal": 1.0, "exponential": value, "uniform": (1 - value**2) / 2}[law.family]
        prior += laws[law.family].logpdf(value, law.location, law.scale) + np.log(slope)
    assert density.log_prior(shared[None]).item() == pytest.approx(prior, abs=1e-6)


def test_exact_observations_are_refused():
    table = pd.DataFrame({"area": list("abcd"), "y": [1, 3, 2, 5], "d": [1, 0, 1, 1]})
    model = dcsae.FayHerriot("y ~ 1", table, area="area", variance="d", zero_variance="exact")
    with pytest.raises(dcsae.InputError, match="Area b has a sampling variance of 0"):
        model.fit(engine="replicate")


def assert_engines_agree(model, clones, **options):
    """Means and spreads of the draws differ by under four Monte Carlo standard errors."""
    fits = [model.fit([clones], engine=e, seed=1, **options) for e in ("collapse", "replicate")]
    rungs = [fit.result.rungs[0] for fit in fits]
    free = np.diag(rungs[0].covariance) > 0
    assert (fits[0].summary().status == "fixed").equals(fits[1].summary().status == "fixed")
    squares = [(r.draws - r.mean)[..., free] ** 2 for r in rungs]
    variances = [np.diag(r.covariance)[free] for r in rungs]
    sizes = [mixing(r.draws)[1][free] for r in rungs]
    mean_error = np.sqrt(sum(v / n for v, n in zip(variances, sizes, strict=True)))
    spread_error = np.sqrt(sum(s.var((0, 1)) / mixing(s)[1] for s in squares))
    assert (mean_error < 0.1 * np.sqrt(variances[0])).all()
    assert (abs(rungs[0].mean - rungs[1].mean)[free] < 4 * mean_error).all()
    assert (abs(variances[0] - variances[1]) < 4 * spread_error).all()


@pytest.mark.slow
@pytest.mark.parametrize(("family", "size"), [("normal", 0.3), ("binomial", 12), ("poisson", 4)])
def test_engines_agree_at_the_same_number_of_clones(family, size):
    table, columns = panel(family, 12, 5, size)
    assert_engines_agree(dcsae.RaoYu("y ~ x", table, **columns), 4)


@pytest.mark.slow
def test_reml_by_flat_coefficients_matches_sae():
    milk, prior = case("milk_fh"), {"sigma2_u": stats.invgamma(2, scale=0.05)}
    fit = milk.model.fit(engine="replicate", method="reml", priors=prior, seed=1)
    table, limit = fit.summary(), milk.model.fit("limit", method="reml")
    published = pd.Series(milk.record["answers"]["REML"]["estimates"])
    assert (fit.status, fit.engine) == ("converged", "replicate")
    assert (abs(table.estimate - published) / table.se < 0.1).all()
    np.testing.assert_allclose(table.se, limit.summary().se, rtol=0.1)
    np.testing.assert_allclose(fit.predict().estimate, limit.predict().estimate, rtol=0.01)


def test_other_priors_reach_pymcs_scales():
    laws = {"b": stats.t(3), "s": stats.invgamma(2), "r": stats.beta(2, 3, -1, 2)}
    kinds = {"b": "coefficient", "s": "variance", "r": "correlation"}
    prior = _prior_with([Parameter(name, kind, 0.5) for name, kind in kinds.items()], laws)

    def expected(x):
        values = x[0], np.exp(x[1]), np.tanh(x[2] / 2)
        heights = [law.logpdf(value) for law, value in zip(laws.values(), values, strict=True)]
        return sum(heights) + x[1] + np.log(1 - values[2] ** 2)

    a, b = np.random.default_rng(1).normal(size=(2, 3))
    assert prior(a)[0] - prior(b)[0] == pytest.approx(expected(a) - expected(b))
    slopes = [(expected(a + h) - expected(a - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(prior(a)[1], slopes, rtol=1e-5)
