from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dcsae
from dcsae import InputError
from dcsae.publishing.standards import match_standard
from dcsae.table import ages
from tests.shared import shared_csv

POISSON = {"area": "area", "family": "poisson", "exposure": "n"}
BANDS = ["0-39", "40-59", "60-69", "70+"]


def strata_table(bands=BANDS, years=(2001,), areas=12, seed=0):
    levels = {"area": range(areas), "year": years, "age": bands, "sex": ["f", "m"]}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rng, age = np.random.default_rng(seed), table["age"].map(list(bands).index)
    n = rng.integers(500, 5000, len(table))
    rate = 0.002 * np.exp(2.0 * age / len(bands) + rng.normal(0, 0.3, areas)[table["area"]])
    return table.assign(n=n, y=rng.poisson(n * rate)).sample(frac=1.0, random_state=seed)


def model_of(table, formula="y ~ age", **options):
    kind = dcsae.RaoYu if "time" in options else dcsae.FayHerriot
    return kind(formula, table, **POISSON | {"strata": ["age", "sex"]} | options)


def shares(bands, standard):
    panel = model_of(strata_table(bands), "y ~ 1").structure.panel
    found = match_standard(panel, standard, panel.size)
    return dict(zip(panel.table["age"], found.share[found.of_row], strict=True)), found.notes


def test_the_standards_have_their_published_totals_and_weights():
    totals = [sum(sizes.values()) for _, sizes in ages.STANDARDS.values()]
    assert totals == pytest.approx([100.035, 100_000, 274_633_642])
    bands = [
        "< 1 year",
        "1-4 years",
        *(f"{a}-{a + 9} years" for a in range(5, 85, 10)),
        "85+ years",
    ]
    # The weights that the National Center for Health Statistics prints for its eleven groups.
    printed = [13818, 55317, 145565, 138646, 135573, 162613, 134834, 87247, 66037, 44842, 15508]
    found = shares(bands, "US 2000")[0]
    assert_allclose([found[band] for band in bands], np.array(printed) / 1e6, atol=3e-6)


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-64", "65+"],
        ["Under 5", "5 to 64 years", "65 years and over"],
        ["Y_LT5", "Y5-64", "Y_GE65"],
        ["age_0_4", "age_5_64", "65plus"],
        ["[0,5)", "[5, 65)", ">=65"],
        ["00-04", "05\u201364 yrs", "over 64"],
        ["0-5", "5-65", "65+"],
    ],
)
def test_age_bands_are_read_by_their_meaning(labels):
    assert ages.bands(labels) == [(0, 5), (5, 65), (65, np.inf)]


@given(
    cuts=st.sets(st.sampled_from(range(5, 90, 5)), min_size=1, max_size=6),
    name=st.sampled_from(list(ages.STANDARDS)),
)
def test_coarser_bands_add_up_the_standard(cuts, name):
    edges = [0, *sorted(cuts), np.inf]
    wanted = list(pairwise(edges))
    found, sizes = shares(list(map(ages.band_name, wanted)), name)[0], ages.STANDARDS[name][1]
    for low, high in wanted:
        inside = sum(size for (start, _), size in sizes.items() if low <= start < high)
        assert found[ages.band_name((low, high))] == pytest.approx(inside / sum(sizes.values()))


def test_finer_bands_are_pooled_and_a_part_of_the_ages_is_stated():
    found, notes = shares(["65-84", "85-89", "90+"], "us2000")
    assert found["85-89"] == found["90+"] == pytest.approx(4259173 / 34709480)
    assert "85+ are pooled" in notes[0] and "cut to the table's ages" in notes[1]


@pytest.mark.parametrize(
    ("bands", "standard", "message"),
    [
        (["0-17", "18-64", "65+"], "who", "do not nest"),
        (["18-64", "65+"], "who", "do not nest"),
        (["0-39", "0-64", "65+"], "who", "overlap"),
        (["young", "old"], "who", "age bands"),
        (BANDS, "european1976", "must be"),
        (["young", "old"], {"young": 1}, "every stratum"),
        (["young", "old"], {"young": 1, "old": 0}, "not positive"),
    ],
)
def test_a_standard_that_does_not_match_is_refused(bands, standard, message):
    with pytest.raises(InputError, match=message):
        shares(bands, standard)


@pytest.mark.parametrize(
    "standard",
    [
        {"0-39": 5, "40-59": 3, "60-69": 1, "70+": 1},
        pd.Series([2, 3, 3, 1, 1], ["<20", "20 to 39", "40 to 59", "60 to 69", "70 and over"]),
        pd.DataFrame({"Age": BANDS, "people": [50, 30, 10, 10]}),
    ],
)
def test_your_own_standard(standard):
    assert shares(BANDS, standard)[0] == pytest.approx(
        dict(zip(BANDS, [0.5, 0.3, 0.1, 0.1], strict=True))
    )


@pytest.fixture(scope="module")
def pennsylvania():
    table = shared_csv("data/penn_lung_strata.csv")
    options = {"area": "county", "family": "poisson", "exposure": "population"}
    model = dcsae.FayHerriot(
        "cases ~ age + sex + race", table, strata=["age", "sex", "race"], **options
    )
    return table, model.fit("limit", seed=1)


