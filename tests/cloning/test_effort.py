"""A solver's guessed cost changes results through `Effort`. Re-tuning one must show here."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import dcsae
from dcsae.effects import AR1, Area, Spline
from dcsae.likelihood.effort import Effort

PERIODS = 5
PARTS = {
    "AreaFilter": lambda areas: {},
    "StateFilter": lambda areas: {"effects": [Spline(knots=2), Area(), AR1()]},
    "SparseFields": lambda areas: {"neighbours": [(a, a + 1) for a in range(areas - 1)]},
    "AreaBlocks": lambda areas: {
        "variance": None,
        "covariance": dict.fromkeys(range(areas), np.eye(PERIODS) + 0.3),
    },
}


def panel(solver, family, areas):
    area, time = np.divmod(np.arange(areas * PERIODS), PERIODS)
    rng = np.random.default_rng(1)
    y = rng.poisson(20 * np.exp(rng.normal(0, 0.3, areas)[area] + rng.normal(0, 0.2, len(area))))
    table = pd.DataFrame({"area": area, "time": time, "y": y, "size": 20.0})
    size = {"variance" if family == "normal" else "exposure": "size"}
    options = {"area": "area", "time": "time", "family": family} | size | PARTS[solver](areas)
    return (dcsae.Model if "effects" in options else dcsae.RaoYu)("y ~ 1", table, **options)


# Changing one of these changes users' results. Rerun the stress study, and say so in the release.
@pytest.mark.parametrize(
    ("solver", "family", "spent", "most_areas"),
    [
        ("AreaFilter", "normal", "restarts_profiles", 1151),
        ("AreaFilter", "poisson", "walks_to_edges", 192),
        ("StateFilter", "normal", "restarts_profiles", 168),
        ("StateFilter", "poisson", "has_long_rungs", 66),
        ("AreaBlocks", "normal", "restarts_profiles", 36),
        ("SparseFields", "normal", "walks_to_edges", 164),
        ("SparseFields", "poisson", "has_full_ladder", 515),
    ],
)
def test_each_solver_starts_to_economise_at_the_same_size(solver, family, spent, most_areas):
    for areas in (most_areas, most_areas + 1):
        structure = panel(solver, family, areas).structure
        assert type(structure.sampled_solver).__name__ == solver
        assert getattr(structure.likelihood().effort, spent) == (areas == most_areas)


@pytest.mark.parametrize(
    ("cost", "rows", "changed"),
    [
        (100, 1000, {"covers_ridges"}),
        (300, 1000, {"restarts_profiles"}),
        (500, 250, {"walks_to_edges"}),
        (500, 249, set()),
        (1000, 1000, {"has_long_rungs"}),
        (5000, 1000, {"has_full_ladder", "is_guided"}),
        (5000, 999, {"has_full_ladder"}),
        (31_250, 1000, {"prediction_draws"}),
        (62_500, 1000, {"prediction_draws"}),
        (125_000, 1000, set()),
    ],
)
def test_the_thresholds_are_those_of_the_manual(cost, rows, changed):
    below, above = (asdict(Effort.of(cost + side, rows)) for side in (-0.01, 0.01))
    assert {name for name in below if below[name] != above[name]} == changed


def test_many_rows_take_fewer_draws_to_predict():
    draws = [Effort.of(10, rows).prediction_draws for rows in (1, 62_500, 62_501, 125_001, 10**7)]
    assert draws == [128, 128, 64, 32, 32]


@pytest.mark.parametrize(("areas", "is_shortened"), [(192, False), (193, True)])
def test_a_fit_says_that_its_search_was_shortened_and_raises_no_alarm(areas, is_shortened):
    fit = panel("AreaFilter", "poisson", areas).fit("limit", seed=1)
    assert ("shorter search" in fit.engine_reason) == is_shortened
    assert fit.engine_reason in " ".join(str(fit).split())
    assert fit.result.is_sound and not fit.result.doubts
    assert not any("search" in warning for warning in fit.warnings)
