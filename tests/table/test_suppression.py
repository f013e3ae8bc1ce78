import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import dcsae
from dcsae import InputError
from tests.shared import exact_csv, exact_json, shared_path

POISSON = {"area": "area", "family": "poisson", "exposure": "n"}


def counts(seed=0, areas=40, mean=6.0):
    rng = np.random.default_rng(seed)
    n = np.rint(np.exp(rng.normal(4.0, 0.6, areas)))
    y = rng.poisson(n * mean / 55 * np.exp(rng.normal(0.0, 0.4, areas))).clip(max=n)
    return pd.DataFrame({"area": range(areas), "n": n, "y": y.astype(int)})


def hide(table, mark="<5", low=0, high=4):
    return table.assign(y=table["y"].astype(object).mask(table["y"].between(low, high), mark))


def exact_model():
    table = exact_csv("poisson_suppressed").rename(columns={"size": "n"})
    return dcsae.RaoYu("y ~ 1", table, time="time", suppressed="<10", **POISSON)


def assert_exact(fit, estimate, se, log_likelihood, within=0.02):
    summary = fit.summary()
    assert fit.status == "converged"
    assert_allclose((summary["estimate"] - estimate) / se, 0.0, atol=within)
    assert_allclose(summary["se"], se, rtol=2.5 * within)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.05)


@pytest.mark.parametrize("clones", ["limit", "auto"])
def test_the_exact_panel(clones):
    answer = exact_json("suppressed")["poisson_suppressed"]
    estimate, se = (pd.Series(answer[name]) for name in ("estimate", "se"))
    assert_exact(exact_model().fit(clones, seed=1), estimate, se, answer["log_likelihood"])


@pytest.mark.parametrize("clones", ["limit", "auto"])
def test_the_breast_cancer_counties(clones):
    table = dcsae.read_table(shared_path("agency/wonder_breast_cancer.txt"))
    options = {"area": "County Code", "family": "poisson", "exposure": "Population"}
    model = dcsae.FayHerriot("Deaths ~ 1", table, suppressed={"Suppressed": (0, 9)}, **options)
    se = np.array([0.00437, 0.001446])
    assert_exact(model.fit(clones, seed=1), [-8.16077, 0.041159], se, -13334.466)


@pytest.mark.slow
def test_the_engines_agree():
    model = dcsae.FayHerriot("y ~ 1", hide(counts()), suppressed="<5", **POISSON)
    exact, copied = model.fit("limit").summary(), model.fit(engine="replicate", seed=1).summary()
    assert_allclose((copied["estimate"] - exact["estimate"]) / exact["se"], 0.0, atol=0.15)


@pytest.mark.parametrize("finite", [False, True])
def test_predictions_of_suppressed_rows_match_quadrature(finite):
    table = hide(counts(), "*", 1, 4).assign(people=lambda table: 2 * table["n"])
    options = {"family": "binomial", "trials": "n", "population": "people"}
    model = dcsae.FayHerriot("y ~ 1", table, area="area", suppressed={"*": (1, 4)}, **options)
    fit = model.fit("limit", fixed={"Intercept": -2.0, "sigma2_u": 0.3}, seed=1)
    found = fit.predict(finite_population=finite, threshold=0.0701)
    found, n = found[found["suppressed"]], table["n"][table["y"] == "*"].to_numpy()

    grid = np.linspace(-7, 7, 2001)
    p, k = special.expit(-2.0 + np.sqrt(0.3) * grid)[:, None, None], np.arange(1, 5)[:, None]
    weight = stats.norm.pdf(grid)[:, None, None] * stats.binom.pmf(k, n, p)
    weight /= weight.sum(axis=(0, 1))
    mean, noise, above = p, 0.0, p > 0.0701
    if finite:
        mean, noise = (k + n * p) / (2 * n), p * (1 - p) / (4 * n)
        above = stats.binom.sf(np.floor(0.0701 * 2 * n - k), n, p)
    estimate = (weight * mean).sum(axis=(0, 1))
    assert found["direct"].isna().all() and found["sampled"].all()
    assert_allclose(found["estimate"], estimate, rtol=0.01 if finite else 1e-3)
    mspe = (weight * ((mean - estimate) ** 2 + noise)).sum(axis=(0, 1))
    assert_allclose(found["mspe"], mspe, rtol=0.06 if finite else 5e-3)
    assert_allclose(found["exceedance"], (weight * above).sum(axis=(0, 1)), atol=0.03)


@pytest.mark.parametrize(
    ("mark", "low", "given", "read"),
    [
        ("<5", 0, "<5", "0 to 4"),
        ("<5", 1, ["< 5"], "1 to 4"),
        ("<=4", 0, "<=4", "0 to 4"),
        ("1-4", 1, "1-4", "1 to 4"),
        ("*", 0, {"*": (0, 4)}, "0 to 4"),
        (None, 0, {"": (0, 4)}, "0 to 4"),
        (-1, 0, {-1: (0, 4)}, "0 to 4"),
    ],
)
def test_marks_and_the_range_that_is_stated(mark, low, given, read):
    table = counts(mean=3.0)
    hidden = hide(table, mark, low).infer_objects()
    model = dcsae.FayHerriot("y ~ 1", hidden, suppressed=given, **POISSON)
    assert f"as {read}, in {table['y'].between(low, 4).sum()} rows" in " ".join(model.notes)
    assert not model.fit("limit", seed=1).doubts


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, r"row \d+.*--suppressed '\*=0-9'"),
        ("*", "lowest and highest count"),
        ({"*": (4, 1)}, "lowest and highest count"),
        ({"*": (0, 10**6)}, "at most"),
        (5, "suppressed must be"),
    ],
)
def test_a_mark_needs_a_sound_range(given, message):
    with pytest.raises(InputError, match=message) as refusal:
        dcsae.FayHerriot("y ~ 1", hide(counts(), "*"), suppressed=given, **POISSON)
    assert "missing" not in str(refusal.value)


def test_nothing_published_gives_a_suppressed_count(tmp_path):
    table = hide(counts())
    hidden = (table["y"] == "<5").to_numpy()
    fit = dcsae.FayHerriot("y ~ 1", table, suppressed="<5", **POISSON).fit("limit", seed=1)
    for published in (fit.predict(), fit.residuals(), fit.compare_direct(), fit.benchmark(0.12)):
        assert (published["direct"].isna() == hidden).all()
    assert fit.aggregate()["direct"].isna().all()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dcsae.load(tmp_path / "fit.nc").predict(), fit.predict())


def test_simulated_tables_are_suppressed_by_the_same_rule():
    model = dcsae.FayHerriot("y ~ 1", hide(counts()), suppressed="<5", **POISSON)
    y = model.simulate({"Intercept": -2.3, "sigma2_u": 0.2}, seed=1)["y"]
    assert (y == "<5").any() and y[y != "<5"].min() == 5
