import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit

import dcsae
from tests.publishing import examples as ex

FORWARD = {"log": np.log, "logit": logit, "arcsine": lambda p: np.arcsin(np.sqrt(p))}
BACK = {"log": np.exp, "logit": expit, "arcsine": lambda t: np.sin(np.clip(t, 0, np.pi / 2)) ** 2}


def proportions(years=4):
    table = ex.layout(years=years)
    rng = np.random.default_rng(1)
    level = table.groupby("area")["x"].transform("mean") + 0.5 * rng.normal(size=len(table))
    return table.assign(y=expit(level - 2.0), d=0.001 * table["d"])


def slope(name, y):
    return (FORWARD[name](y + 1e-7) - FORWARD[name](y - 1e-7)) / 2e-7


def build(kind, table, **options):
    if kind is dcsae.FayHerriot:
        return kind("y ~ x", table.query("year == 2001"), area="area", **options)
    return kind("y ~ 1", table, **ex.KEYS, **options)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(dcsae.RaoYu, "log"), (dcsae.FayHerriot, "arcsine"), (dcsae.Functional, "logit")],
)
def test_the_fit_is_that_of_the_transformed_table(kind, name, tmp_path):
    table = proportions(years=6)
    by_hand = table.assign(y=FORWARD[name](table["y"]), d=table["d"] * slope(name, table["y"]) ** 2)
    fit = build(kind, table, variance="d", transform=name).fit("limit", seed=1)
    plain = build(kind, by_hand, variance="d").fit("limit", seed=1)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    got, on_scale = fit.predict("plugin"), plain.predict("plugin")
    np.testing.assert_allclose(got["lower"], BACK[name](on_scale["lower"]), rtol=1e-3)
    for row, law in zip(got.head(3).itertuples(), on_scale.itertuples(), strict=False):
        mean = stats.norm(law.estimate, np.sqrt(law.mspe)).expect(BACK[name], lb=-12, ub=6)
        assert row.estimate == pytest.approx(mean, rel=1e-3)
    assert set(got["direct"]) <= set(table["y"])
    assert f"fitted on the {name} scale" in " ".join(fit.model.notes)
    with pytest.raises(dcsae.InputError, match="different data"):
        dcsae.compare(fit, build(kind, table, variance="d").fit("limit"))
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dcsae.load(tmp_path / "fit.nc").predict(), fit.predict())


@pytest.mark.parametrize("variance", [0.1, 1.0, 4.0])
def test_an_unsampled_area_gets_the_lognormal_moments(variance):
    table = pd.DataFrame({"area": range(4), "y": [1.0, 2.0, 3.0, np.nan]})
    model = dcsae.FayHerriot("y ~ 1", table, area="area", variance=0.1, transform="log")
    fit = model.fit("limit", fixed={"Intercept": 0.5, "sigma2_u": variance})
    row, law = fit.predict(threshold=3).iloc[3], stats.lognorm(np.sqrt(variance), scale=np.exp(0.5))
    assert (row["estimate"], row["mspe"]) == pytest.approx((law.mean(), law.var()), rel=1e-6)
    assert (row["lower"], row["upper"]) == pytest.approx(law.interval(0.95))
    assert row["exceedance"] == pytest.approx(law.sf(3), abs=1e-5)


def test_effective_sizes_give_the_variance_and_allow_zeros():
    table = pd.DataFrame({"area": range(4), "y": [0.0, 0.1, 1.0, 0.4], "n": [10, 25, 4, 8.5]})
    model = dcsae.FayHerriot("y ~ 1", table, area="area", effective_size="n", transform="arcsine")
    fit = model.fit("limit", fixed={"Intercept": 0.1, "sigma2_u": 0.05})
    weight = 0.05 / (0.05 + 1 / 40)
    law = stats.norm(0.1 * (1 - weight), np.sqrt(weight / 40))
    mean = integrate.quad(lambda t: np.sin(t) ** 2 * law.pdf(t), 0, np.pi / 2)[0]
    row = fit.predict().iloc[0]
    assert (row["direct"], row["lower"]) == (0, 0)
    assert row["estimate"] == pytest.approx(mean, rel=1e-3)
    assert (fit.compare_direct()["direct_se"] > 0).all()

    table = proportions().eval("d = y * (1 - y) / n")
    by_size = build(dcsae.RaoYu, table, effective_size="n", transform="logit")
    by_variance = build(dcsae.RaoYu, table, variance="d", transform="logit")
    np.testing.assert_allclose(by_size.structure.panel.size, by_variance.structure.panel.size)


