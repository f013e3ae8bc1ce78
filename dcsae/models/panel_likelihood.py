"""Marginal likelihoods of the Rao-Yu and Fay-Herriot models."""

from collections.abc import Collection
from copy import copy

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.likelihood import Likelihood
from dcsae.kernels import propagation, site_correction
from dcsae.kernels.counts import empirical_link, log_constant
from dcsae.kernels.kalman import LOG_2PI, gaussian_score
from dcsae.kernels.quadrature import hermite_bases, hermite_rules
from dcsae.models.panel_structure import PanelStructure


class PanelLikelihood(Likelihood):
    """What the three likelihoods share. ``y`` covers every row of the structure's panel."""

    def __init__(self, structure: PanelStructure, y: Floats) -> None:
        panel = structure.panel
        self._structure = structure
        self._design = panel.design[panel.sampled]
        self._y = y[panel.sampled]
        self.parameters, self.coefficient_root = structure.describe(y)
        self.n_observations = len(self._y)

    def simplest(self, point: Floats) -> Floats:
        # An AR(1) process with rho = 1 is a second area effect.
        if self._structure.time_effect.kind == "ar1" and point[-1] == 1.0 and point[-2] > 0.0:
            point = point.copy()
            point[self._design.shape[1] : -2] += point[-2]
            point[-2] = 0.0
        return point

    def _gradient(self, by_coefficients: Floats, by_theta: Floats) -> Floats:
        return np.concatenate((by_coefficients, by_theta))[: len(self.parameters)]

    def _basis(self, integrated: Collection[str]) -> Floats:
        """Return an orthonormal basis of the terms that REML integrates out."""
        chosen = [term in integrated for term in self._structure.panel.terms]
        return np.linalg.qr(self._design[:, chosen])[0]


class NormalLikelihood(PanelLikelihood):
    """Independent sampling errors; restricted by the coefficients named in ``integrated``."""

    def __init__(self, structure: PanelStructure, y: Floats, integrated: Collection[str]) -> None:
        super().__init__(structure, y)
        self._noise = structure.panel.size[structure.panel.sampled]
        self._columns = np.ascontiguousarray(self._basis(integrated).T)
        self.cost = (10.0 + 0.05 * self.n_observations) * (1 + 2 * len(self._columns))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        beta, theta = self._structure.split(point)
        layout, residual = self._structure.sampled_rows, self._y - self._design @ beta
        value, weighted, by_theta = gaussian_score(*layout, theta, residual, self._noise, 1.0)
        if len(self._columns) and np.isfinite(value):

            def quadratic(column: Floats) -> tuple[float, Floats, Floats]:
                return gaussian_score(*layout, theta, column, self._noise, 0.0)

            product = np.array([quadratic(column)[1] for column in self._columns]) @ self._columns.T
            try:
                root = np.linalg.cholesky(product)
            except np.linalg.LinAlgError:
                return -np.inf, np.zeros(len(point))
            value += 0.5 * len(root) * LOG_2PI - float(np.log(root.diagonal()).sum())
            for column in np.linalg.inv(root) @ self._columns:
                by_theta += quadratic(column)[2]
        return value, self._gradient(weighted @ self._design, by_theta)


class CorrelatedLikelihood(PanelLikelihood):
    """Normal sampling errors with a full covariance matrix in each area."""

    def __init__(self, structure: PanelStructure, y: Floats, integrated: Collection[str]) -> None:
        super().__init__(structure, y)
        basis = self._basis(integrated)
        self._columns = np.zeros((len(y), basis.shape[1]))
        self._columns[structure.panel.sampled] = basis
        self._every_y = np.nan_to_num(y)
        self.cost = 150.0 + 1.5 * self.n_observations

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        beta, theta = self._structure.split(point)
        design = self._structure.panel.design
        try:
            value, weighted, by_theta = self._structure.dense.score(
                theta, self._every_y - design @ beta, self._columns
            )
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(point))
        return value, self._gradient(weighted @ design, by_theta)


