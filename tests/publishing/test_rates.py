import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dcsae
from tests.publishing import examples as ex


def test_the_default_columns_are_unchanged_and_per_only_rescales():
    fit = ex.count_fit()[1]
    plain, rates = fit.predict(), fit.predict(per=100_000)
    assert " ".join(plain) == "area time direct estimate mspe lower upper cv sampled"
    for name, power in {"direct": 1, "estimate": 1, "mspe": 2, "lower": 1, "upper": 1}.items():
        np.testing.assert_allclose(rates[name], plain[name] * 1e5**power)
    np.testing.assert_allclose(rates["cv"], plain["cv"])
    assert rates.attrs["per"] == 100_000


def test_exceedance_is_the_normal_tail():
    table, fit = ex.known_normal_fit()
    mean, covariance = ex.dense_law(table)
    expected = stats.norm.sf(10.5, mean, np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(fit.predict(threshold=10.5)["exceedance"], expected, atol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_exceedance_agrees_with_the_limits(family):
    table, fit = ex.count_fit(family)
    limits = fit.predict(per=1000, level=0.9)
    again = ex.count_model(table.assign(cut=limits["upper"]), family).with_result(fit.result)
    chance = again.predict(per=1000, threshold="cut")["exceedance"]
    np.testing.assert_allclose(chance, 0.05, atol=1e-4)


def test_exceedance_of_a_finite_population_counts_whole_people():
    y, n, people = np.array([[0, 2, 5, 3, 4, 1], [4, 9, 10, 10, 8, 20], [10, 20, 10, 15, 10, 20]])
    table = pd.DataFrame({"area": range(6), "y": y, "n": n, "people": people})
    model = dcsae.FayHerriot(
        "y ~ 1", table, area="area", family="binomial", trials="n", population="people"
    )
    fit = model.fit("limit", fixed={"Intercept": -1.0, "sigma2_u": 0.8}, seed=1)
    eta = np.linspace(-9, 7, 4001)[:, None]
    chance = 1 / (1 + np.exp(-eta))
    mass = stats.norm.pdf(eta, -1, np.sqrt(0.8)) * stats.binom.pmf(y, n, chance)
    tail = stats.binom.sf(np.floor(0.3 * people + 1e-9) - y, people - n, chance)
    expected = (mass * tail).sum(axis=0) / mass.sum(axis=0)
    np.testing.assert_allclose(fit.predict(threshold=0.3)["exceedance"], expected, atol=1e-4)


def test_reliability_follows_the_stated_cut_offs():
    fit = ex.count_fit()[1]
    assert fit.predict(reliability=True).attrs["cv_limits"] == (0.2, 0.3)
    limits = tuple(fit.predict()["cv"].quantile([0.3, 0.7]))
    table = fit.predict(reliability=limits)
    grades = pd.cut(table["cv"], [0, *limits, np.inf], labels=["reliable", "caution", "unreliable"])
    assert table["reliability"].tolist() == grades.tolist()
    assert grades.nunique() == 3


def test_nothing_from_an_unsound_fit_is_called_reliable():
    from dataclasses import replace

    fit = ex.known_normal_fit()[1]
    assert set(fit.predict(reliability=True)["reliability"]) == {"reliable"}
    unsound = fit.model.with_result(replace(fit.result, status="not_converged"))
    with pytest.warns(UserWarning, match="not fit to publish"):
        assert set(unsound.predict(reliability=True)["reliability"]) == {"unreliable"}
    with pytest.warns(UserWarning, match="not fit to publish"):
        unsound.aggregate(weights=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": 0}, "per must be"),
        ({"per": np.nan}, "per must be"),
        ({"threshold": 50}, "with per=1, a number from 0 to 1"),
        ({"threshold": "people"}, r"out of range in row \d+ \(area a000"),
        ({"threshold": "peple"}, "Did you mean 'people'"),
        ({"threshold": 0.1, "method": "bootstrap"}, "no probabilities"),
        ({"reliability": (20, 30)}, "fractions"),
        ({"reliability": (0.3, 0.2)}, "rising"),
        ({"reliability": "yes"}, "reliability must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(dcsae.InputError, match=message):
        ex.count_fit()[1].predict(**options)
