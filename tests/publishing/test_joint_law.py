"""Every table rests on the joint law of the targets, and on nothing else."""

import warnings

import numpy as np
import pytest
from scipy.stats import norm

from dcsae.models.area_fit import AreaFit
from dcsae.prediction.law import JointLaw
from dcsae.prediction.row_laws import Averaging
from dcsae.prediction.summaries import Prediction
from tests.publishing import examples


class OneSharedError(JointLaw):
    """Each row is its direct estimate plus the same standard Normal error."""

    @property
    def settings(self):
        return {"level": self.level}

    def summary(self, **running):
        y = self.panel.y
        return Prediction(y, np.ones(len(y)), y[:, None] + norm.ppf([self.tail, 1 - self.tail]))

    def exceedance(self, threshold):
        return norm.sf(threshold - self.panel.y)

    def bounds(self):
        return np.outer([-np.inf, np.inf], np.ones(len(self.panel.y)))

    def blocks(self, count):
        yield self.panel.y + norm.ppf((np.arange(count)[:, None] + 0.5) / count)

    def doubts(self):
        return []

    def warn_if_unsound(self):
        pass


class OwnFit(AreaFit):
    def __init__(self, panel):
        self.targets = panel

    def predictive(self, method, level, seed, finite, observed):
        return OneSharedError(self.targets, level)

    def best_grades(self, predictive=None):
        return np.zeros(len(self.targets.y), dtype=int)


def test_a_law_of_any_origin_can_be_published():
    table = examples.layout().eval("y = 10 + x")
    fit = OwnFit(examples.normal_model(table).structure.panel)
    np.testing.assert_array_equal(fit.predict(reliability=True)["estimate"], table["y"])
    totals = fit.aggregate(weights=1, statistic="total")
    np.testing.assert_allclose(totals["estimate"], table.groupby("year")["y"].sum())
    np.testing.assert_allclose(totals["mspe"], 12**2, rtol=1e-3)
    np.testing.assert_allclose(fit.change()["mspe"], 0.0, atol=1e-20)
    met = fit.benchmark({2001: 120.0}, weights=1, exact=True).query("has_target")
    assert met["estimate"].sum() == pytest.approx(120.0) and met["mspe"].max() < 1e-12


@pytest.mark.filterwarnings("ignore::dcsae.DoubtWarning")
def test_all_tables_and_the_report_share_one_pass_of_draws(monkeypatch, tmp_path):
    fit = examples.normal_model(examples.normal_table()).fit("limit", seed=1)
    passes, original = [], Averaging.joint_blocks
    monkeypatch.setattr(Averaging, "joint_blocks", lambda *a: passes.append(1) or original(*a))
    monkeypatch.setattr("dcsae.report.pictures._drawn", lambda chart: b"<svg/>")
    first = fit.aggregate("region", weights="people")
    fit.change()
    fit.aggregate_change(weights="people", level=0.9)
    fit.benchmark({2001: 10.0}, weights=1, statistic="mean", exact=True)
    fit.report(tmp_path / "report.html", annex=False)
    assert len(passes) == 1
    assert not fit.aggregate("region", weights="people", seed=2).equals(first)
    assert fit.aggregate("region", weights="people").equals(first)


def test_a_warning_points_at_the_users_own_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        examples.known_normal_fit()[1].forecast(weights=1)
    assert caught and {each.filename for each in caught} == {__file__}
