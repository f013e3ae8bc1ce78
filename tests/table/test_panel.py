import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dcsae import InputError
from tests.table.tables import binomial_panel, changed, count_table, normal_panel, normal_table

TABLE = normal_table()
COUNTS = count_table()


@given(st.permutations(range(len(TABLE))))
def test_row_order_changes_nothing_and_is_restored(order):
    shuffled = TABLE.iloc[list(order)]
    panel, expected = normal_panel(shuffled, "y ~ x * g"), normal_panel(TABLE, "y ~ x * g")
    for field in ("area", "period", "y", "size", "design", "area_labels", "terms"):
        assert_array_equal(getattr(panel, field), getattr(expected, field))
    restored = panel.in_source_order(panel.labels().assign(y=panel.y))
    assert restored.to_numpy().tolist() == shuffled[["area", "year", "y"]].to_numpy().tolist()


def test_areas_sort_by_their_numbers_whatever_their_type():
    numbers = TABLE["area"].str[1:].astype(int)
    backwards = pd.Categorical(TABLE["area"], categories=[*TABLE["area"].unique()[::-1], "unused"])
    for labels in (TABLE["area"], numbers, numbers.astype(str), numbers + 0.5, backwards):
        assert_array_equal(normal_panel(TABLE.assign(area=labels)).area, numbers - 1)


def test_the_users_table_is_not_changed():
    table = changed(TABLE, 3, v=0.0)
    before = table.copy(deep=True)
    normal_panel(table, zero_variance="unsampled")
    pd.testing.assert_frame_equal(table, before)


def test_other_kinds_of_table():
    expected = normal_panel().design
    for table in (TABLE.to_dict("list"), TABLE.set_index(["area", "year"]), TABLE.convert_dtypes()):
        assert_array_equal(normal_panel(table).design, expected)
    with pytest.raises(InputError, match="read_table"):
        normal_panel("table.csv")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"x": np.nan}, r"'x' is missing in row 7 \(area A2, year 2003\)"),
        ({"x": np.inf}, "'x' is infinite in row 7"),
        ({"y": "<5"}, r"row 7 .*'<5'.*--missing '<5'"),
        ({"year": 2002}, r"repeated in row 6 .*; row 7 "),
        ({"area": None}, "'area' is empty in row 7"),
        ({"area": " "}, "'area' is empty in row 7"),
        ({"area": "A2 "}, "differ only in spaces"),
        ({"area": "a2"}, "one area in several ways.*row 7"),
        ({"area": "A2*"}, "one area in several ways.*row 7"),
        ({"v": 0.0}, "row 7.*unsampled.*exact"),
        ({"v": -1.0}, "row 7.*unsampled.*exact"),
        ({"v": np.nan}, "row 7.*unsampled.*exact"),
    ],
)
def test_bad_cells_are_refused_by_row(cells, message):
    with pytest.raises(InputError, match=message):
        normal_panel(changed(TABLE, 7, **cells))


def test_rows_are_named_by_their_label_and_counted():
    table = TABLE.assign(x=np.nan).set_axis(TABLE.index + 100)
    with pytest.raises(InputError, match=r"row 100 .*and 55 more"):
        normal_panel(table)


def test_areas_that_look_alike_but_overlap_in_time_are_kept_apart():
    panel = normal_panel(TABLE.assign(area=TABLE["area"].replace("A2", "a1")))
    assert panel.n_areas == 12
    assert any("'A1', 'a1'" in note for note in panel.notes)


def test_a_label_with_a_single_row_is_noted():
    notes = normal_panel(changed(TABLE, 7, area="Total", year=2030, g="suoth"), "y ~ g").notes
    assert sum("single row: row 7" in note for note in notes) == 3
    assert any("'Total' is treated as an area" in note for note in notes)


def test_zero_variance_options():
    table = changed(TABLE, 7, v=0.0)
    exact = normal_panel(table, zero_variance="exact")
    assert exact.size[7] == 0 and exact.sampled[7]
    dropped = normal_panel(table, zero_variance="unsampled")
    assert np.isnan(dropped.y[7]) and dropped.sampled.sum() == len(table) - 1
    assert any("row 7" in note for note in dropped.notes)
    with pytest.raises(InputError, match="negative or missing"):
        normal_panel(changed(TABLE, 7, v=-1.0), zero_variance="exact")


