import numpy as np
import pytest
from scipy import stats

from dcsae import plots
from tests.plots import fits


def test_residuals_meet_their_quantiles_fitted_values_and_times():
    fit = fits.converged()
    table = fit.residuals().dropna().sort_values("standardised")
    quantiles, by_fitted, by_time = plots.residuals(fit).axes
    expected = stats.norm.ppf((np.arange(len(table)) + 0.5) / len(table))
    np.testing.assert_allclose(quantiles.lines[1].get_xydata().T, [expected, table["standardised"]])
    for axes, column in ((by_fitted, "fitted"), (by_time, "time")):
        points = axes.lines[0].get_xydata()
        np.testing.assert_allclose(points[points[:, 1].argsort()], table[[column, "standardised"]])
    means = table.groupby("time")["standardised"].mean()
    np.testing.assert_allclose(by_time.lines[-1].get_ydata(), means)


def test_without_covariates_or_times_only_the_qq_plot_is_left():
    assert len(plots.residuals(fits.all_fixed()).axes) == 1


def test_the_comparison_is_in_the_units_of_the_predictions():
    fit = fits.counts()
    table = fit.predict(per=1000)
    estimates, errors, variation = plots.direct_comparison(fit, table).axes
    np.testing.assert_allclose(estimates.lines[0].get_xydata(), table[["direct", "estimate"]])
    np.testing.assert_allclose(errors.lines[0].get_ydata(), np.sqrt(table["mspe"]))
    for cv, share in variation.lines[1].get_xydata()[1::7]:
        assert (table["cv"] <= cv * (1 + 1e-12)).mean() == pytest.approx(share)
