import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import dcsae
from dcsae.likelihood.curves import Profile
from dcsae.report.fit_sections import parameter_section
from tests.plots import fits
from tests.report.pages import Page
from tests.table.tables import normal_table


@pytest.mark.parametrize(
    ("make", "opening"),
    [
        (fits.converged, "The fit converged. Its estimates and intervals can be used."),
        (fits.boundary, "The fit converged, with a parameter at the edge of its range."),
        (fits.not_estimable, "Do not publish: these data cannot determine the model."),
        (fits.not_converged, "Do not publish: the fit did not converge."),
    ],
)
def test_the_report_gives_the_verdict_and_every_warning(report_of, make, opening):
    fit = make()
    page = report_of(fit)
    anchor = "status" if fit.result.is_sound else "verdict"
    assert page.text(anchor).startswith(opening)
    assert all(warning in page.text(anchor) for warning in fit.warnings)
    assert ("Highest estimate" in page.text()) == opening.startswith("The fit")
    assert not re.search(r"\b(nan|None)\b", page.text("parameters") + page.text("checks"))
    assert "imulated" not in page.text()


def test_parameters_without_a_figure_get_a_dash(report_of):
    page = report_of(fits.boundary())
    table = page.table("parameters")
    assert table.loc["sigma2_e", ["Estimate", "Std. error"]].tolist() == ["0", "\N{EN DASH}"]
    assert table.loc["rho", ["Estimate", "Status"]].tolist() == ["\N{EN DASH}", "boundary"]


def test_level_units_and_flags_follow_the_predictions(report_of):
    fit = fits.counts()
    predictions = fit.predict("plugin", level=0.8, per=1000, threshold=150, reliability=True)
    page = report_of(fit, predictions, tables={"Regions": fit.aggregate("g", weights="n")})
    lower = float(page.table("parameters").loc["x", "Lower"])
    assert lower == pytest.approx(fit.summary(0.8).loc["x", "lower"], rel=1e-3)
    assert page.table("parameters").loc["rho", "Status"] == "fixed"
    assert "cases per 1,000 n (80% interval" in page.text("findings")
    assert "plug-in" in page.text("reading")
    assert {"Reliability", "Chance above 150"} <= set(page.table("areas"))
    assert set(page.table("further").index) == {"north", "south", "west"}
    assert "the weighted mean over areas of cases / n." in page.text("further")
    assert "No clones were sampled" in page.text("convergence")


def test_a_table_of_changes_says_what_it_measures(report_of):
    fit = fits.counts()
    ratios = fit.aggregate_change("g", weights="n", statistic="total", measure="ratio", level=0.9)
    text = report_of(fit, tables={"Growth": ratios}).text("further")
    assert "The end divided by the start, for the total over areas" in text
    assert "90% interval" in text


def test_a_profile_much_wider_than_the_interval_is_pointed_out():
    summary = fits.converged().summary()
    lower, upper = summary.loc["sigma2_v", ["lower", "upper"]]
    for end, count in ((upper, 0), (2 * upper, 1)):
        profile = Profile("sigma2_v", 1.0, lower, end, 0.95, pd.DataFrame())
        (block,) = parameter_section(fits.converged(), summary, 0.95, [profile]).blocks
        assert sum("less certain" in note for note in block.notes) == count


def test_the_table_holds_every_row_under_its_own_labels(report_of):
    fit = fits.converged()
    page = report_of(fit)
    found = page.all_rows().astype({"Year": int}).set_index(["Area", "Year"])
    expected = fit.predict().set_index(["area", "time"]).loc[found.index]
    assert len(found) == len(fit.predict())
    for name in ("estimate", "lower", "upper", "direct"):
        shown = pd.to_numeric(found[name.capitalize()], errors="coerce")
        np.testing.assert_allclose(shown, expected[name], atol=0.0051)
    assert (found["Sampled"] == "yes").tolist() == expected["sampled"].tolist()
    assert set(page.table("areas")["Year"]) == {"2008"}


def test_too_long_a_table_keeps_its_latest_times_and_says_so(report_of, monkeypatch):
    monkeypatch.setattr("dcsae.report.tables.MOST_ROWS", 30)
    page = report_of(fits.counts())
    assert set(page.all_rows()["Year"]) == {"2004", "2005"}
    assert set(page.table("areas")["Year"]) == {"2005"}
    assert "the table starts at 2004" in page.text("areas")


