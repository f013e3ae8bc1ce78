import numpy as np
import pytest

import dcsae
from dcsae import plots
from tests.plots import fits


def test_cluster_choice_marks_the_count_and_shows_each_variance():
    fit = fits.clustered()
    spread, separation, effects = plots.cluster_choice(fit).axes
    choice = fit.model.cluster_choice
    np.testing.assert_allclose(spread.lines[0].get_ydata(), choice["within_ss"])
    np.testing.assert_allclose(separation.lines[0].get_ydata(), choice["silhouette"])
    assert spread.lines[1].get_xdata()[0] == 4
    variances = fit.summary().filter(like="sigma2_u", axis=0)["estimate"]
    np.testing.assert_allclose(effects.lines[0].get_xdata() ** 2, variances)
    assert len(plots.cluster_choice(fit.model).axes) == 2


def test_curves_pass_through_the_fits_own_values():
    fit = fits.functional()
    (axes,) = plots.curves(fit, "Intercept", areas="A3").axes
    population, own = axes.lines
    at_quarters = np.interp(own.get_xdata(), *population.get_xydata().T)
    np.testing.assert_allclose(at_quarters, fit.curves("Intercept")["estimate"], atol=0.01)
    expected = fit.area_curves("Intercept").query("area == 'A3'")["estimate"]
    np.testing.assert_allclose(own.get_ydata(), expected)


def test_other_models_are_refused():
    with pytest.raises(dcsae.InputError, match="Functional"):
        plots.curves(fits.counts())
    with pytest.raises(dcsae.InputError, match="clusters"):
        plots.cluster_choice(fits.all_fixed())
