"""A formula copied from R has R's columns, or its refusal names the option to use."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dcsae import InputError
from dcsae.columns.rows import Rows
from dcsae.table.design import design_matrix
from dcsae.table.expressions import Evaluator
from dcsae.table.formula import parse_formula

RNG = np.random.default_rng(0)
X, Z = RNG.normal(1, 1, (2, 80))
K, B, M = RNG.poisson(4, 80), RNG.integers(0, 2, 80), RNG.integers(0, 3, 80)
F = RNG.choice(["a", "b"], 80)
TABLE = pd.DataFrame({"y": 0.0, "x": X, "z": Z, "k": K, "b": B, "m": M, "f": F, "Pop 65": 90})
ONE, IS_A = np.ones(80), F == "a"


def design(formula, **options):
    parsed = parse_formula(formula, list(TABLE), **options)
    return design_matrix(Evaluator(parsed, Rows(TABLE), ONE > 0))


def natural_spline(x, df):
    """Truncated powers, which are 0 at the lowest knot and linear beyond the highest."""
    knots = np.quantile(x, np.linspace(0, 1, df + 1))
    cubes = np.maximum(x - knots[:, None], 0) ** 3
    scaled = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return [x - knots[0], *(scaled[:-1] - scaled[-1])]


SPACES = {
    "I(x > 1 & b)": [ONE, (X > 1) * B],
    "I(x > 1 | b)": [ONE, np.maximum(X > 1, B)],
    "I(m & z < 1 | !b)": [ONE, np.maximum((M > 0) * (Z < 1), 1 - B)],
    "I((b & m) == 0)": [ONE, B * M == 0],
    "I(m %in% c(0, 2))": [ONE, M != 1],
    "x %in% f": [ONE, X * IS_A, X * ~IS_A],
    "f:I(x > 1)": [ONE, IS_A, X > 1, IS_A * (X > 1)],
    "z:I(x > 1)": [ONE, Z, Z * (X > 1)],
    "z:I(1 * (x > 1))": [ONE, Z * (X > 1)],
    "0 + I(x > 1)": [ONE, X > 1],
    "as.factor(m)": [ONE, M == 1, M == 2],
    "ns(x, 1)": [ONE, X],
    "ns(k, 3)": [ONE, *natural_spline(K, 3)],
    "0 + ns(x, 3)": natural_spline(X, 3),
    "z:ns(x, 3)": [ONE, *(Z * column for column in natural_spline(X, 3))],
}


@pytest.mark.parametrize("right", SPACES)
def test_column_spaces(right):
    found, expected = design(f"y ~ {right}")[0], np.column_stack(SPACES[right]).astype(float)
    assert found.shape == expected.shape
    assert_allclose(found @ np.linalg.lstsq(found, expected)[0], expected, atol=1e-9)


def test_conditions_are_named_as_they_are_read():
    assert design("y ~ I(x > 1 & b)")[1] == ("Intercept", "I((x > 1) & b)")
    assert design("y ~ 0 + I(x > 1)")[1] == ("I(x > 1)[False]", "I(x > 1)[True]")


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("cbind(k, Pop 65 - k) ~ x", 'write k to .* --family binomial --trials "Pop 65"'),
        ("cbind(k, m) ~ x", "--trials .* successes plus failures"),
        ("k/Pop 65 ~ x", r'--trials "Pop 65".*--exposure "Pop 65".*I\(k / Pop 65\)'),
        ("k ~ x + offset(log(Pop 65))", '--family poisson --exposure "Pop 65"'),
        ("y ~ x %in% (f + b)", "a:b:c"),
        ("y ~ x + (1 || f)", "must be an intercept"),
        ("y ~ ns(b, 3)", "knots coincide"),
    ],
)
def test_refusals_give_the_way_on(formula, advice):
    with pytest.raises(InputError, match=advice):
        design(formula)


def test_a_fit_saved_by_the_first_release_keeps_its_design():
    def released(right):
        return design(f"y ~ {right}", as_released=True)[0]

    assert_array_equal(released("I(x > 1 & b)")[:, 1], X > B)
    assert_array_equal(released("z:I(x > 1)"), np.column_stack([ONE, Z * (X > 1)]))
    assert_array_equal(released("x %in% f"), design("y ~ f / x")[0])
    assert_array_equal(released("0 + ns(k, 3)"), design("y ~ 0 + cr(k, 3)")[0])
    assert_allclose(released("ns(x, 3)"), design("y ~ ns(x, 3)")[0], atol=1e-12)