@pytest.mark.slow
def test_each_model_has_its_own_section(report_of):
    page = report_of(fits.clustered())
    assert "There is evidence that the clusters' variances differ" in page.text("clusters")
    assert "Cluster" in page.table("areas")
    assert page.part("curves") is None
    assert {"Intercept", "x"} <= set(report_of(fits.functional()).charts())


def test_a_pymc_fit_is_reported_with_or_without_predictions(report_of):
    fit = fits.bare(fits.converged())
    assert report_of(fit).part("areas") is None
    numbers = {"estimate": [1.0], "mspe": [0.25], "lower": [0.0], "upper": [2.0]}
    page = report_of(fit, pd.DataFrame(numbers, index=["u[<a>]"]))
    assert page.table("areas").loc["u[<a>]", "Std. error"] == "0.50"
    assert "dcsae.clone" in page.text("rerun")


def test_simulated_data_are_announced_even_after_loading(report_of, tmp_path):
    table = fits.boundary().model.simulate(fits.converged().summary()["estimate"], seed=1)
    fits.rao_yu(table).fit("limit", seed=1).save(tmp_path / "fit.nc")
    fit = dcsae.load(tmp_path / "fit.nc")
    assert "Simulated data." in report_of(fit).text()
    assert "Simulated data." in dcsae.plots.intervals(fit).get_supxlabel()
    assert "simulated" in repr(fit)
    assert "Simulated data." in report_of(fits.all_fixed(), simulated=True).text()


@pytest.mark.parametrize(
    "make",
    [
        fits.counts,
        fits.clustered,
        pytest.param(fits.functional, marks=pytest.mark.slow),
        fits.all_fixed,
    ],
)
def test_the_code_to_rerun_gives_the_same_predictions(report_of, make):
    fit = make()
    predictions = fit.predict("plugin", level=0.9, per=100, reliability=True)
    panel = fit.model.structure.panel
    names = {"table": panel.in_source_order(panel.table)}
    exec(report_of(fit, predictions).part("rerun").find(".//code").text, names)
    pd.testing.assert_frame_equal(names["predictions"], predictions)


def test_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    title = "</title><script>1</script>"
    fits.awkward().report(tmp_path / "report.html", title=title)
    page = Page(tmp_path / "report.html")
    assert page.root.find(".//h1").text == title
    assert set(page.all_rows()["<s>area"]) == set(fits.AWKWARD)
    assert not {"b", "u", "i", "s"} & {node.tag for node in page.root.iter()}
    assert len(list(page.root.iter("script"))) == 2
    links = [n.get(name) for n in page.root.iter() for name in ("src", "srcset", "href")]
    assert all(link.startswith(("data:", "#")) for link in links if link)
    charts = {name: ElementTree.fromstring(svg) for name, svg in page.charts().items()}
    assert {"<b>x</b>", "$x_$ and $5", "東京都"} <= set(charts["Estimates in <i>$5$"].itertext())


def test_the_file_is_the_same_after_loading_and_under_any_style(tmp_path):
    fits.clustered().report(tmp_path / "first.html")
    fits.clustered().save(tmp_path / "fit.nc")
    with matplotlib.rc_context({"figure.facecolor": "black", "savefig.bbox": "tight"}):
        dcsae.load(tmp_path / "fit.nc").report(tmp_path / "second.html")
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [fits.boundary, fits.not_estimable, fits.not_converged, fits.all_fixed, fits.functional],
)
def test_every_chart_of_every_status_is_drawn_without_complaint(tmp_path, make):
    make().report(tmp_path / "report.html")
    charts = Page(tmp_path / "report.html").charts()
    assert len(charts) >= 7
    assert all(title in ElementTree.fromstring(svg).itertext() for title, svg in charts.items())


def test_a_refused_report_leaves_the_earlier_file(tmp_path):
    fit, path = fits.counts(), tmp_path / "report.html"
    path.write_text("earlier")
    for arguments, options, message in [
        ((path, fit.predict().head()), {}, "whole table"),
        ((path,), {"tables": fit.predict()}, "map headings"),
        ((path,), {"key": "code"}, "boundaries="),
        ((tmp_path / "absent" / "report.html",), {}, "folder that exists"),
    ]:
        with pytest.raises(dcsae.InputError, match=message):
            fit.report(*arguments, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_doubt_reaches_the_verdict(report_of):
    table = normal_table(30, range(8))
    table["y"] += 3.0 * np.sin(table["year"])
    text = report_of(fits.rao_yu(table).fit("limit", seed=1)).text("verdict")
    assert "Settle these doubts before you publish" in text
    assert "move together over time" in text
    assert "can be used" not in text
