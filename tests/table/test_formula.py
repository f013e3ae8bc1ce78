import contextlib

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dcsae import InputError
from tests.table.tables import changed, normal_panel, normal_table

TABLE = normal_table().assign(z=lambda table: 2 + np.cos(np.arange(len(table))))


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + z",
        "g - 1",
        "x * g",
        "g * C(year)",
        "g:C(year)",
        "0 + g:x",
        "g / x",
        "(x + z + g)**2",
        "log(z) + I(x**2) + {x / z} + np.exp(x)",
        "poly(x, 3) + scale(z)",
        "bs(x, df=5) + g:center(z)",
        "C(g, contr.treatment('south'))",
    ],
)
def test_columns_are_those_of_formulaic(right):
    assert_allclose(
        normal_panel(TABLE, f"y ~ {right}").design, model_matrix(right, TABLE), atol=1e-12
    )


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("C(year)", ["year[2002]", "year[2003]", "year[2004]", "year[2005]"]),
        ("x * g", ["x", "g[south]", "g[west]", "x:g[south]", "x:g[west]"]),
        ("factor(g, ref='west')", ["g[north]", "g[south]"]),
        ("C(g, levels=['west', 'south', 'north'])", ["g[south]", "g[north]"]),
        ("I(g == 'west') + I(x^2)", ["I(g == 'west')", "I(x ** 2)"]),
        ("ns(x, df=2)", ["ns(x, df=2)[1]", "ns(x, df=2)[2]"]),
    ],
)
def test_term_names(right, terms):
    assert normal_panel(TABLE, f"y ~ {right}").terms == ("Intercept", *terms)


def test_a_caret_is_a_power_with_a_powers_precedence():
    assert_allclose(normal_panel(TABLE, "y ~ I(2 * x^2 + 1)").design[:, 1], 2 * TABLE["x"] ** 2 + 1)


def test_only_an_ordered_categorical_sets_the_reference_level():
    for ordered, first in ((False, "g[south]"), (True, "g[north]")):
        levels = pd.Categorical(TABLE["g"], ["south", "north", "unused", "west"], ordered=ordered)
        assert normal_panel(TABLE.assign(g=levels), "y ~ g").terms[1] == first


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("Median income", "Median income"),
        ("Median income", "median_income"),
        ("Median income", "`MEDIAN INCOME`"),
        ("Median income", "I(Q('Median income'))"),
        ("Revenu médian", "I(revenu median)"),
        ("anne\u0301e", "année"),
        ("taux d'emploi", "taux d'emploi"),
        ("% poor (2019)", "% poor (2019)"),
        ("age-group", "age-group"),
        ("pm2.5", "PM2.5"),
        ("2019", "`2019`"),
        ("class", "I(class)"),
        ("log", "I(log)"),
        ("C", "C"),
        ("收入", "收入"),
    ],
)
def test_awkward_headers(header, written):
    panel = normal_panel(TABLE.rename(columns={"x": header}), f"Y ~ {written} + log(z)")
    assert_array_equal(panel.design, normal_panel(TABLE, "y ~ x + log(z)").design)


def test_a_header_does_not_capture_ordinary_syntax():
    table = TABLE.assign(**{"x+z": 1.0, "x_1": 2.0})
    assert normal_panel(table, "y ~ x+z").terms == ("Intercept", "x", "z")
    assert normal_panel(table, "y ~ x - 1").terms == ("x",)


def test_unsampled_rows_do_not_move_centres_or_knots():
    formula = "y ~ poly(x, 2) + bs(z, df=4) + scale(year)"
    extra = TABLE.tail(1).assign(year=2006, x=9.0, z=7.0, y=np.nan)
    longer = normal_panel(pd.concat([TABLE, extra]), formula)
    assert_allclose(longer.design[:-1], normal_panel(TABLE, formula).design)


def test_a_transformed_response_is_noted():
    panel = normal_panel(changed(TABLE, 7, z=np.nan), "log(z) ~ x")
    assert_allclose(panel.y, np.log(changed(TABLE, 7, z=np.nan)["z"]))
    assert any("scale of log(z)" in note for note in panel.notes)


