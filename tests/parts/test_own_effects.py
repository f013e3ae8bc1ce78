"""Named effects, and the gallery's field and walk: from a table to a saved fit."""

import inspect
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dcsae
from dcsae import InputError
from dcsae import effects as e
from tests.dense import differentiate
from tests.parts import dense
from tests.parts.cases import ExponentialField, SecondOrderWalk
from tests.shared import ROOT
from tests.table.tables import normal_table

NORMAL = {"area": "area", "time": "year", "variance": "v"}
FIELD = ExponentialField(coordinates=["east", "north"])


def model_of(*effects, table=None):
    table = normal_table() if table is None else table
    pairs = list(pairwise(table["area"].unique()))
    return dcsae.Model("y ~ x", table, effects=effects, neighbours=pairs, **NORMAL)


@pytest.mark.parametrize(
    ("effects", "names"),
    [
        ([e.Spline(name="curve"), e.BYM2()], "trend_curve sigma2_b_curve sigma2_b phi"),
        ([e.AR1(), e.Independent(name="new")], "sigma2_e rho sigma2_e_new"),
        ([e.Period(), e.Period(None, "ar1", name="2")], "sigma2_w sigma2_w_2 rho_w_2"),
        ([e.AR1("x", name="a"), e.Group(by="g", name="b")], "sigma2_e_a[x] rho_a[x] sigma2_b[g]"),
        ([e.Area(None, "between"), e.Area("x", name="slopes")], "between slopes[x]"),
    ],
)
def test_named_effects_fit_and_load(effects, names, tmp_path):
    fit = model_of(*effects).fit("limit", seed=1)
    assert fit.result.is_sound and " ".join(fit.summary().index[2:]) == names
    fit.save(tmp_path / "fit.nc")
    assert dcsae.load(tmp_path / "fit.nc").predict("plugin").equals(fit.predict("plugin"))


def test_a_name_changes_no_number_and_nesting_follows_it():
    plain, named = (model_of(e.AR1(name=name)).fit("limit", seed=1) for name in (None, "a"))
    assert (plain.summary().to_numpy() == named.summary().to_numpy()).all()
    larger = model_of(e.AR1(), e.Independent(name="new")).fit("limit")
    assert dcsae.compare(plain, larger).boundary == ("sigma2_e_new",)


def test_a_series_as_a_period_effect_is_the_one_that_its_word_names():
    by_word, by_part = (model_of(e.Period(process=p)).fit("limit") for p in ("ar1", e.AR1()))
    pd.testing.assert_frame_equal(by_word.summary(), by_part.summary())