class CountLikelihood(PanelLikelihood):
    """Binomial or Poisson data: expectation propagation, and its exact correction."""

    has_approximation = True

    def __init__(self, structure: PanelStructure, y: Floats) -> None:
        super().__init__(structure, y)
        self._binomial = structure.panel.family == "binomial"
        size = structure.panel.size[structure.panel.sampled]
        self._counts = np.array([self._y, size, log_constant(self._binomial, self._y, size)])
        self._first_sites = np.array(empirical_link(self._binomial, self._y, size))
        self._least_rules: Ints = np.zeros(len(size), dtype=np.int64)
        self._slack = 1.0
        self._n_areas = len(structure.sampled_rows[1])
        self._orders = self._lowest_orders() * 4
        self.cost = 20.0 + 0.5 * self.n_observations

    def _lowest_orders(self) -> Ints:
        orders = np.ones((self._n_areas, 2), dtype=np.int64)
        orders[:, 1] = self._structure.time_effect.kind != "none"
        return orders

    def _propagate(
        self, fixed_part: Floats, theta: Floats, tolerance: float
    ) -> tuple[float, Floats, Ints]:
        return propagation.propagate(
            *self._structure.sampled_rows,
            theta,
            fixed_part,
            self._binomial,
            self._counts,
            self._first_sites,
            self._least_rules,
            self._slack,
            hermite_rules(propagation.ORDERS),
            # What is left after the last sweep is a small fraction of that sweep's change.
            10.0 * tolerance / self._n_areas,
        )

    def _correct(
        self, fixed_part: Floats, theta: Floats, sites: Floats, orders: Ints, with_gradient: bool
    ) -> tuple[Floats, Floats, Floats]:
        return site_correction.correct(
            *self._structure.sampled_rows,
            theta,
            fixed_part,
            self._binomial,
            self._counts,
            sites,
            orders,
            hermite_rules(site_correction.ORDERS),
            hermite_bases(site_correction.ORDERS),
            with_gradient,
        )

    def _of_sites(
        self, fixed_part: Floats, theta: Floats, sites: Floats
    ) -> tuple[float, Floats, Floats]:
        layout = self._structure.sampled_rows
        return gaussian_score(*layout, theta, sites[0] - fixed_part, sites[1], 1.0)

    def sites(self, point: Floats) -> Floats:
        """Return the sampled rows' pseudo-observations and their variances."""
        beta, theta = self._structure.split(point)
        return self._propagate(self._design @ beta, theta, 1e-5 * self._n_areas)[1]

    def approximate(self, point: Floats, tolerance: float) -> tuple[float, Floats]:
        beta, theta = self._structure.split(point)
        if not theta.max() < 1e4:
            return -np.inf, np.zeros(len(point))
        fixed_part = self._design @ beta
        added, sites, _ = self._propagate(fixed_part, theta, tolerance)
        value, by_fixed, by_theta = self._of_sites(fixed_part, theta, sites)
        return value + added, self._gradient(by_fixed @ self._design, by_theta)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        beta, theta = self._structure.split(point)
        if not theta.max() < 1e4:
            return -np.inf, np.zeros(len(point))
        fixed_part = self._design @ beta
        sites = self._propagate(fixed_part, theta, 1e-9 * self._n_areas)[1]
        value, by_fixed, by_theta = self._of_sites(fixed_part, theta, sites)
        added, more_fixed, more_theta = self._correct(fixed_part, theta, sites, self._orders, True)
        gradient = self._gradient((by_fixed + more_fixed) @ self._design, by_theta + more_theta)
        return value + float(added.sum()), gradient

    def near(self, point: Floats) -> "CountLikelihood":
        """Start the sites from ``point``, and give each area the nodes that it needs there."""
        beta, theta = self._structure.split(point)
        fixed_part = self._design @ beta
        tuned = copy(self)
        tuned._least_rules, tuned._slack = np.zeros_like(self._least_rules), 1.0
        _, tuned._first_sites, tuned._least_rules = tuned._propagate(fixed_part, theta, 1e-15)
        tuned._slack = 0.8

        def added(orders: Ints, areas: np.ndarray) -> Floats:
            chosen = np.where(areas[:, None], orders, -1)
            return self._correct(fixed_part, theta, tuned._first_sites, chosen, False)[0]

        # An area's error moves the estimates by about this times the root of the number of areas,
        # in standard errors.
        enough = 2e-4 / np.sqrt(self._n_areas)
        orders, top = self._lowest_orders(), len(site_correction.ORDERS) - 1
        unsettled = np.ones(self._n_areas, dtype=bool)
        values, doubt = added(orders, unsettled), np.zeros(self._n_areas)
        while unsettled.any():
            raised = np.zeros(self._n_areas, dtype=bool)
            for axis in range(2):
                trying = unsettled & (orders[:, axis] > 0) & (orders[:, axis] < top)
                finer = added(orders + np.eye(2, dtype=np.int64)[axis], trying)
                with np.errstate(invalid="ignore"):
                    change = np.nan_to_num(np.abs(finer - values), nan=1.0, posinf=1.0)
                better = trying & (change > enough)
                orders[better, axis] += 1
                values[better] = finer[better]
                doubt += np.where(better & (orders[:, axis] == top), change, 0.0)
                raised |= better
            unsettled = raised
        tuned._orders, tuned.caveats = orders, ()
        if doubt.sum() > 0.05:
            tuned.caveats = (
                "The random effects vary so widely that the log-likelihood is only known to about "
                f"{doubt.sum():.2g}.",
            )
        return tuned
