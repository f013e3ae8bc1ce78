"""The highest mode, against the answers of ../shared/awkward and an independent search."""

import numpy as np
import pandas as pd
import pytest

import dcsae
from benchmarks import hard_tables
from dcsae.likelihood.optimum import find_optimum
from tests.shared import shared_path

NORMAL = {"area": "area", "variance": "size"}


def awkward(name):
    return pd.read_csv(shared_path(f"awkward/{name}.csv"))


@pytest.mark.parametrize("clones", ["limit", "auto"])
@pytest.mark.parametrize(
    ("name", "kind", "options", "height", "where"),
    [
        ("clustered", dcsae.FayHerriot, {"clusters": "g"}, -22.467, [2.83, 0.0, 18.24]),
        ("panel", dcsae.RaoYu, {"time": "time"}, -51.723, [-1.0]),
        ("plain", dcsae.FayHerriot, {}, -51.974, [0.0]),
    ],
)
def test_a_higher_mode_on_an_edge_is_found(name, kind, options, height, where, clones):
    fit = kind("y ~ x", awkward(f"second_mode_{name}"), **NORMAL, **options).fit(clones, seed=1)
    assert fit.status == "boundary"
    assert fit.log_likelihood == pytest.approx(height, abs=1e-3)
    np.testing.assert_allclose(fit.result.estimate[-len(where) :], where, rtol=0.02)


@pytest.mark.parametrize("clones", ["limit", "auto"])
def test_a_huge_variance_of_counts_is_reached(clones):
    table = awkward("slow_to_give_up")
    model = dcsae.FayHerriot("y ~ x", table, area="area", family="binomial", trials="size")
    fit = model.fit(clones, seed=1)
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(-45.796, abs=0.01)
    assert fit.summary().loc["sigma2_u", "estimate"] == pytest.approx(27.5, abs=0.3)


@pytest.mark.slow
def test_a_peak_where_two_rival_variances_both_vanish_is_found():
    stream = np.random.SeedSequence(11, spawn_key=(1974,))
    table = hard_tables.hard_table(np.random.default_rng(stream))
    highest = hard_tables.highest(hard_tables.judge_of(table))
    assert table.model().fit("limit", seed=1).log_likelihood == pytest.approx(highest, abs=0.01)


def test_a_close_rival_is_doubted_and_can_be_refitted():
    """Two precise areas agree, and the noisy ones are spread widely."""
    table = pd.DataFrame({"y": [0, 0, -5, 5, -5, 5], "size": [0.002, 0.002, 3, 3, 3, 3]})
    model = dcsae.FayHerriot("y ~ 1", table.assign(area=range(6)), **NORMAL)
    variances = np.append(0.0, np.geomspace(1e-4, 100, 4000))[:, None] + table["size"].to_numpy()
    heights = -0.5 * (np.log(2 * np.pi * variances) + table["y"].to_numpy() ** 2 / variances).sum(1)
    at_zero, inside = heights[0], heights[2500:].max()
    assert abs(at_zero - inside) < 1.9

    fit = model.fit("limit", seed=1)
    assert fit.log_likelihood == pytest.approx(max(at_zero, inside), abs=1e-4)
    (doubt,) = (doubt for doubt in fit.doubts if "second peak" in doubt)
    value = float(doubt.split("sigma2_u=")[1].split(". ")[0])
    refit = model.fit("limit", fixed={"sigma2_u": value}, seed=1)
    assert refit.log_likelihood == pytest.approx(min(at_zero, inside), abs=1e-3)


@pytest.mark.slow
def test_hard_tables_reach_the_independent_maximum():
    fits = hard_tables.run(60, seed=7)
    usable = fits["outcome"].isin(["converged", "boundary"])
    assert usable.mean() > 0.8
    assert (fits["outcome"] != "crashed").all()
    assert (fits["shortfall"][usable] <= hard_tables.ALLOWED_SHORTFALL).all()


@pytest.mark.parametrize(("trials", "is_guided"), [(1, False), (60, True)])
def test_a_large_table_reaches_the_same_maximum_with_and_without_its_guide(trials, is_guided):
    area, time = np.divmod(np.arange(1300 * 8), 8)
    table = pd.DataFrame({"area": area, "time": time, "n": trials, "y": 0})
    options = {"area": "area", "time": "time", "family": "binomial", "trials": "n"}
    truth = {"Intercept": -2, "sigma2_v": 0.3, "sigma2_e": 0.004, "rho": -0.8}
    table = dcsae.RaoYu("y ~ 1", table, **options).simulate(truth, seed=1)
    likelihood = dcsae.RaoYu("y ~ 1", table, **options).structure.likelihood()
    assert (likelihood.guide(np.array([-2, 0.3, 0.01, 0])) is not likelihood) == is_guided
    if is_guided:
        guided = find_optimum(likelihood, {})
        likelihood.guide = lambda point: likelihood
        assert guided.value == pytest.approx(find_optimum(likelihood, {}).value, abs=1e-4)