def test_standard_errors_are_squared_but_not_when_negative():
    assert_allclose(normal_panel(variance=None, se="v").size, TABLE["v"] ** 2)
    with pytest.raises(InputError, match="standard error"):
        normal_panel(changed(TABLE, 7, v=-0.3), variance=None, se="v")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": None}, "known sampling error"),
        ({"se": "v"}, "only one of variance and se"),
        ({"trials": "v"}, "belongs to the binomial family"),
        ({"family": "gamma"}, "family must be one of"),
        ({"family": "binomial", "variance": None}, "column of trials"),
        ({"time": "area"}, "both the area and the time"),
        ({"time": None}, "same area .* is repeated"),
        ({"area": "aera"}, "Did you mean 'area'"),
        ({"variance": TABLE["v"]}, "name of a column"),
        ({"variance": -1}, "positive number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        normal_panel(**options)


def test_a_repeated_header_matters_only_if_it_is_used():
    table = pd.concat([TABLE, TABLE[["g"]]], axis=1)
    assert normal_panel(table).terms == ("Intercept", "x")
    with pytest.raises(InputError, match="could be any of"):
        normal_panel(table, "y ~ g")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"cases": 2.7, "n": 10.4}, "not a whole number in row 7.*fractional_counts"),
        ({"cases": 2, "n": 10.4}, "not whole in row 7"),
        ({"cases": 11, "n": 10}, "above the number of trials.*row 7"),
        ({"cases": -1}, "negative in row 7"),
        ({"cases": np.nan, "n": -3}, "negative in row 7"),
        ({"cases": 1, "n": 0}, "zero trials.*row 7"),
        ({"n": np.nan}, "missing beside a count in row 7"),
    ],
)
def test_bad_counts(cells, message):
    with pytest.raises(InputError, match=message):
        binomial_panel(changed(COUNTS, 7, **cells))


def test_counts_are_never_truncated():
    panel = binomial_panel(changed(COUNTS, 7, cases=2.7, n=10.4), fractional_counts=True)
    assert (panel.y[7], panel.size[7]) == (2.7, 10.4)
    assert binomial_panel(changed(COUNTS, 7, cases=0.29 * 100, n=100)).y[7] == 29


def test_zero_trials_are_unsampled():
    panel = binomial_panel(changed(COUNTS, 7, cases=0, n=0))
    assert not panel.sampled[7] and np.isnan(panel.direct[7])
    assert_allclose(panel.direct[:7], (COUNTS["cases"] / COUNTS["n"])[:7])


def test_population_and_default_exposure():
    table = COUNTS.assign(people=5000)
    assert (binomial_panel(table, population="people").population == 5000).all()
    with pytest.raises(InputError, match="below the number of trials in row 7"):
        binomial_panel(changed(table, 7, people=3), population="people")
    assert (binomial_panel(COUNTS, family="poisson", trials=None).size == 1).all()


def _covariances():
    return {area: np.diag([1.0, 2, 3, 4, 5]) + 0.5 for area in TABLE["area"].unique()}


def test_covariances_follow_the_sampled_rows_in_time_order():
    given = _covariances()
    years = list(range(2001, 2006))
    given["A1"] = pd.DataFrame(given["A1"], index=years, columns=years).iloc[::-1, ::-1]
    table = changed(TABLE, 7, y=np.nan).iloc[::-1]
    panel = normal_panel(table, variance=None, covariance=given)
    assert_array_equal(panel.size[:10], [1.5, 2.5, 3.5, 4.5, 5.5, 1.5, 2.5, np.nan, 4.5, 5.5])
    assert panel.covariance[1].shape == (4, 4)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(4), "shape"),
        (np.ones((5, 5)), "positive definite"),
        (np.eye(5) + 0.1 * np.eye(5, k=1), "symmetric"),
        (np.full((5, 5), np.nan), "finite"),
        ("diagonal", "matrix of numbers"),
    ],
)
def test_bad_covariances(matrix, message):
    with pytest.raises(InputError, match=f"area 'A3'.*{message}"):
        normal_panel(variance=None, covariance=_covariances() | {"A3": matrix})
