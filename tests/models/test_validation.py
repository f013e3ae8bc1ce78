"""Splitting the data, and what `validate` makes of the two parts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcsae
from dcsae.families import Binomial, NegativeBinomial, Normal, Poisson
from dcsae.families.base import Sample
from tests.table.tables import count_table, normal_table

OPTIONS = {
    "normal": {"variance": "n"},
    "poisson": {"exposure": "n"},
    "binomial": {"trials": "n"},
    "negative_binomial": {"exposure": "n"},
}


@pytest.mark.parametrize(
    ("family", "own"), [(Normal(), 0), (Poisson(), 0), (Binomial(), 0), (NegativeBinomial(), 0.4)]
)
def test_the_parts_are_independent_and_follow_the_family(family, own):
    rng, mean, size = np.random.default_rng(0), np.full(200_000, 0.3), np.full(200_000, 10.0)
    parts = family.split(Sample(family.draw(mean, size, own, rng), size, own), 0.7, rng)
    direct = [family.direct(part.y, part.size) for part in parts]
    assert abs(np.corrcoef(direct)[0, 1]) < 0.01
    for part, values in zip(parts, direct, strict=True):
        variance = family.direct_variance(mean, 0.0 * mean, part.size, part.own)[0]
        assert values.mean() == pytest.approx(0.3, abs=0.01 * variance**0.5)
        assert values.var() == pytest.approx(variance, rel=0.03)
    assert direct[0].var() / direct[1].var() == pytest.approx(3 / 7, rel=0.03)


def simulated(family, areas=400, **options):
    rng, area = np.random.default_rng(1), np.repeat(np.arange(areas), 3)
    n = rng.uniform(0.2, 0.6, len(area)) if family == "normal" else rng.integers(20, 60, len(area))
    table = pd.DataFrame({"area": area, "time": [0, 1, 2] * areas, "n": n, "y": 1.0})
    options |= {"area": "area", "time": "time", "time_effects": "none", "family": family}
    truth = {"Intercept": -2.0, "sigma2_v": 0.25} | ({"dispersion": 0.1} if "neg" in family else {})
    table = dcsae.RaoYu("y ~ 1", table, **OPTIONS[family], **options).simulate(truth, 2)
    return dcsae.RaoYu("y ~ 1", table, **OPTIONS[family], **options), table, truth


@pytest.mark.parametrize(
    "family", [*[*OPTIONS][:3], pytest.param("negative_binomial", marks=pytest.mark.slow)]
)
def test_it_recovers_the_coverage_and_the_gain_that_the_truth_shows(family):
    model, table, truth = simulated(family)
    found = model.fit("limit", seed=1).validate(repeats=2)
    assert list(found) == ["repeat", "rows", "coverage", "mse_ratio", "status"]
    assert found["coverage"].mean() == pytest.approx(0.95, abs=0.015)

    kind = model.structure.panel.family
    whole = Sample(table["y"].to_numpy(), table["n"].to_numpy(float), truth.get("dispersion", 0.0))
    half = kind.split(whole, 0.5, np.random.default_rng(3))[0]
    options = {"area": "area", "time": "time", "time_effects": "none", "family": family}
    refit = dcsae.RaoYu("y ~ 1", table.assign(y=half.y, n=half.size), **OPTIONS[family], **options)
    rows = refit.fit("limit", seed=1).predict()
    errors = (rows[["estimate", "direct"]].sub(table["truth"], axis=0) ** 2).sum()
    assert found["mse_ratio"].mean() == pytest.approx(
        errors["estimate"] / errors["direct"], abs=0.09
    )


def test_correlated_errors_are_split_by_their_covariance():
    model, _, _ = simulated("normal", overlap=3)
    found = model.fit("limit", seed=1).validate(0.6, 2)
    assert found["coverage"].mean() == pytest.approx(0.95, abs=0.02)


def test_suppressed_counts_are_drawn_first_and_the_note_says_so():
    model, _, _ = simulated("poisson", 200)
    table = model.structure.panel.table
    table = table.assign(y=table["y"].astype(object).mask(table["y"].between(1, 4), "*"))
    options = {"area": "area", "time": "time", "time_effects": "none", "exposure": "n"}
    model = dcsae.RaoYu("y ~ 1", table, family="poisson", suppressed={"*": (1, 4)}, **options)
    found = model.fit("limit", seed=1).validate(repeats=2)
    assert found["coverage"].mean() == pytest.approx(0.95, abs=0.02) and set(found["rows"]) == {600}
    assert "flatters" in found.attrs["notes"][-1]


def test_a_model_that_smooths_too_much_is_warned_of():
    model = dcsae.RaoYu("y ~ x", normal_table(30), area="area", time="year", variance="v")
    fit = model.fit("limit", fixed={"sigma2_e": 0.01, "rho": 0.5}, seed=1)
    with pytest.warns(UserWarning, match="too little for chance"):
        found = fit.validate(repeats=2)
    assert (found["mse_ratio"] > 1).all() and "adds little" in " ".join(found.attrs["notes"])


def test_single_trials_go_to_one_part_and_a_seed_repeats():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(60), 8)
    y = rng.binomial(1, rng.beta(2, 2, 60)[area])
    table = {"area": area, "time": np.tile(np.arange(8), 60), "y": y}
    options = {"family": "binomial", "trials": 1, "time_effects": "none"}
    fit = dcsae.RaoYu("y ~ 1", table, area="area", time="time", **options).fit("limit", seed=1)
    found = fit.validate(repeats=1)
    assert 200 < found["rows"][0] < 280 and np.isnan(found["mse_ratio"][0])
    assert_allclose(fit.validate(repeats=1, seed=1)["coverage"], found["coverage"])
    assert fit.validate(repeats=1, seed=2)["coverage"][0] != found["coverage"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"share": 50}, "between 0 and 1"), ({"repeats": 0}, "from 1 up"), ({}, "whole counts")],
)
def test_bad_requests_are_refused(settings, message):
    table = count_table(12, [2001]).eval("cases = cases + 0.5")
    options = {"family": "poisson", "exposure": "n", "fractional_counts": True}
    fit = dcsae.FayHerriot("cases ~ 1", table, area="area", **options).fit("limit")
    with pytest.raises(dcsae.InputError, match=message):
        fit.validate(**settings)


def test_a_table_of_exact_values_is_refused_and_still_reported(tmp_path):
    table = normal_table(12, [2001]).assign(v=0.0)
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="v", zero_variance="exact").fit(
        "limit"
    )
    with pytest.raises(dcsae.InputError, match="every response is exact"):
        fit.validate()
    fit.report(tmp_path / "page.html")
    assert "every response is exact" in (tmp_path / "page.html").read_text("utf-8")


def test_the_unit_does_not_matter():
    found = [
        dcsae.FayHerriot("y ~ x", table, area="area", variance="v")
        .fit("limit", seed=1)
        .validate(repeats=1)
        for table in map(normal_table(40, [2001]).eval, ("y = y", "y = 1e9 * y\nv = 1e18 * v"))
    ]
    assert_allclose(*(table[["coverage", "mse_ratio"]] for table in found), rtol=1e-3)
