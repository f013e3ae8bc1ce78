"""Likelihood ratio tests between built-in fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dcsae
from tests.shared import exact_csv, shared_csv


@pytest.fixture(scope="module")
def rao_yu():
    table = exact_csv("normal_40x5")

    def fit(formula="y ~ 1", time_effects="ar1", rows=slice(None), **options):
        columns = {"area": "area", "time": "time", "variance": "size"}
        model = dcsae.RaoYu(formula, table[rows], time_effects=time_effects, **columns)
        return model.fit("limit", **options)

    return fit


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({"fixed": {"rho": 0.0}}, {}, 1),
        ({"time_effects": "independent"}, {}, 1),
        ({"formula": "y ~ time"}, {"formula": "y ~ C(time)"}, 3),
        ({"fixed": {"sigma2_v": 0.3}}, {}, 1),
    ],
)
def test_interior_hypotheses(rao_yu, small, large, df):
    a, b = rao_yu(**small), rao_yu(**large)
    found, backwards = dcsae.compare(a, b), dcsae.compare(b, a)
    statistic = 2 * (b.log_likelihood - a.log_likelihood)
    assert (found.df, found.boundary, found.mc_error) == (df, (), 0)
    assert found.p_value == backwards.p_value == pytest.approx(stats.chi2(df).sf(statistic))
    assert found.aic_difference == pytest.approx(b.aic - a.aic) == -backwards.aic_difference
    assert found.bic_difference == pytest.approx(b.bic - a.bic)


def test_a_variance_at_zero_halves_the_p_value(rao_yu):
    found = dcsae.compare(rao_yu(fixed={"sigma2_v": 0}), rao_yu())
    assert found.boundary == ("sigma2_v",)
    assert found.p_value == pytest.approx(0.5 * stats.chi2(1).sf(found.statistic))
    dropped = dcsae.compare(rao_yu(time_effects="none"), rao_yu(time_effects="independent"))
    assert dropped.boundary == ("sigma2_e",)


def test_size_of_the_test_of_a_variance():
    """With equal sampling variances the statistic has a closed form, and an exact null law."""
    rng, n = np.random.default_rng(1), 2000
    for level in (0.05, 0.3):
        y = rng.normal(size=n)
        y *= np.sqrt(stats.chi2(n - 1).isf(level) / n) / y.std()
        model = dcsae.FayHerriot(
            "y ~ 1", pd.DataFrame({"a": range(n), "y": y}), area="a", variance=1
        )
        found = dcsae.compare(model.fit("limit", fixed={"sigma2_u": 0}), model.fit("limit"))
        assert found.statistic == pytest.approx(n * (y.var() - 1 - np.log(y.var())), rel=1e-5)
        assert found.p_value == pytest.approx(level, rel=0.07)
    model = model.with_response(0.9 * y)
    assert dcsae.compare(model.fit("limit", fixed={"sigma2_u": 0}), model.fit("limit")).p_value == 1


def test_two_variances_at_zero_use_their_correlation(rao_yu):
    both = rao_yu(time_effects="independent")
    neither = rao_yu(time_effects="independent", fixed={"sigma2_v": 0, "sigma2_e": 0})
    found = dcsae.compare(neither, both)
    draws = np.random.default_rng(1).multivariate_normal([0, 0], both.vcov.iloc[1:, 1:], 200_000)
    tails = stats.chi2([1, 2]).sf(found.statistic)
    expected = tails @ [0.5, (draws > 0).all(axis=1).mean()]
    assert found.p_value == pytest.approx(expected, rel=0.02, abs=0)


def test_one_variance_against_one_per_cluster_is_interior():
    milk, columns = shared_csv("data/milk.csv"), {"area": "area", "variance": "variance"}
    fits = [
        dcsae.FayHerriot("expenditure ~ 1", milk, clusters=clusters, **columns).fit("limit")
        for clusters in (None, "major_area")
    ]
    found = dcsae.compare(*fits)
    assert (found.df, found.boundary) == (3, ())
    assert found.p_value == pytest.approx(stats.chi2(3).sf(found.statistic))


def test_models_that_are_not_nested_get_no_test(rao_yu):
    for a, b in [
        (rao_yu(time_effects="random_walk"), rao_yu()),
        (rao_yu("y ~ area"), rao_yu("y ~ C(time)")),
    ]:
        found = dcsae.compare(a, b)
        assert np.isnan(found.p_value) and found.aic_difference == pytest.approx(b.aic - a.aic)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        ({"rows": slice(5, None)}, {}, "different data"),
        ({"formula": "I(2 * y) ~ 1"}, {}, "different data"),
        ({"method": "reml"}, {}, "one by REML"),
        ({"method": "reml"}, {"method": "reml", "formula": "y ~ time"}, "different covariates"),
    ],
)
def test_refusals(rao_yu, a, b, message):
    with pytest.raises(dcsae.InputError, match=message):
        dcsae.compare(rao_yu(**a), rao_yu(**b))


def test_a_random_slope_beside_a_random_level_is_on_an_edge():
    table, effects = exact_csv("normal_40x5"), [dcsae.effects.Area(), dcsae.effects.Area("time")]
    columns = {"area": "area", "time": "time", "variance": "size"}
    fits = [dcsae.Model("y ~ time", table, effects=effects[:k], **columns) for k in (1, 2)]
    found = dcsae.compare(*(model.fit("limit") for model in fits))
    assert found.boundary == ("sigma2_v[time]",)
    assert found.p_value == pytest.approx(0.5 * stats.chi2(1).sf(found.statistic))
