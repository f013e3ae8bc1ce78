"""Areas and rows that keep a level of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dcsae
from dcsae.report.rerun import _for_a_model
from tests.table.tables import count_table, normal_table

NORMAL, COUNTS = {"area": "area", "variance": "v"}, {"area": "area", "exposure": "n"}
ROAD = [(f"A{k}", f"A{k + 1}") for k in range(1, 30)]


def high(table, column="y", by=30.0, area="A5"):
    return table.assign(**{column: table[column] + by * (table["area"] == area)})


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("y ~ x + (1 | g)", {}), ("y ~ x", {"neighbours": ROAD})],
)
def test_an_area_apart_keeps_its_value_and_leaves_the_others_as_without_it(
    formula, options, method
):
    table = high(normal_table(30, [2001]))
    fit = dcsae.FayHerriot(formula, table, apart=["A5"], **NORMAL, **options)
    without = table.assign(y=table["y"].mask(table["area"] == "A5"))
    fit, plain = (
        model.fit("limit", method=method, seed=1)
        for model in (fit, dcsae.FayHerriot(formula, without, **NORMAL, **options))
    )
    estimates = fit.summary()["estimate"]
    assert_allclose(estimates.drop("apart[A5]"), plain.summary()["estimate"], atol=2e-3)
    rows, others = fit.predict().set_index("area"), plain.predict().set_index("area").drop("A5")
    assert_allclose(
        rows.loc["A5", ["estimate", "mspe"]].tolist(), table.loc[4, ["y", "v"]].tolist()
    )
    assert (
        np.abs(rows["estimate"].drop("A5") - others["estimate"]) < 0.02 * others["mspe"] ** 0.5
    ).all()
    assert not fit.doubts


@pytest.mark.parametrize("method", ["hamilton", "plugin", "posterior"])
def test_a_count_apart_has_the_gamma_law_of_its_own_rate(method):
    table = count_table(30, [2001])
    table.loc[4, "cases"] = 3
    model = dcsae.FayHerriot("cases ~ x", table, family="poisson", apart="A5", **COUNTS)
    row, law = model.fit(seed=1).predict(method).iloc[4], stats.gamma(3, scale=1 / table["n"][4])
    exact = [law.mean(), law.var(), *law.interval(0.95)]
    assert_allclose(row[["estimate", "mspe", "lower", "upper"]].tolist(), exact, rtol=0.01)


@pytest.mark.parametrize("kind", [dcsae.RaoYu, dcsae.Functional])
def test_in_a_panel_the_size_of_the_difference_changes_nothing_else(kind):
    options = {"time": "year", "apart": ["A5"]} | ({"knots": 1} if kind is dcsae.Functional else {})
    near, far = (
        kind("y ~ 1", high(normal_table(), by=by), **NORMAL, **options).fit("limit", seed=1)
        for by in (0.0, 50.0)
    )
    for publish in ("predict", "forecast"):
        before, after = (getattr(fit, publish)() for fit in (near, far))
        assert_allclose(after["estimate"], high(before, "estimate", 50.0)["estimate"], atol=1e-3)
    if kind is dcsae.Functional:
        assert_allclose(far.area_curves()["estimate"], far.predict()["estimate"], atol=1e-8)
        assert_allclose(far.curves()["estimate"], near.curves()["estimate"], atol=1e-3)


def test_a_row_apart_is_not_carried_into_the_forecast():
    table = normal_table(12, range(2001, 2008))
    table.loc[6, "y"] += 40.0
    fit, plain = (
        dcsae.RaoYu("y ~ 1", rows, time="year", apart=apart, **NORMAL).fit(
            "limit", method="reml", seed=1
        )
        for rows, apart in (
            (table, [("A1", 2007)]),
            (table.assign(y=table["y"].mask(table.index == 6)), []),
        )
    )
    assert fit.predict()["estimate"][6] == pytest.approx(table["y"][6])
    assert_allclose(fit.forecast()["estimate"], plain.forecast()["estimate"], atol=0.02)
    assert len(fit.backtest(2)) == 2


def test_it_is_saved_compared_and_repeated(tmp_path):
    table = high(normal_table(20, [2001]))
    fit = dcsae.FayHerriot("y ~ x", table, apart=pd.Series(["a5"]), **NORMAL).fit("limit", seed=1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dcsae.load(tmp_path / "fit.nc").predict(), fit.predict())
    assert "apart=['A5']" in _for_a_model(fit, None)[1]
    assert fit.predict("analytic")["estimate"][4] == pytest.approx(table["y"][4])
    plain = dcsae.FayHerriot("y ~ x", table, **NORMAL).fit("limit", seed=1)
    assert dcsae.compare(plain, fit).p_value < 1e-6


def test_clusters_are_tested_without_it():
    table = normal_table(45, [2001])
    found = [
        dcsae.FayHerriot("y ~ x", high(table, by=by), clusters="g", apart=["A5"], **NORMAL)
        for by in (0.0, 50.0)
    ]
    assert found[0].homogeneity_test().p_value == pytest.approx(found[1].homogeneity_test().p_value)
    with pytest.raises(dcsae.InputError, match="sets no area apart"):
        found[0].moment_eblup()


@pytest.mark.parametrize(
    ("formula", "apart", "message"),
    [
        ("cases ~ x", ["A99"], "'A99', which the table does not have.*such as 'A1'"),
        ("cases ~ x", ["A1"], "'A1' cannot keep.*no event at all"),
        ("cases ~ x", ["A2"], "'A2' cannot keep.*no response"),
        ("cases ~ C(area == 'A3')", ["A3"], "the formula sets it apart already"),
    ],
)
def test_what_cannot_be_set_apart_is_refused(formula, apart, message):
    table = count_table(12, [2001]).astype({"cases": float})
    table.loc[[0, 1], "cases"] = 0, np.nan
    with pytest.raises(dcsae.InputError, match=message):
        dcsae.FayHerriot(formula, table, family="poisson", apart=apart, **COUNTS)


def test_a_tuple_that_could_be_areas_or_a_row_is_refused():
    table = normal_table(6, range(1, 5)).assign(area=np.repeat(range(6), 4))
    with pytest.raises(dcsae.InputError, match="several areas or one row"):
        dcsae.RaoYu("y ~ 1", table, time="year", apart=(3, 2), **NORMAL)
    model = dcsae.RaoYu("y ~ 1", table, time="year", apart=["3,2", 5], **NORMAL)
    assert model.notes[-1].endswith("'3, 2', '5'.")


def test_the_report_names_it_and_never_unmasks_it(tmp_path):
    table = count_table(12, [2001])
    table.loc[4, "cases"] = 3
    model = dcsae.FayHerriot("cases ~ x", table, family="poisson", apart=["A5"], **COUNTS)
    fit = model.fit("limit", seed=1)
    fit.report(tmp_path / "page.html", annex=False)
    assert "its own data alone: A5." in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(dcsae.InputError, match=r"give away the masked count in row 4"):
        fit.report(tmp_path / "page.html", mask=5)
    with pytest.raises(dcsae.InputError, match="bootstrap cannot refit"):
        fit.predict("bootstrap")
