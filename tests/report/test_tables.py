import numpy as np
import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from dcsae.report.tables import aligned, decimals_for, percentage, result_table


@example(1.75, 15, 0.5)
@given(st.floats(1, 10), st.integers(-14, 16), st.floats(1e-4, 1))
def test_rounding_hides_little_of_the_standard_error_in_any_units(digits, power, cv):
    estimate = np.array([digits * 10.0**power])
    (text,) = aligned(estimate, decimals_for(estimate, cv * estimate))
    assert abs(float(text.replace(",", "")) - estimate[0]) <= 0.051 * cv * estimate[0]


def test_nothing_is_rounded_to_zero_or_to_certainty():
    assert aligned([0.00004, -0.0, np.inf], 2) == ["0.000040", "0.00", "∞"]
    assert list(map(percentage, [1e-5, 0.99999, 0.5])) == ["<0.1%", ">99.9%", "50.0%"]


def test_labels_sort_naturally_and_times_in_their_own_order():
    frame = pd.DataFrame({"group": ["A10", "a2", None], "time": ["spring", "winter", "autumn"]})
    groups, times = result_table(frame, ["autumn", "winter", "spring", "summer"]).columns
    assert groups.values[:2] == ["a2", "A10"]
    assert times.values == ["autumn", "winter", "spring"]
    assert [times[row] for row in range(3)] == frame["time"].tolist()
