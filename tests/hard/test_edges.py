"""Linked effects whose likelihood peaks on an edge, and coefficients without an estimate."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcsae
from benchmarks.stress.tables import random_map
from dcsae.solvers import count_likelihood
from dcsae.solvers.maps import short_of_1
from dcsae.solvers.separation import separation
from tests.hard import tables


@pytest.mark.parametrize("clones", ["limit", "auto"])
@pytest.mark.parametrize(
    ("name", "least", "most", "parameter", "edge"),
    [  # by dense algebra, with lambda up to 0.999 and without a limit
        ("space_time_crash", -34.4435, -34.4425, "sigma2_e", 0),
        ("space_time_edge", -152.707, -152.7055, "lambda_e", 1),
        ("leroux_edge", -12.626, -12.615, "lambda", 1),
    ],
)
def test_the_edge_is_found(name, least, most, parameter, edge, clones):
    fit = tables.fitted(name, clones)
    assert fit.status == "boundary" and least <= fit.log_likelihood <= most
    assert fit.summary().loc[parameter, ["estimate", "status"]].tolist() == [edge, "boundary"]
    assert np.isfinite(fit.predict()[["estimate", "mspe"]]).all(axis=None) and not fit.doubts


@given(st.floats(0.99, 1.0))
def test_a_weight_bends_smoothly_and_never_reaches_1(weight):
    bent = short_of_1(weight + 1e-20j, 1e-3)
    assert 0.5 - 1e-9 <= bent.imag * 1e20 <= 1.0 and weight - 1.001e-3 <= bent.real <= 0.999 + 1e-12
    assert weight > 0.996 or bent.real == weight


@given(st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=2, max_size=5))
def test_a_level_is_unbounded_exactly_if_its_counts_all_lie_at_one_end(levels):
    y, level = np.concatenate(levels), np.repeat(range(len(levels)), list(map(len, levels)))
    design = np.eye(len(levels))[level] * 10.0 ** np.arange(len(levels))
    expected = [set(counts) in ({0}, {2}) for counts in levels]
    assert separation(design, y == 0, y == 2)[0].tolist() == expected


@pytest.mark.parametrize(("place", "expected"), [(0, True), (2, False), (4, True)])
def test_one_event_fixes_a_slope_unless_it_is_at_the_covariate_s_end(place, expected):
    design, none = np.column_stack([np.ones(5), np.arange(5.0) + 1]), np.zeros(5, dtype=bool)
    assert separation(design, np.arange(5) != place, none)[0].tolist() == [expected] * 2


def test_a_stratum_without_an_event_is_not_estimable_beside_variances_at_0():
    levels = {"area": range(6), "time": range(3), "age": ["a", "b", "c"]}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    table = table.assign(n=20.0 + table["area"], y=1 * (table.index == 12))
    options = {"area": "area", "time": "time", "strata": "age", "exposure": "n", "accept": "totals"}
    options |= {"time_effects": "independent", "period_effects": "independent", "family": "poisson"}
    fit = dcsae.RaoYu("y ~ age", table, **options).fit("limit")
    assert fit.status == "not_estimable" and "age[b], age[c]" in " ".join(fit.warnings)


def test_a_table_without_any_event_determines_no_parameter():
    table = pd.DataFrame({"area": np.repeat(range(6), 4), "time": np.tile(range(4), 6), "y": 0})
    options = {"area": "area", "time": "time", "family": "poisson", "exposure": 50}
    ring = [(k, (k + 1) % 6) for k in range(6)]
    fit = dcsae.RaoYu("y ~ 1", table, neighbours=ring, spatial="sar", **options).fit("limit")
    assert set(fit.summary()["status"]) == {"not_estimable"}
    assert fit.log_likelihood == pytest.approx(0.0, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("events", [0.2, 4.0])
def test_a_large_linked_table_reaches_the_maximum_of_a_search_without_shortcuts(
    events, monkeypatch
):
    rng, area = np.random.default_rng(1), np.repeat(np.arange(500), 6)
    theta = rng.normal(size=500)[area] + np.tile(rng.normal(0.0, 0.2, 6), 500)
    y = rng.poisson(events * np.exp(theta + rng.normal(0.0, 0.5, 3000)))
    table = {"area": area, "time": np.tile(np.arange(6), 500), "y": y}
    options = {"family": "poisson", "time_effects": "independent", "period_effects": "random_walk"}
    options["neighbours"] = np.argwhere(np.triu(random_map(500, rng))).tolist()
    model = dcsae.RaoYu("y ~ 1", table, area="area", time="time", **options)
    likelihood = model.structure.likelihood()
    start = np.array([parameter.start for parameter in likelihood.parameters])
    assert (likelihood.guide(start) is likelihood) == (events < 1)
    usual = model.fit("limit")
    monkeypatch.setattr(count_likelihood, "_SPARSE", 0.0 if events > 1 else np.inf)
    other = model.fit("limit")
    assert usual.result.is_sound and usual.log_likelihood > other.log_likelihood - 0.01


def test_the_slope_of_a_large_correction_agrees_with_its_values():
    """Eleven events in groups that differ vastly, where the sites follow a parameter slowly."""
    fit = tables.fitted("uneven_groups")
    assert fit.status == "boundary"
    likelihood, step = fit.predictor.likelihood, np.array([0.01, 0.0, 0.0])
    at = fit.predictor.maximum + 100 * step
    rise = likelihood(at + step)[0] - likelihood(at - step)[0]
    assert likelihood(at)[1][0] == pytest.approx(rise / 0.02, rel=0.01)


@pytest.mark.parametrize("run_off", [-40.0, -2e4])
def test_a_coefficient_that_has_run_off_leaves_the_other_rows_their_likelihood(run_off):
    area, age = np.divmod(np.arange(18), 2)
    table = pd.DataFrame({"area": area, "age": age, "n": 50.0, "y": (area % 3) * (1 - age)})
    ring = np.roll(np.eye(9), 1, axis=0) + np.roll(np.eye(9), -1, axis=0)
    options = {"area": "area", "family": "poisson", "exposure": "n", "neighbours": ring}
    options |= {"effects": [dcsae.effects.BYM2()], "accept": "all"}
    both = dcsae.Model("y ~ age", table, strata="age", **options).structure.likelihood()
    young = dcsae.Model("y ~ 1", table.query("age == 0"), **options).structure.likelihood()
    point, plain = np.array([-4.0, run_off, 2.0, 0.5]), np.array([-4.0, 2.0, 0.5])
    found, expected = both.near(point).approximate(point, 1e-12), young.approximate(plain, 1e-12)
    assert found[0] == pytest.approx(expected[0], abs=1e-4)
