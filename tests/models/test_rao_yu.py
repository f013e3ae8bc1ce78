import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import dcsae
from dcsae import InputError
from dcsae.datasets import HEALTH_PANEL_TRUTH, health_panel
from tests.dense import Dense, ragged_table
from tests.table.tables import count_table, normal_table


def normal(table=None, formula="y ~ x", **options):
    table = normal_table(25) if table is None else table
    return dcsae.RaoYu(formula, table, area="area", time="year", variance="v", **options)


def binomial(table, formula="cases ~ x", **options):
    return dcsae.RaoYu(
        formula, table, area="area", time="year", family="binomial", trials="n", **options
    )


@given(seed=st.integers(0, 999), kind=st.sampled_from(["ar1", "random_walk", "independent"]))
def test_no_other_optimiser_finds_a_higher_likelihood(seed, kind):
    dense = Dense(ragged_table(seed, areas=8, periods=4), kind)
    fit, likelihood = dense.model.fit("limit"), dense.model.structure.likelihood("ml", ())
    assert fit.status in ("converged", "boundary")
    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(fit.result.point))
    for rho in (-0.9, 0.0, 0.9):
        start = dense.point([1, 1, 0.5, 0.5, rho])
        bounds = [(None, None), (None, None), (0, None), (0, None), (-1, 1)][: len(start)]
        other = optimize.minimize(
            lambda at: tuple(-part for part in likelihood(at)), start, jac=True, bounds=bounds
        )
        assert -other.fun < fit.log_likelihood + 1e-3


def test_priors_and_seeds_do_not_change_the_answer():
    model = normal()
    priors = {"x": stats.norm(3, 0.3), "sigma2_v": stats.invgamma(5, scale=1)}
    plain, pulled = model.fit(seed=1), model.fit(seed=2, priors=priors)
    assert plain.status == pulled.status == "converged"
    first, second = plain.summary(), pulled.summary()
    assert (abs(first.estimate - second.estimate) < 0.03 * first.se).all()
    np.testing.assert_allclose(first.se, second.se, rtol=0.03)
    shift = pulled.result.rungs[0].mean - plain.result.rungs[0].mean
    assert shift[1] > first.se["x"] / 2, "with one clone, the prior should show"


def test_a_prior_that_excludes_the_estimate_is_refused():
    with pytest.raises(InputError, match=r"no weight.*x"):
        normal().fit(seed=1, priors={"x": stats.uniform(5, 1)})


def test_one_clone_is_not_called_converged():
    fit = normal().fit([1], seed=1)
    assert (fit.status, fit.clones) == ("not_converged", 1)
    with pytest.warns(UserWarning, match="not fit to publish"):
        fit.predict()


@pytest.mark.parametrize("fixed", [{"rho": 0.4}, {"sigma2_e": 0.5}, {"x": 0.0, "sigma2_v": 1.0}])
def test_fixed_parameters_give_the_constrained_maximum(fixed):
    dense = Dense(ragged_table(1, areas=20))
    fit = dense.model.fit("limit", fixed=fixed)
    summary = fit.summary()
    free = summary.index.difference(list(fixed))

    def log_likelihood(values):
        point = summary.estimate.copy()
        point[free] = values
        point["sigma2_e"] /= 1 - point["rho"] ** 2
        return dense.log_likelihood(point.to_numpy())

    at, step = summary.estimate[free].to_numpy(), 1e-3 * np.diag(summary.se[free])
    assert summary.estimate[list(fixed)].to_dict() == pytest.approx(fixed)
    assert set(summary.status[list(fixed)]) == {"fixed"}
    assert fit.aic == pytest.approx(2 * len(free) - 2 * log_likelihood(at))
    assert fit.bic == pytest.approx(len(free) * np.log(dense.seen.sum()) - 2 * log_likelihood(at))
    slopes = [log_likelihood(at + h) - log_likelihood(at - h) for h in step]
    assert np.abs(slopes).max() < 1e-6
    curvature = [
        [
            sum(i * j * log_likelihood(at + i * g + j * h) for i in (1, -1) for j in (1, -1))
            for g in step
        ]
        for h in step
    ]
    np.testing.assert_allclose(np.diag(np.linalg.inv(curvature)) * -4e-6, 1, rtol=1e-3)


