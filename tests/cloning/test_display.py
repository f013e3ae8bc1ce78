from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcsae
from dcsae.models.display import number
from tests.plots import fits


def test_the_terminal_shows_the_verdict_then_the_estimates_and_warnings():
    fit = fits.boundary()
    lines = repr(fit).splitlines()
    assert "RaoYu 'y ~ x'" in lines[0]
    assert lines[1].startswith("Status: boundary.")
    rows = {line.split()[0]: line.split()[1:] for line in lines[4:9]}
    assert rows["rho"] == ["-", "-", "-1.000", "1.000", "boundary"]
    np.testing.assert_allclose(
        np.array(rows["x"][:4], float), list(fit.summary().loc["x"])[:4], 1e-3
    )
    assert "Warning: With sigma2_e at 0, rho has no meaning." in lines
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (fits.not_estimable, "Do not publish"),
        (fits.not_converged, "Do not publish"),
        (fits.counts, "by optimisation"),
        (fits.all_fixed, "fixed"),
        (lambda: fits.bare(fits.boundary()), "a PyMC model"),
    ],
)
def test_both_displays_agree_on_every_kind_of_fit(make, words):
    assert words in repr(make())
    assert words in make()._repr_html_()


def test_jupyter_keeps_names_as_text():
    page = ElementTree.fromstring(fits.awkward()._repr_html_())
    assert [row[0].text for row in page.find("table/tbody")] == list(fits.awkward().summary().index)
    assert not {"b", "u"} & {node.tag for node in page.iter()}


def test_a_long_table_is_cut_but_keeps_the_parameters_in_trouble():
    ones = np.ones(100)
    result = replace(
        fits.converged().result,
        names=tuple(f"b[{i}]" for i in range(100)),
        parameter_status=("converged",) * 99 + ("not_estimable",),
        estimate=ones,
        covariance=np.eye(100),
        lower_limit=-np.inf * ones,
        upper_limit=np.inf * ones,
    )
    text = repr(dcsae.Fit(result))
    assert "b[99]" in text
    assert "60 more parameters" in text


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300))
def test_numbers_keep_four_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.01e-4, abs=1e-320)
