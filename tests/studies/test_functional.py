import numpy as np
import pytest

from dcsae.studies import functional


def test_samples_have_the_papers_covariances():
    rng = np.random.default_rng(0)
    samples = [functional.Realisation(rng) for _ in range(150)]
    for scenario, constant in [(1, 0.0), (2, 0.2)]:
        deviations = np.concatenate(
            [s.truth(scenario, 1) - 2 - 2 * s.table.x.to_numpy() for s in samples]
        ).reshape(-1, 16)
        covariance = np.cov(deviations.T)
        # The slope's deviation adds its variance, and nothing between periods.
        expected = [0.2 + 2 * constant, 0.01 + constant, constant]
        found = [np.diagonal(covariance, lag).mean() for lag in (0, 1, 6)]
        assert found == pytest.approx(expected, abs=0.003 + 0.08 * constant)


def test_a_short_run_gives_every_table():
    tables = functional.run(2, seed=3, workers=1)
    assert {name: len(table) for name, table in tables.items()} == {
        "prediction": 6 * 6 * 4,
        "bands": 12,
        "constancy": 2,
    }
    assert np.isfinite(tables["prediction"].drop(columns=["method", "g1_g2"])).all(axis=None)


@pytest.mark.slow
def test_the_functional_model_covers_and_beats_its_rivals():
    tables = functional.prediction(60, [(1, 1), (1, 2), (1, 3)], seed=2, workers=1)
    table = tables["prediction"]
    ours = table[table.method.isin(["functional", "hamilton"])]
    assert (np.abs(ours.coverage - 0.95) < 0.035).all()  # 3.5 standard errors of 480 predictions
    assert ours.coverage.mean() == pytest.approx(0.95, abs=0.015)
    rivals = table[table.method.isin(["rao_yu", "random_walk"])]
    assert (rivals.efficiency > 1 - 3 * rivals.efficiency_se).all()
    noisy = rivals[(rivals.design > 1) & (rivals.sampling_variance >= 0.1)]
    assert (noisy.efficiency > 1 + 2 * noisy.efficiency_se).all()
    assert (tables["bands"].coverage > 0.88).all()


@pytest.mark.slow
def test_the_constancy_test_holds_its_size_and_has_power():
    size = functional.constancy(100, [(2, "x")], seed=2, workers=1)
    assert size.rejected[0] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 100)
    assert functional.constancy(5, [(2, "Intercept")], seed=2, workers=1).rejected[0] == 1
