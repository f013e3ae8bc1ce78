"""The engine room of the Rao-Yu and Fay-Herriot models: an area effect plus a time effect."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.likelihood import Likelihood
from dcsae.errors import InputError
from dcsae.kernels.kalman import AREA_SD, SHIFT, TIME_SD, draw_effects, smooth
from dcsae.models.base import AreaModel
from dcsae.models.panel_likelihood import CorrelatedLikelihood, CountLikelihood, NormalLikelihood
from dcsae.models.panel_residuals import panel_residuals
from dcsae.models.panel_structure import PanelStructure
from dcsae.prediction.mixture import Mixture, Tilt


class PanelModel(AreaModel):
    """An `AreaModel` whose areas are independent given the parameters."""

    def __init__(self, structure: PanelStructure, arguments: Mapping[str, Any]) -> None:
        super().__init__(structure.panel, arguments)
        self._structure = structure

    def _likelihood(self, method: str, fixed: Collection[str]) -> Likelihood:
        panel = self._panel
        if panel.family != "normal":
            return CountLikelihood(self._structure, panel.y)
        integrated = [term for term in panel.terms if method == "reml" and term not in fixed]
        kind = NormalLikelihood if panel.covariance is None else CorrelatedLikelihood
        return kind(self._structure, panel.y, integrated)

    def _check_estimable(self, fixed: Mapping[str, float]) -> None:
        super()._check_estimable(fixed)
        panel, structure = self._panel, self._structure
        kind = "none" if fixed.get("sigma2_e") == 0.0 else structure.time_effect.kind
        names = {"none": [], "ar1": ["sigma2_e", "rho"]}.get(kind, ["sigma2_e"])
        free = [name for name in (structure.variance_names[0], *names) if name not in fixed]
        # The data tell one covariance for each distance in time within an area, or one variance
        # for each period of a walk. A single yes or no says nothing about its own variance.
        starts, _, steps = structure.sampled_rows
        told = periods = int(np.diff(starts).max())
        if kind == "ar1" and periods == 2:
            told = len(np.unique(steps[:, 0]))
        binary = panel.family == "binomial" and panel.size[panel.sampled].max() <= 1.0
        if kind == "random_walk" and not binary:
            told = len(np.unique(panel.period[panel.sampled]))
        if binary and (periods == 1 or (kind == "independent" and "sigma2_e" in free)) and free:
            raise InputError(
                f"Every row has one trial, so {free[-1]} cannot be told from chance. Add up the "
                "rows of each area and time, or fix that variance."
            )
        if told - binary < len(free):
            raise InputError(
                f"No area has a response in more than {periods} of the times in "
                f"{panel.time_column!r}, but {', '.join(free)} need {len(free) + binary} periods "
                "to be told apart. Add periods, fix a parameter (such as rho), choose simpler time "
                "effects or, for one period, use the Fay-Herriot model."
            )

    def _observations(self, point: Floats, likelihood: Likelihood) -> tuple[Floats, Floats]:
        """Return every row's Normal observation and its variance; for counts, their sites."""
        if not isinstance(likelihood, CountLikelihood):
            return self._panel.y, self._structure.noise
        y, noise = np.zeros(len(self._panel.y)), np.full(len(self._panel.y), np.inf)
        y[self._panel.sampled], noise[self._panel.sampled] = likelihood.sites(point)
        return y, noise

    def _law(self, point: Floats, y: Floats, noise: Floats) -> Floats:
        beta, theta = self._structure.split(point)
        fixed_part = self._panel.design @ beta
        law = smooth(*self._structure.all_rows, theta, y - fixed_part, noise)
        law[:, SHIFT] += fixed_part
        return law

    def _conditional(self, point: Floats, likelihood: Likelihood) -> tuple[Floats, Floats]:
        if self._panel.covariance is None:
            return _moments(self._law(point, *self._observations(point, likelihood)))
        beta, theta = self._structure.split(point)
        fixed_part = self._panel.design @ beta
        residual = np.nan_to_num(self._panel.y - fixed_part)
        shift, variance = self._structure.dense.conditional(theta, residual)
        return fixed_part + shift, variance

    def _mixture(self, points: Floats, weights: Floats, likelihood: Likelihood) -> Mixture:
        if not isinstance(likelihood, CountLikelihood):
            return super()._mixture(points, weights, likelihood)
        # A row's own site drops out under the tilt, so all components can share one.
        site, noise = self._observations(points[weights.argmax()], likelihood)
        means, sds = np.empty((2, len(site), len(points)))
        for k, point in enumerate(points):
            own_site, own_noise = self._observations(point, likelihood)
            mean, variance = _moments(self._law(point, own_site, own_noise))
            variance /= 1.0 + variance * (1.0 / noise - 1.0 / own_noise)
            means[:, k] = mean + variance * ((site - mean) / noise - (own_site - mean) / own_noise)
            sds[:, k] = np.sqrt(variance)
        columns = np.array([self._panel.y, self._panel.size, site, noise])
        return Mixture(weights, means, sds, Tilt(self._panel.family == "binomial", columns))

    def _conditional_draws(
        self, point: Floats, likelihood: Likelihood, generator: np.random.Generator, count: int
    ) -> Floats:
        if self._panel.covariance is None:
            law = self._law(point, *self._observations(point, likelihood))
            return self._draw(law, generator, count)
        standard = generator.standard_normal((count, len(self._panel.y)))
        deviations = self._structure.dense.draw_deviations(
            self._structure.split(point)[1], standard
        )
        return self._conditional(point, likelihood)[0] + deviations

    def _draw(self, law: Floats, generator: np.random.Generator, count: int) -> Floats:
        by_area = generator.standard_normal((count, self._panel.n_areas))
        by_row = generator.standard_normal((count, len(law)))
        return draw_effects(self._structure.all_rows[0], law, by_area, by_row)

    def _simulate(self, point: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
        panel = self._panel
        rows = len(panel.y)
        theta = self._draw(self._law(point, np.zeros(rows), np.full(rows, np.inf)), generator, 1)[0]
        size = np.where(panel.sampled, panel.size, 1.0)
        if panel.covariance is not None:
            y = theta + self._structure.dense.draw_noise(generator.standard_normal((1, rows)))[0]
        elif self._inverse_link is None or panel.family == "normal":
            y = generator.normal(theta, np.sqrt(size))
        elif panel.family == "poisson":
            y = generator.poisson(size * self._inverse_link(theta)).astype(float)
        else:
            # Effective sample sizes need not be whole.
            trials = np.maximum(np.rint(size), 1.0)
            y = (
                generator.binomial(trials.astype(np.int64), self._inverse_link(theta))
                * size
                / trials
            )
        return theta, np.where(panel.sampled, y, np.nan)

    def _residuals(self, point: Floats, fixed: Collection[str], seed: int) -> tuple[Floats, Floats]:
        return panel_residuals(self._structure, self._panel.y, point, fixed, seed)

    def _analytic(
        self, point: Floats, method: str, fixed: Collection[str]
    ) -> tuple[Floats, Floats]:
        panel = self._panel
        beta, theta = self._structure.split(point)
        known = np.array([term in fixed for term in panel.terms], dtype=bool)
        offset = panel.design[:, known] @ beta[known]
        names = (*self._structure.variance_names, "sigma2_e", "rho")
        estimated = np.array([name not in fixed for name in names])
        terms = self._structure.dense.mse_terms(
            theta, np.nan_to_num(panel.y - offset), panel.design[:, ~known], estimated
        )
        mse = terms.g1 + terms.g2 + 2.0 * terms.g3
        if method == "ml":
            # The bias term may overshoot in a tiny sample; the MSE with known variances is a floor.
            mse = np.maximum(mse - terms.ml_bias, terms.g1 + terms.g2)
        return offset + terms.estimate, mse


def _moments(law: Floats) -> tuple[Floats, Floats]:
    return law[:, SHIFT], law[:, AREA_SD] ** 2 + law[:, TIME_SD] ** 2
