import io
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcsae
from dcsae import plots
from dcsae.plots.canvas import Plot, figure_of
from dcsae.plots.ticks import time_ticks
from tests.plots import fits
from tests.table.tables import normal_table


def drawn_intervals(figure):
    """The lower end, estimate and upper end beside each name, from top to bottom."""
    found = {}
    for axes in figure.axes:
        names = [label.get_text() for label in axes.get_yticklabels()]
        points = {
            y: x for one in axes.lines if one.get_marker() == "o" for x, y in one.get_xydata()
        }
        bars = [bar for collection in axes.collections for bar in collection.get_segments()]
        for (lower, y), (upper, _) in sorted(bars, key=lambda bar: bar[0][1]):
            found[names[int(y)]] = [lower, points[y], upper]
    return pd.DataFrame(found).T


def written(figure):
    """The text that a figure really shows."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(image, format="svg")
    return [node.text for node in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")]


def test_each_interval_stands_beside_its_own_name():
    fit = fits.converged()
    table = fit.predict(level=0.8, per=10)
    figure = plots.intervals(fit, table)
    # 2009 is a forecast, so 2008 is the last time with a sample.
    latest = table[table["time"] == 2008].set_index("area").sort_values("estimate")[::-1]
    drawn = drawn_intervals(figure)
    assert drawn.index.tolist() == latest.index.tolist()
    np.testing.assert_allclose(drawn, latest[["lower", "estimate", "upper"]])
    legend = [text.get_text() for text in figure.axes[0].get_legend().texts]
    assert legend == ["Estimate, 80% interval", "No sample", "Direct"]
    assert "no row at 2008: 1" in figure.get_supxlabel()


def test_time_areas_and_order_can_be_chosen():
    fit = fits.counts()
    table = fit.predict(per=1000)
    figure = plots.intervals(fit, table, time="2002", areas=["A9", "A2"], sort=False)
    expected = table.set_index(["time", "area"]).loc[2002].loc[["A9", "A2"], "estimate"]
    assert drawn_intervals(figure)[1].to_dict() == expected.to_dict()
    assert figure.axes[0].get_xlabel() == "cases per 1,000 n"


def test_many_areas_are_split_and_then_ranked():
    table = normal_table(50, [2001])
    fit = dcsae.FayHerriot("y ~ x", table, area="area", variance="v").fit("limit", seed=1)
    figure = plots.intervals(fit)
    assert len(drawn_intervals(figure)) == 50
    assert len({axes.get_xlim() for axes in figure.axes}) == 1
    (axes,) = plots.intervals(fits.clustered()).axes
    expected = fits.clustered().predict()["estimate"].sort_values(ascending=False)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)


def test_the_variables_of_a_pymc_model_have_intervals_too():
    columns = {"lower": [0.0, 2.0], "estimate": [1.0, 3.0], "upper": [2.0, 5.0]}
    table = pd.DataFrame(columns, index=["u[a]", "u[b]"])
    drawn = drawn_intervals(plots.intervals(fits.bare(fits.converged()), table))
    np.testing.assert_array_equal(drawn.loc[table.index], table)


def test_a_series_is_the_area_in_time_order_with_unsampled_rows_marked():
    fit = fits.converged()
    rows = fit.predict().query("area == 'A1'").sort_values("time")
    (axes,) = plots.series(fit, areas="A1").axes
    estimate, direct, unsampled = axes.lines
    np.testing.assert_allclose(estimate.get_xydata(), rows[["time", "estimate"]])
    np.testing.assert_allclose(direct.get_ydata(), rows["direct"])
    assert unsampled.get_xdata().tolist() == [2008, 2009]
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*rows["lower"], *rows["upper"]}


@pytest.mark.parametrize(
    "times",
    [
        [2000, 2005, 2010, 2020],
        [2001.25, 2001.5, 2001.75, 2002.0],
        ["2001Q3", "2001Q4", "2002Q1", "2002Q2"],
        ["2001-11", "2001-12", "2002-01", "2002-02"],
        ["1998/99", "1999/00", "2000/01", "2001/02"],
        ["t8", "t9", "t10", "t11"],
        pd.period_range("2001-11", periods=4, freq="M"),
        pd.date_range("2001-12-17", periods=4, freq="7D"),
        pd.Categorical.from_codes(range(4), ["spring", "summer", "autumn", "winter"], ordered=True),
    ],
    ids=lambda times: str(times[0]),
)
def test_times_appear_as_typed_and_in_order(times):
    table = normal_table(6, range(4))
    table["year"] = pd.Series(times).take(table["year"]).array
    fit = fits.rao_yu(table[::-1]).fit("limit", seed=1)
    predictions = fit.predict("plugin")
    typed = [str(time).removesuffix(" 00:00:00").removesuffix(".0") for time in times]
    (axes,) = plots.series(fit, predictions, areas="A1").axes
    places = dict(zip(axes.lines[0].get_xdata(), typed, strict=True))
    assert len(ticks := axes.get_xticks()) >= 2
    assert sorted(places) == list(places)
    assert [label.get_text() for label in axes.get_xticklabels()] == [places[t] for t in ticks]
    (axes,) = plots.intervals(fit, predictions, time=times[1]).axes
    assert axes.get_title("left") == f"Estimates in {typed[1]}"


@given(st.lists(st.integers(0, 3000), min_size=3, max_size=200, unique=True), st.integers(1, 12))
def test_time_labels_never_overlap(times, length):
    values = np.sort(times).astype(float)
    chosen = time_ticks(values, ["x" * length] * len(values), letters=44)
    assert len(chosen) >= 2
    assert np.diff(values[chosen]).min() / np.ptp(values) * 44 >= length


def test_users_text_is_drawn_as_typed():
    shown = written(plots.intervals(fits.awkward()))
    short = [name for name in fits.AWKWARD if len(name) <= 22 and name.isprintable()]
    assert {*short, "<b>$y_$</b>", "Estimates in <i>$5$", "tab and control"} <= set(shown)


def test_a_missing_letter_is_found_in_another_font():
    # Matplotlib ships this letter in its STIX fonts, but not in DejaVu Sans.
    figure = figure_of([Plot("\N{HIRAGANA LETTER NO}", lambda axes: None)])
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_plots_leave_pyplot_and_the_settings_alone_until_shown():
    from matplotlib import pyplot

    before = dict(matplotlib.rcParams), pyplot.get_fignums()
    figure = plots.intervals(fits.counts())
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* non-interactive")
        figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.intervals(fit, time=1999), "no time '1999'"),
        (lambda fit: plots.intervals(fit, time=[2001, 2002]), "not several"),
        (lambda fit: plots.intervals(fit, areas=[]), "at least one area"),
        (lambda fit: plots.series(fit, areas="A13"), "no area 'A13'"),
        (lambda fit: plots.intervals(fit, fit.predict()[::-1]), "own order"),
        (lambda fit: plots.intervals(fit, fit.predict().head()), "whole table"),
        (lambda fit: plots.intervals(fit, fits.boundary().predict()), "this fit's"),
        (lambda fit: plots.intervals(fit, fit.summary()), "from fit.predict"),
        (lambda fit: plots.series(fits.clustered()), "no times"),
        (lambda fit: plots.series(fits.bare(fit)), "needs the fit of a RaoYu"),
        (lambda fit: plots.intervals(fits.bare(fit)), "cannot predict"),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(dcsae.InputError, match=message):
        draw(fits.counts())