def test_profile_limits_are_where_the_test_rejects():
    model = normal(normal_table(8))
    fit = model.fit("limit")
    for name in ("sigma2_v", "sigma2_e", "x"):
        limit = fit._profile_likelihood.interval(name, 0.9)[1]
        restricted = model.fit("limit", fixed={name: limit})
        deviance = 2 * (fit.log_likelihood - restricted.log_likelihood)
        assert deviance == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.02)


def test_without_time_variation_rho_has_no_meaning():
    table = normal_table(25)
    table["y"] = table.groupby("area").y.transform("mean")
    fit = normal(table, "y ~ 1").fit(seed=1)
    summary = fit.summary()
    assert summary.status.tolist() == ["converged", "converged", "boundary", "boundary"]
    assert np.isnan(summary.estimate["rho"]) and summary.estimate["sigma2_e"] == 0
    assert "rho has no meaning" in " ".join(fit.warnings)
    simpler = normal(table, "y ~ 1", time_effects="none").fit("limit").summary()
    np.testing.assert_allclose(summary.se[:2], simpler.se, rtol=0.02)


def test_an_alternating_series_puts_rho_on_its_edge():
    table, rng = normal_table(25), np.random.default_rng(0)
    swing, level = np.repeat(rng.normal(size=(2, 25)), 5, axis=1)
    fit = normal(table.assign(y=level + swing * (-1.0) ** table.year), "y ~ 1").fit(seed=1)
    assert fit.status == "boundary"
    assert fit.summary().estimate[["rho", "sigma2_e"]].tolist() == [-1, 0]
    predicted = fit.predict()
    assert np.corrcoef(predicted.estimate, predicted.direct)[0, 1] > 0.99


def test_a_level_of_zero_counts_is_named_and_the_rest_stand():
    table = count_table(18)
    table.loc[table.g == "west", "cases"] = 0
    fit = binomial(table, "cases ~ x + g").fit(seed=1)
    summary = fit.summary()
    assert fit.status == "not_estimable"
    assert summary.index[summary.status == "not_estimable"].tolist() == ["g[west]"]
    rest = binomial(table[table.g != "west"], "cases ~ x + g").fit("limit").summary()
    np.testing.assert_allclose(summary.loc[rest.index, "se"], rest.se, rtol=0.02)
    with pytest.warns(UserWarning, match="not_estimable"):
        assert (fit.predict().estimate > 0).all()


@pytest.mark.parametrize(
    ("periods", "options", "fixed", "allowed"),
    [
        (2, {}, {}, False),
        (2, {}, {"rho": 0.3}, True),
        (1, {}, {"rho": 0.3}, False),
        (1, {}, {"sigma2_e": 0}, True),
        (1, {"time_effects": "random_walk"}, {}, False),
        (2, {"time_effects": "random_walk"}, {}, True),
        (2, {"time_effects": "independent"}, {}, True),
    ],
)
def test_too_few_periods(periods, options, fixed, allowed):
    model = normal(normal_table(30, range(periods)), **options)
    if allowed:
        assert model.fit("limit", fixed=fixed).status in ("converged", "boundary")
    else:
        with pytest.raises(InputError, match=r"sigma2_v, sigma2_e.* periods"):
            model.fit(fixed=fixed)


def test_single_trials_cannot_show_their_own_variance():
    table = count_table().assign(n=1, cases=lambda t: t.cases % 2)
    with pytest.raises(InputError, match="one trial, so sigma2_e"):
        binomial(table, time_effects="independent").fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clones": [10, 1]}, "rising"),
        ({"clones": "many"}, "auto"),
        ({"engine": "jags"}, "collapse"),
        ({"method": "ols"}, "reml"),
        ({"fixed": {"rho": 1}}, r"\(-1, 1\)"),
        ({"fixed": {"sigma": 1}}, "sigma2_v"),
        ({"priors": {"x": 3}}, "SciPy"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        normal().fit(**options)


def test_the_health_panel_recovers_its_truth():
    table = health_panel()
    assert (table.area.nunique(), table.year.nunique()) == (56, 10)
    model = dcsae.RaoYu(
        "cases ~ 1", table, area="area", time="year", family="binomial", trials="children"
    )
    fit = model.fit("limit", seed=1)
    summary, predicted = fit.summary(0.999), fit.predict()
    assert pd.Series(HEALTH_PANEL_TRUTH).between(summary.lower, summary.upper).all()
    assert 0.91 < table.truth.between(predicted.lower, predicted.upper).mean() < 0.99