def placed(areas=25, years=4, unit=1.0):
    """Simulated. The first area has no sample."""
    rng, table = np.random.default_rng(0), normal_table(areas, range(years))
    area = pd.factorize(table["area"])[0]
    east, north = rng.uniform(0, 10, (2, areas))[:, area]
    y = np.sin(east / 2) + np.cos(north / 3) + table["v"] ** 0.5 * rng.normal(size=len(area))
    y += 0.2 * table["year"] ** 2 * np.cos(table["year"] / 3) / years
    return table.assign(east=unit * east, north=unit * north, y=y.where(area > 0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model_of(e.Spline(), e.BYM2()), r"named 'sigma2_b'.*AR1\(name="),
        (lambda: model_of(e.AR1(name="a]")), "letters, digits"),
        (lambda: e.Period(process=e.AR1), "or a series such as"),
        (lambda: e.Period(process=e.BYM2()), "or a series such as"),
        (lambda: e.Period(process=e.AR1("x")), "term= and name= to Period"),
        (lambda: model_of(ExponentialField()), "coordinates="),
        (lambda: model_of(FIELD), "no column 'east'"),
        (lambda: model_of(FIELD, table=placed().eval("east = year")), "'east' differs"),
        (lambda: model_of(FIELD, table=placed().eval("east = y * 0")), "'east' is missing"),
        (lambda: model_of(FIELD, table=placed(501, 1)), "at most 500 areas"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


def field_covariance(table, values):
    distance = np.hypot(*(dense.lags(table[name].to_numpy()) for name in ("east", "north")))
    return values[0] * np.exp(-distance / values[1])


def walk_covariance(table, values):
    return dense.second_order_walk(values, table["year"].to_numpy(), None)


OWN = {
    "field": (FIELD, field_covariance, [1.0, 5.0], placed()),
    "walk": (e.Period(process=SecondOrderWalk()), walk_covariance, [0.1], placed(4, 30)),
}


@pytest.mark.parametrize("name", OWN)
def test_fit_and_forecast_match_dense_algebra(name):
    effect, covariance, start, table = OWN[name]
    last = table[table["year"] == table["year"].max()]
    later = [last.assign(year=last["year"] + k, y=np.nan) for k in (1, 2)]
    rows = pd.concat([table, pd.concat(later).sort_index(kind="stable")])
    seen, y = rows["y"].notna().to_numpy(), rows["y"].dropna().to_numpy()

    def law(point):
        prior = covariance(rows, point[2:])
        total = prior[seen][:, seen] + np.diag(rows["v"][seen])
        return point[0] + point[1] * rows["x"].to_numpy(), prior, total

    def height(point):
        mean, _, total = law(point)
        return stats.multivariate_normal.logpdf(
            y, mean[seen], stats.Covariance.from_cholesky(np.linalg.cholesky(total))
        )

    bounds = [(None, None)] * 2 + [(1e-4, None)] * len(start)
    best = optimize.minimize(lambda at: -height(at), [0, 0, *start], bounds=bounds, tol=1e-12)
    curvature = differentiate(lambda at: differentiate(height, at, 1e-3), best.x, 1e-3)
    errors = np.sqrt(np.diag(np.linalg.inv(-curvature)))
    fit = model_of(effect, table=table).fit("limit", seed=1)
    assert fit.status == "converged" and fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose((fit.summary().estimate - best.x) / errors, 0.0, atol=2e-3)
    assert_allclose(fit.summary().se, errors, rtol=0.01)

    mean, prior, total = law(fit.result.estimate)
    weights = np.linalg.solve(total, prior[seen]).T
    with pytest.warns(UserWarning, match="last value|shar"):
        found = pd.concat([fit.predict("plugin"), fit.forecast(2, method="plugin")])
    assert_allclose(found.estimate, mean + weights @ (y - mean[seen]), atol=1e-5)
    assert_allclose(found.mspe, np.diag(prior - weights @ prior[seen]), rtol=1e-4, atol=1e-7)


def test_a_long_smooth_series_keeps_its_small_steps():
    """The last variance is nine million times a step's, beside which nothing may be added."""
    table = placed(2, 300).assign(y=np.random.default_rng(0).normal(size=600))
    point, effect = np.array([0.0, 0.0, 0.5]), e.Period(process=SecondOrderWalk())
    root = np.linalg.cholesky(walk_covariance(table, point[2:]) + np.diag(table["v"]))
    expected = stats.multivariate_normal.logpdf(
        table["y"], cov=stats.Covariance.from_cholesky(root)
    )
    found = model_of(effect, table=table).structure.likelihood()(point)[0]
    assert found == pytest.approx(expected, abs=1e-3)


def test_areas_in_one_place_share_their_value():
    table = placed().eval("east = east // 4").eval("north = north // 4")
    table, point = table.assign(y=table["y"].fillna(0.0)), np.array([0.0, 0.0, 0.5, 2.0])

    def height(at):
        total = field_covariance(table, at[2:]) + np.diag(table["v"])
        return stats.multivariate_normal.logpdf(table["y"] - at[0] - at[1] * table["x"], cov=total)

    value, gradient = model_of(FIELD, table=table).structure.likelihood()(point)
    assert value == pytest.approx(height(point), abs=1e-4)
    assert_allclose(gradient, differentiate(height, point, 1e-5), atol=1e-3)


@pytest.mark.parametrize("method", ["hamilton", "analytic"])
def test_a_field_predicts_alike_in_any_unit_of_distance(method):
    fits = [model_of(FIELD, table=placed(years=1, unit=u)).fit("limit", seed=1) for u in (1, 1e4)]
    assert_allclose(*(fit.predict(method).mspe for fit in fits), rtol=1e-3)


@pytest.mark.parametrize("name", OWN)
def test_a_saved_fit_is_refused_once_the_class_has_changed(name, tmp_path, monkeypatch):
    effect, _, _, table = OWN[name]
    fit = model_of(effect, table=table).fit("limit", seed=1)
    fit.save(tmp_path / "fit.nc")
    assert dcsae.load(tmp_path / "fit.nc").predict("plugin").equals(fit.predict("plugin"))
    kind = dcsae.parts._KINDS[f"own {type(getattr(effect, 'process', effect)).__name__}"]
    before = kind.covariance
    monkeypatch.setattr(kind, "covariance", lambda *arguments: 2.0 * before(*arguments))
    with pytest.raises(InputError, match="class has changed"):
        dcsae.load(tmp_path / "fit.nc")


def test_counts_in_a_field_match_importance_sampling():
    rng, table = np.random.default_rng(0), placed(8, 1).assign(n=20.0)
    table["y"], point = rng.poisson(3.0, 8), np.array([-2.0, 0.3, 4.0])
    options = {"area": "area", "family": "poisson", "exposure": "n", "accept": "all"}
    likelihood = dcsae.Model("y ~ 1", table, effects=[FIELD], **options).structure.likelihood()
    standard = stats.norm.ppf(stats.qmc.Sobol(8, rng=rng).random(2**17))
    theta = point[0] + standard @ np.linalg.cholesky(field_covariance(table, point[1:])).T
    chances = stats.poisson.pmf(table["y"], 20.0 * np.exp(theta)).prod(axis=1)
    assert likelihood.near(point)(point)[0] == pytest.approx(np.log(chances.mean()), abs=5e-3)


@pytest.mark.parametrize("name", ["exponential_field", "second_order_walk"])
def test_a_gallery_file_is_short_and_the_manual_shows_its_class(name):
    source = (ROOT / "models" / f"{name}.py").read_text()
    definition = source[source.index("class ") : source.index("def model_of")].strip()
    assert len(source.splitlines()) < 60 and definition in (ROOT / "docs" / "parts.md").read_text()


def test_a_class_with_a_name_of_its_own_keeps_the_order_of_its_arguments():
    @dataclass(repr=False)
    class Scaled(dcsae.effects.Independent):
        scale: float = 1.0
        name: str = "own"
        last: int = 0

    @dataclass(repr=False)
    class Further(Scaled):
        more: int = 0

    assert Scaled("x", 2.0, "mine", 3) == Scaled(term="x", scale=2.0, name="mine", last=3)
    assert [*inspect.signature(Further).parameters] == ["term", "scale", "name", "last", "more"]
