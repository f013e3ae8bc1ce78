import io

import numpy as np
import pytest
from scipy import stats

import dcsae
from dcsae import plots
from tests.plots import fits


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found


def texts(axes):
    return [text.get_text() for text in (*axes.texts, *getattr(axes.get_legend(), "texts", ()))]


def test_convergence_draws_the_diagnostics_beside_one_over_k():
    fit = fits.converged()
    eigenvalue, variances, quantiles = plots.convergence(fit).axes
    table = fit.diagnostics
    np.testing.assert_allclose(line(eigenvalue, "Draws").get_ydata(), table["lambda_ratio"])
    np.testing.assert_allclose(line(eigenvalue, "1/K").get_ydata(), 1 / table.index)
    first = fit.result.rungs[0].covariance[-1, -1]
    last = fit.vcov.loc["rho", "rho"] / fit.clones
    assert line(variances, "rho").get_ydata()[-1] == pytest.approx(last / first)

    draws = fit.result.rungs[-1].draws.reshape(-1, 5)
    centred = draws - draws.mean(axis=0)
    distances = np.sum(centred @ np.linalg.inv(np.cov(draws.T)) * centred, axis=1)
    expected = stats.chi2.ppf((np.arange(len(draws)) + 0.5) / len(draws), 5)
    np.testing.assert_allclose(quantiles.lines[0].get_xydata().T, [expected, np.sort(distances)])


def test_fits_stand_side_by_side_and_trouble_is_named():
    figure = plots.convergence({"a": fits.boundary(), "b": fits.not_estimable()})
    assert [axes.get_title("left")[0] for axes in figure.axes] == list("ababab")
    assert np.isnan(line(figure.axes[2], "sigma2_e (boundary)").get_ydata()[-1])
    assert line(figure.axes[3], "g[west] (not estimable)").get_ydata()[-1] > 0.1
    assert "3 d.f." in figure.axes[4].get_xlabel()
    figure.savefig(io.BytesIO(), dpi=20)


def test_estimates_end_at_the_summary_and_an_idle_parameter_has_none():
    fit = fits.boundary()
    slope, rho = plots.estimates_by_clones(fit, ["x", "rho"]).axes
    assert slope.lines[0].get_ydata()[-1] == fit.summary().loc["x", "estimate"]
    assert texts(rho) == ["No estimate (boundary)"]
    assert max(rho.lines[0].get_xdata()) < fit.clones


def test_several_fits_share_a_chart():
    both = {"_first": fits.converged(), "second": fits.boundary()}
    (axes,) = plots.estimates_by_clones(both, "x").axes
    assert [text.strip() for text in texts(axes)] == list(both)


def test_charts_with_nothing_to_show_say_why():
    assert "no trend" in texts(plots.convergence(fits.not_converged()).axes[0])[0]
    assert texts(plots.convergence(fits.all_fixed()).axes[1]) == ["No parameter varies."]


def test_a_profile_crosses_the_cut_off_at_its_interval():
    fit = fits.converged()
    profile = fit.profile("sigma2_e", 0.9)
    (axes,) = plots.profiles(fit, "sigma2_e", level=0.9).axes
    crossings = np.interp([profile.lower, profile.upper], *axes.lines[0].get_xydata().T)
    np.testing.assert_allclose(crossings, stats.chi2.ppf(0.9, 1), rtol=0.01)
    assert texts(axes)[0].startswith("90% interval")


def test_profiles_leave_out_fixed_parameters():
    titles = [axes.get_title("left") for axes in plots.profiles(fits.counts()).axes]
    assert titles == ["Intercept", "x", "sigma2_v", "sigma2_e"]


def test_a_profile_without_a_maximum_keeps_its_bend_in_view():
    figure = plots.profiles(fits.not_estimable(), "g[west]")
    assert figure.axes[0].get_xlim()[0] > -1e4
    assert "do not publish" in figure.get_supxlabel()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.convergence(fits.counts()), "has no draws"),
        (lambda: plots.convergence({}), "from 1 to 8 fits"),
        (lambda: plots.convergence(fits.counts().model), "needs a fit"),
        (lambda: plots.estimates_by_clones(fits.converged(), "rh"), "Did you mean 'rho'"),
        (lambda: plots.estimates_by_clones(fits.all_fixed()), "is fixed"),
        (lambda: plots.profiles(fits.counts(), "rho"), "no free parameter 'rho'"),
        (lambda: plots.profiles(fits.bare(fits.converged())), "needs the PyMC model"),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(dcsae.InputError, match=message):
        draw()