@pytest.mark.parametrize(("size", "noted"), [(20, True), (2000, False)])
def test_noisy_direct_estimates_get_a_note(size, noted):
    table = proportions().eval(f"d = y * (1 - y) / {size}")
    for errors in ({"effective_size": size}, {"variance": "d"}):
        notes = build(dcsae.RaoYu, table, transform="logit", **errors).notes
        assert any("typical CV" in note for note in notes) == noted


def test_covariances_are_transformed_once(tmp_path):
    table = proportions().sort_values(["area", "year"], ignore_index=True)
    table.loc[[1, 4, 5, 6, 7], "y"] = np.nan
    seen = dict(list(table.dropna().groupby("area")["y"]))
    given = {a: 0.0005 * (np.eye(len(y)) + 1) for a, y in seen.items()}
    model = build(dcsae.RaoYu, table, covariance=given, transform="log")
    model.fit("limit", seed=1).save(tmp_path / "fit.nc")
    for panel in (model.structure.panel, dcsae.load(tmp_path / "fit.nc").model.structure.panel):
        matrices = [matrix for matrix in panel.covariance if matrix.size]
        for matrix, (area, y) in zip(matrices, seen.items(), strict=True):
            np.testing.assert_allclose(matrix, given[area] / np.outer(y, y))


@pytest.mark.parametrize("name", FORWARD)
@pytest.mark.parametrize("method", ["hamilton", "posterior", "plugin", "analytic", "bootstrap"])
def test_every_method_stays_in_order_and_in_range(name, method):
    table = proportions().query("year == 2001")
    table = table.assign(y=[np.nan, 1e-4, 0.9999, *table["y"][3:]])
    fit = build(dcsae.FayHerriot, table, variance="d", transform=name).fit("limit", seed=1)
    got = fit.predict(method, replicates=39, workers=1)
    assert (np.diff(got[["lower", "estimate", "upper"]], prepend=0.0) >= 0).all()
    assert got["upper"].max() <= (np.inf if name == "log" else 1)


@pytest.mark.parametrize("name", FORWARD)
def test_simulated_tables_refit_without_bias(name):
    truth = {"Intercept": 0.6, "x": 0.02, "sigma2_u": 0.01}
    if name != "arcsine":
        truth = {"Intercept": -2.5, "x": 0.2, "sigma2_u": 0.6}
    table = ex.layout(20_000, 1).assign(y=0.1, se=0.03 if name == "arcsine" else 0.07)
    model = build(dcsae.FayHerriot, table, se="se", transform=name)
    sample = model.simulate(truth, 1)
    again = build(dcsae.FayHerriot, sample, se="se", transform=name)
    np.testing.assert_allclose(again.structure.panel.size, model.structure.panel.size)
    error = again.fit("limit", fixed=truth).predict()["estimate"] - sample["truth"]
    assert abs(error.mean()) < 4 * error.sem()


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (0.0, {"transform": "log"}, r"edge of its range in row 2 \(area c\).*poisson"),
        (-1.0, {"transform": "log"}, "negative in row 2"),
        (1.0, {"transform": "logit"}, "edge of its range in row 2.*arcsine"),
        (35.0, {"transform": "logit"}, "above 1 in row 2.*percentages"),
        (0.0, {"transform": "arcsine"}, "effective_size="),
        (0.5, {"transform": "sqrt"}, "one of log, logit, arcsine"),
        (0.5, {"transform": "logit", "effective_size": 9}, "only one of"),
        (0.5, {"variance": None, "effective_size": 9}, "is for proportions"),
        (0.5, {"variance": None, "effective_size": "n", "transform": "logit"}, "size.*in row 1"),
        (1.0, {"variance": None, "family": "poisson", "transform": "log"}, "its own link"),
    ],
)
def test_bad_rows_and_options_are_refused(value, options, message):
    table = pd.DataFrame({"area": list("abc"), "y": [0.2, 0.3, value], "n": [5, 0, 5]})
    with pytest.raises(dcsae.InputError, match=message):
        dcsae.FayHerriot("y ~ 1", table, area="area", **({"variance": 0.01} | options))