def test_direct_figures_and_estimates_by_hand(pennsylvania):
    table, fit = pennsylvania
    found = fit.standardise("european2013", per=1e5).set_index("area")
    weight = np.array([0.47, 0.275, 0.115, 0.14])
    table = table.assign(fitted=fit.predict()["estimate"] * table["population"])
    y, n, fitted = (
        table.pivot_table(c, "county", "age", "sum") for c in ("cases", "population", "fitted")
    )
    rate, variance, most = (y / n) @ weight, (y / n**2) @ weight**2, (weight / n).max(axis=1)
    upper = stats.gamma.ppf(
        0.975, (rate + most) ** 2 / (variance + most**2), scale=(variance + most**2) / (rate + most)
    )
    assert_allclose(found["direct"], 1e5 * rate)
    assert_allclose(
        found["direct_lower"],
        1e5 * stats.gamma.ppf(0.025, rate**2 / variance, scale=variance / rate),
    )
    assert_allclose(found["direct_upper"], 1e5 * upper)
    assert_allclose(found["estimate"], 1e5 * (fitted / n) @ weight)
    overall = table.groupby(["age", "sex", "race"])[["cases", "population"]].transform("sum")
    expected = (
        (table["population"] * overall["cases"] / overall["population"])
        .groupby(table["county"])
        .sum()
    )
    assert_allclose(found["direct_ratio"], y.sum(axis=1) / expected)
    assert_allclose(found["ratio"], fitted.sum(axis=1) / expected)


def assert_near(fit, estimate, se):
    """The estimates are those of glmmTMB 1.1.5 for the same model."""
    assert_allclose((fit.result.estimate - estimate) / se, 0.0, atol=0.1)


def test_pennsylvania_agrees_with_glmmtmb(pennsylvania):
    assert_near(
        pennsylvania[1],
        [-11.84048, 4.127201, 5.663128, 6.148278, 0.5369048, -0.1308403, 0.0103488],
        np.sqrt(np.diag(pennsylvania[1].vcov)),
    )


@pytest.mark.slow
def test_ohio_agrees_with_glmmtmb():
    table = shared_csv("data/ohio_lung_strata.csv").eval("decades = (year - 1978) / 10")
    options = {"area": "county", "time": "year", "family": "poisson", "exposure": "population"}
    fit = dcsae.RaoYu(
        "deaths ~ sex + race + decades", table, strata=["sex", "race"], **options
    ).fit(seed=1)
    assert_near(
        fit,
        [-8.546463, 1.102176, 0.0469743, 0.3710388, 0.0380648, 0.00097885, 0.920167],
        np.sqrt(np.diag(fit.vcov)),
    )


def test_strata_without_differences_are_their_sum():
    table = strata_table(years=range(2001, 2006))
    summed = table.groupby(["area", "year"], as_index=False)[["y", "n"]].sum()
    fixed = {"sigma2_e": 0.02, "rho": 0.5}
    whole = dcsae.RaoYu("y ~ 1", summed, time="year", **POISSON).fit("limit", fixed=fixed, seed=1)
    split = model_of(table, "y ~ 1", time="year").fit("limit", fixed=fixed, seed=1)
    assert_allclose(split.result.estimate, whole.result.estimate, rtol=1e-4)
    assert_allclose(split.standardise()["estimate"], whole.predict()["estimate"], rtol=1e-3)
    assert any("The strata differ" in doubt for doubt in split.doubts)


def test_groups_change_suppression_saving_and_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr("dcsae.report.pictures._drawn", lambda chart: b"<svg/>")
    table = strata_table(years=range(2001, 2005))
    table = table.assign(
        y=table["y"].astype(object).mask(table["y"] < 3, "<3"), half=table["area"] // 6
    )
    fit = model_of(table, time="year", suppressed="<3", strata_effects=True).fit("limit", seed=1)
    rows, rates = fit.predict(), fit.standardise("who", draws=400)
    assert rows[["age", "sex"]].to_numpy().tolist() == table[["age", "sex"]].to_numpy().tolist()
    hidden = (table["y"] == "<3").groupby([table["area"], table["year"]]).any()
    assert rates["direct"].isna().tolist() == rates["observed"].isna().tolist() == hidden.tolist()
    assert (fit.aggregate("half", draws=400)["areas"] == 6).all()
    assert list(fit.standardise(by="half", draws=400)["group"]) == [0] * 4 + [1] * 4
    change = fit.change(2001, 2004, standard="who", draws=400)
    assert_allclose(
        change["estimate"], np.diff(rates["estimate"].to_numpy().reshape(12, 4)[:, ::3]).ravel()
    )
    own = fit.change(2001, 2004, draws=400).merge(
        rows.query("time == 2004"), on=["area", "age", "sex"]
    )
    own = own.merge(rows.query("time == 2001"), on=["area", "age", "sex"])
    assert_allclose(own["estimate_x"], own["estimate_y"] - own["estimate"], atol=1e-12)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        dcsae.load(tmp_path / "fit.nc").standardise("who", draws=400), rates
    )
    fit.report(tmp_path / "report.html", rates)


def test_a_stratum_of_totals_and_an_absent_one_are_named():
    table = strata_table()
    total = (
        table.groupby(["area", "year", "sex"], as_index=False)[["y", "n"]].sum().assign(age="0+")
    )
    with pytest.raises(InputError, match=r"--where \"age!=0\+\""):
        model_of(pd.concat([table, total]))
    with pytest.raises(InputError, match="--strata"):
        model_of(table, strata="age")
    with pytest.raises(InputError, match="no row in area 3"):
        model_of(table.query("area != 3 or age != '70+'")).fit("limit").standardise("who")
