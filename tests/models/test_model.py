"""What a model gets from its parts alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dcsae
from dcsae import InputError
from dcsae.effects import AR1, Area, Exponential, Independent, Markov, Parameter, Spline
from tests.dense import differentiate
from tests.parts.cases import AR2
from tests.shared import ROOT
from tests.table.tables import count_table, normal_table

PANEL = {"area": "area", "time": "year"}
NORMAL = {**PANEL, "variance": "v"}


def overdispersed(dispersion, seed=1):
    rng = np.random.default_rng(seed)
    area, year = np.divmod(np.arange(40 * 5), 5)
    x, people = rng.normal(size=200), rng.integers(200, 3000, 200)
    mean = people * np.exp(-5 + 0.3 * x + rng.normal(0, 0.6, 40)[area])
    # Without any dispersion, rounding the mean leaves less than even Poisson variation.
    y = (
        rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, 200))
        if dispersion
        else mean.round()
    )
    return pd.DataFrame({"area": area, "year": year, "x": x, "people": people, "y": y})


def intercepts(table, family="negative_binomial"):
    options = {"family": family, "exposure": "people", "time_effects": "none"}
    return dcsae.RaoYu("y ~ x", table, **options, **PANEL)


def test_a_negative_binomial_random_intercept_matches_quadrature():
    table, grid = overdispersed(0.3), np.linspace(-7, 7, 281)

    def log_likelihood(values):
        level, slope, variance, dispersion = values
        mean = (table.people * np.exp(level + slope * table.x)).to_numpy()[:, None]
        chance = 1 / (1 + dispersion * mean * np.exp(np.sqrt(variance) * grid))
        rows = stats.nbinom.logpmf(table.y.to_numpy()[:, None], 1 / dispersion, chance)
        by_area = rows.reshape(40, 5, -1).sum(axis=1)
        return special.logsumexp(by_area, b=0.05 * stats.norm.pdf(grid), axis=1).sum()

    bounds = [(-6, -4), (0, 1), (0.05, 2), (0.05, 2)]
    best = optimize.minimize(lambda v: -log_likelihood(v), [-5, 0.3, 0.4, 0.3], bounds=bounds)
    hessian = differentiate(lambda v: differentiate(log_likelihood, v, 1e-4), best.x, 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    fit = intercepts(table).fit(seed=1)
    summary = fit.summary()
    assert (fit.status, summary.index[-1]) == ("converged", "dispersion")
    assert_allclose((summary.estimate - best.x) / errors, 0, atol=0.02)
    assert_allclose(summary.se, errors, rtol=0.02)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    test = dcsae.compare(intercepts(table, "poisson").fit("limit"), fit)
    assert (test.df, test.boundary) == (1, ("dispersion",)) and test.p_value < 1e-6


@pytest.mark.parametrize("clones", ["auto", "limit"])
def test_a_dispersion_of_0_is_a_boundary_and_gives_the_poisson_fit(clones):
    table = overdispersed(0)
    fit, poisson = intercepts(table).fit(clones, seed=1), intercepts(table, "poisson").fit("limit")
    row = fit.summary().loc["dispersion"]
    assert (fit.status, row.status, row.estimate, row.lower) == ("boundary", "boundary", 0, 0)
    assert 0 < row.upper < 0.05
    assert fit.log_likelihood == pytest.approx(poisson.log_likelihood, abs=1e-4)
    assert_allclose(fit.predict("plugin").estimate, poisson.predict("plugin").estimate, rtol=1e-3)


def test_a_preset_is_the_model_of_its_parts():
    options = {"family": "binomial", "trials": "n", **PANEL}
    table, terms = count_table(), ["Intercept", "x"]
    curves = {"constant": terms, "process": {"x": None}, "area_effect": True, "centre": False}
    fits = [
        model.fit("limit", seed=1)
        for model in (
            dcsae.RaoYu("cases ~ x", table, **options),
            dcsae.Model("cases ~ x", table, effects=[Area(), AR1()], **options),
            dcsae.Functional("cases ~ x", table, **curves, **options),
        )
    ]
    for fit in fits[1:]:
        assert fit.log_likelihood == fits[0].log_likelihood
        pd.testing.assert_frame_equal(fit.predict(), fits[0].predict())


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_count_curves_give_everything_that_is_published(family, tmp_path):
    table = count_table(8, range(8))
    table["cases"] = (table.cases * (1 + 0.6 * np.sin(table.year))).round().clip(upper=table.n)
    size = {"trials" if family == "binomial" else "exposure": "n"}
    options = {"family": family, "constant": "x", "process": {"x": None}, **size, **PANEL}
    fit = dcsae.Functional("cases ~ x", table, **options).fit("limit", seed=1)
    assert fit.status in ("converged", "boundary")
    level = fit.curves("Intercept").estimate
    assert np.corrcoef(level, np.log1p(0.6 * np.sin(range(8))))[0, 1] > 0.9
    rates = fit.predict()
    assert ((rates.lower > 0) & (rates.lower < rates.upper)).all()
    total = fit.aggregate(weights="n", statistic="total", draws=200)
    assert_allclose(total.estimate, total.direct, rtol=0.15)
    assert 0.7 < fit.scaled_residuals().scaled.std() < 1.3
    fit.save(tmp_path / "fit.nc")
    assert dcsae.load(tmp_path / "fit.nc").predict("plugin").equals(fit.predict("plugin"))
    with pytest.raises(InputError, match="for Normal data"):
        fit.mse_terms()


def test_a_users_effect_fits_predicts_simulates_and_reports(tmp_path):
    assert len((ROOT / "models" / "ar2.py").read_text().splitlines()) < 60
    truth = {"Intercept": 1, "x": 0.5, "sigma2_c": 1.0, "pacf1": 0.4, "pacf2": -0.6}
    parts = {"effects": [AR2(), Spline(knots=1, penalty_order=1)], **NORMAL}
    design = dcsae.Model("y ~ x", normal_table(30, range(8)), **parts)
    model = dcsae.Model("y ~ x", design.simulate(truth | {"sigma2_b": 1}, seed=1), **parts)
    fit = model.fit(seed=1)
    found = fit.summary().loc[list(truth)]
    assert fit.status == "converged"
    assert (abs(found.estimate - pd.Series(truth)) < 3.5 * found.se).all()
    rates, simulated = fit.predict(), model.structure.panel.column("truth")
    assert 0.9 < ((rates.lower < simulated) & (simulated < rates.upper)).mean() < 0.99
    fit.report(tmp_path / "report.html", rates)
    page = (tmp_path / "report.html").read_text()
    for words in (AR2.description, "Link to the last period", "Coefficient curves", "AR2("):
        assert words in page


def fading(half_life):
    @dataclass
    class Fading(Markov):
        speed: float = 1.0

        def parameters(self, guess):
            return [Parameter("sigma2_f", "variance", guess.variance, guess.variance)]

        def variance(self, values, time, math):
            return values[0] * np.ones(len(time))

        def carry(self, values, first, second, math):
            return 0.5 ** (self.speed * (second - first) / half_life)

    return Fading


def test_a_users_part_is_saved_by_name_and_checked_when_loaded(tmp_path, monkeypatch):
    table, path = normal_table(), tmp_path / "fit.nc"
    fit = dcsae.Model("y ~ x", table, effects=[fading(2)(speed=2)], **NORMAL).fit("limit", seed=1)
    same = dcsae.Model("y ~ x", table, effects=[AR1()], **NORMAL).fit("limit", fixed={"rho": 0.5})
    assert fit.log_likelihood == pytest.approx(same.log_likelihood, abs=1e-8)
    fit.save(path)
    assert dcsae.load(path).predict().equals(fit.predict())
    fading(3)
    with pytest.raises(InputError, match="class has changed"):
        dcsae.load(path)
    monkeypatch.delitem(dcsae.parts._KINDS, "own Fading")
    with pytest.raises(InputError, match=r"Fading class.*Define or import"):
        dcsae.load(path)


def test_nesting_is_read_from_the_parts():
    def fit(*effects):
        return dcsae.Model("y ~ x", normal_table(), effects=effects, **NORMAL).fit("limit")

    large = fit(Area(), AR1())
    assert dcsae.compare(fit(Area(), Independent()), large).p_value < 1
    assert np.isnan(dcsae.compare(fit(Area(), dcsae.effects.RandomWalk()), large).p_value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effects": [AR1]}, "must list effects"),
        ({"effects": "ar1"}, "must list effects"),
        ({"effects": [AR1(), Exponential()]}, "Two parameters would be named 'sigma2_e', 'rho'"),
        ({"effects": [Area("z")]}, "term='z', but the coefficients are 'Intercept', 'x'"),
        (
            {"effects": [AR1()], "time": None, "table": normal_table(9, [1])},
            "needs the model's time",
        ),
        ({"effects": [AR1()], "table": normal_table(9, [0, 1.01, 900])}, "the effect Exponential"),
        ({"effects": [], "family": dcsae.families.Poisson}, "family must be one of"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        dcsae.Model("y ~ x", **{"table": normal_table(), **NORMAL, **changes})


def test_a_preset_refuses_a_keyword_that_it_does_not_take():
    with pytest.raises(TypeError, match="'time'"):
        dcsae.FayHerriot("y ~ x", normal_table(), **NORMAL)