@pytest.mark.parametrize(
    "right",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w').close())",
        "{{__import__('pathlib').Path('{path}').touch()}}",
        "np.save('{path}', x)",
        "I(x.tofile('{path}'))",
        "bs(x, df=exec(\"open('{path}', 'w')\"))",
        "I([open('{path}', 'w') for x in [1]])",
        "I((lambda: open('{path}', 'w'))())",
        "I(f\"{{open('{path}', 'w')}}\")",
    ],
)
def test_a_formula_cannot_run_code(right, tmp_path):
    with pytest.raises(InputError):
        normal_panel(TABLE, "y ~ " + right.format(path=tmp_path / "made"))
    assert not list(tmp_path.iterdir())


PIECES = [
    *"xzg+-*/:^()~|,.`'{}[]=01 ",
    "y",
    "2",
    "C(",
    "I(",
    "log(",
    "poly(",
    "bs(",
    "%in%",
    "_v0_",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_text_gives_a_finite_design_or_an_input_error(pieces):
    with contextlib.suppress(InputError):
        assert np.isfinite(normal_panel(TABLE, "y ~ " + " ".join(pieces)).design).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "must look like"),
        ("~ x", "formula"),
        ("y + z ~ x", "exactly one response"),
        ("y ~ x + y", "also a covariate"),
        ("y ~ x + x^2", r"I\(x\^2\)"),
        ("y ~ x + (x | g)", "must be an intercept"),
        ("y ~ x + offset(z)", "exposure"),
        ("y ~ .", "by name"),
        ("y ~ yaer", "Did you mean 'year'"),
        ("y ~ log(x)", r"log\(x\) has no finite value in row"),
        ("y ~ I(9^9^9^9 * x)", "no finite value"),
        ("y ~ poly(x, 1000000)", "from 1 to 100"),
        ("y ~ C(x)", "60 coefficients.* x alone"),
        ("y ~ C(g, ref='east')", "no level 'east'"),
        ("y ~ x + z + I(x + 3 * z)", "'I\\(x \\+ 3 \\* z\\)' is a linear function of 'x', 'z'"),
        ("y ~ g + C(area)", "collinear"),
        ("y ~ x + I(0 * z + 0.1)", "constant"),
    ],
)
def test_refused_formulas(formula, message):
    with pytest.raises(InputError, match=message):
        normal_panel(TABLE, formula)


@given(st.integers(-9, 9), st.sampled_from([0, 2000, 1e6]))
def test_collinearity_does_not_depend_on_unit_or_origin(power, shift):
    table = TABLE.assign(x=(TABLE["x"] + shift) * 10.0**power, w=TABLE["x"] + 3 * TABLE["z"])
    assert normal_panel(table, "y ~ x + z + year").design.shape[1] == 4
    with pytest.raises(InputError, match="'w' is a linear function of 'x', 'z'"):
        normal_panel(table, "y ~ year + x + z + w")


def test_covariates_are_judged_on_the_sampled_rows():
    table = changed(TABLE.assign(z=1.0), 7, y=np.nan, z=2.0, g="east")
    with pytest.raises(InputError, match="'z' is constant over the sampled rows"):
        normal_panel(table, "y ~ x + z")
    with pytest.raises(InputError, match=r"no sampled row.*row 7.*'east'"):
        normal_panel(table, "y ~ g")


@pytest.mark.parametrize("name", ["rho", "sigma2_v", "sigma2_u", "Intercept"])
def test_a_term_cannot_take_a_parameters_name(name):
    with pytest.raises(InputError, match="name of another parameter"):
        normal_panel(TABLE.rename(columns={"x": name}), f"y ~ {name}")


@pytest.mark.parametrize(
    ("column", "cell"),
    [("x", "*"), ("x", "1.2.3"), ("year", "2003a"), ("g", "NA"), ("g", ".."), ("g", "South")],
)
def test_stray_text_never_becomes_a_level(column, cell):
    table = changed(TABLE.assign(w=TABLE[column]), 7, w=cell)
    with pytest.raises(InputError, match=r"'w'.*row 7.*C\(w\)"):
        normal_panel(table, "y ~ w")


def test_numbers_stored_as_text():
    table = TABLE.assign(x=TABLE["x"].astype(str), code=TABLE["year"].astype(str))
    panel = normal_panel(table, "y ~ x + code")
    assert panel.terms[1:3] == ("x", "code[2002]")
    assert sum("stored as text" in note for note in panel.notes) == 2
    with pytest.raises(InputError, match="has text"):
        normal_panel(TABLE.assign(x=[f"{value:.0%}" for value in TABLE["z"].round()]))
