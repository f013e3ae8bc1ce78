import numpy as np
import pandas as pd
import pytest

import dcsae
from dcsae.checks import moran
from tests.publishing import examples
from tests.shared import ohio_with_trend, shared_path

CELLS = np.arange(36).reshape(6, 6)
GRID = np.array(
    [
        *zip(CELLS[:, :-1].flat, CELLS[:, 1:].flat, strict=True),
        *zip(CELLS[:-1].flat, CELLS[1:].flat, strict=True),
    ]
)


def test_the_p_value_is_that_of_independent_scores():
    weights = moran._weights(np.vstack([GRID, [[0, 7], [1, 8], [7, 14], [36, 37]]]))
    scores = np.random.default_rng(0).normal(size=(38, 100_000))
    scores -= scores.mean(axis=0)
    values = (scores * (weights @ scores)).sum(axis=0) / (scores**2).sum(axis=0)
    for chance in (0.01, 0.1, 0.5):
        found = moran._chance_above(np.quantile(values, 1.0 - chance), weights)
        assert found == pytest.approx(chance, abs=4.0 * np.sqrt(chance / len(values)))


def test_a_score_is_the_standardised_area_effect():
    table, fit = examples.known_normal_fit()
    scores = moran.area_scores(fit.predictor, fit.predictor.residuals(1)[1])
    for number, (_, rows) in enumerate(table.groupby("area")):
        pull = np.linalg.inv(examples.effects_covariance(rows) + np.diag(rows["d"])).sum(axis=0)
        expected = pull @ (rows["y"] - 10.0 - rows["x"]).to_numpy() / np.sqrt(pull.sum())
        assert scores[number] == pytest.approx(expected, nan_ok=True)


def fitted(y, **options):
    table = pd.DataFrame({"area": CELLS.ravel(), "y": y.ravel(), "d": 0.05})
    return dcsae.FayHerriot("y ~ 1", table, area="area", variance="d", **options).fit(
        "limit", seed=1
    )


def test_only_likeness_is_doubted_and_only_without_a_spatial_effect():
    slope = CELLS // 6 + CELLS % 6 + np.random.default_rng(0).normal(0.0, 0.3, (6, 6))
    fit = fitted(slope, neighbours=GRID, spatial="none")
    assert "high around '35'" in fit.doubts[-1] and "low around '0'" in fit.doubts[-1]
    assert 'spatial="bym2"' in fit.doubts[-1]
    checks, plain = fit.model_checks(), fitted(slope).model_checks()
    assert list(checks.index) == [*plain.index, "moran_i", "moran_p_value"]
    chequered = fitted((CELLS // 6 + CELLS) % 2 + 0.01 * slope, neighbours=GRID, spatial="none")
    assert chequered.model_checks()["moran_i"] < -0.9
    assert "Moran" not in " ".join(chequered.doubts + fitted(slope, neighbours=GRID).doubts)


def test_ohios_counties_are_alike():
    model = ohio_with_trend(
        neighbours=shared_path("data/ohio_lung_neighbours.csv"),
        spatial="none",
    )
    (doubt,) = model.fit("limit", seed=1).doubts
    assert "Moran's I 0.18" in doubt
