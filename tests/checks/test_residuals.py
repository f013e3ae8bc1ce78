import numpy as np
import pytest
from scipy import stats

from dcsae.checks.residuals import findings
from tests.plots import fits
from tests.table.tables import normal_table


def doubted(table, **fixed):
    fit = fits.rao_yu(table).fit("limit", fixed=fixed, seed=1)
    residuals = fit.predictor.residuals(1)[1]
    return {finding.name for finding in findings(fit.panel, residuals) if finding.doubt}


def test_a_true_model_is_seldom_doubted():
    # Six checks at 0.001 each: two alarms in 25 tables would happen about once in a hundred runs.
    assert sum(bool(doubted(normal_table(30, range(8), seed))) for seed in range(25)) <= 1


@pytest.mark.parametrize(
    ("fault", "fixed", "name"),
    [
        (lambda table: 3.0 * np.sin(table["year"]), {}, "Share explained by time"),
        (lambda table: 12.0 * (table.index % 97 == 0), {}, "Skewness"),
        (lambda table: 12.0 * (table.index % 97 == 0) * np.sign(table["x"]), {}, "Excess kurtosis"),
        (lambda table: 0.0, {"sigma2_e": 0.1, "rho": 0.6}, "Standard deviation"),
        (lambda table: 0.0, {"rho": -0.3}, "Correlation over time"),
        (lambda table: 5.0, {"Intercept": 1.0}, "Mean"),
    ],
)
def test_each_fault_is_found(fault, fixed, name):
    table = normal_table(60, range(10))
    assert name in doubted(table.assign(y=table["y"] + fault(table)), **fixed)


def test_the_share_of_time_is_a_one_way_analysis_of_variance():
    table = normal_table().drop(index=[3, 8])
    panel = fits.rao_yu(table).structure.panel
    ratio = stats.f_oneway(*(group for _, group in table.groupby("year")["x"])).statistic
    count, times = len(table), table["year"].nunique()
    adjusted = 1.0 - (count - 1) / (ratio * (times - 1) + count - times)
    assert findings(panel, panel.table["x"].to_numpy())[-1].value == pytest.approx(adjusted)
