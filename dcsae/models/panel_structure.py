"""The random effects of a Rao-Yu or Fay-Herriot model, laid out for the kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.cloning.likelihood import Parameter
from dcsae.data.panel import Panel
from dcsae.kernels.counts import empirical_link
from dcsae.kernels.dense_panel import DensePanel
from dcsae.kernels.time_effects import TimeEffect

Layout = tuple[Ints, Ints, Floats]  # the kernels' starts, group and steps

# On the logit or log scale, a standard deviation of 20 means "all or nothing".
_LINK_VARIANCE_CEILING = 400.0


@dataclass(frozen=True, eq=False)
class PanelStructure:
    """Which rows share which effects. It does not depend on the values of the response.

    Attributes
    ----------
    variance_names : tuple of str
        One name per variance of the area effects.
    group : ndarray
        For each area, its position in ``variance_names``.
    """

    panel: Panel
    variance_names: tuple[str, ...]
    group: Ints
    time_effect: TimeEffect

    @cached_property
    def all_rows(self) -> Layout:
        return self._layout(self.panel.area, self.panel.period)

    @cached_property
    def sampled_rows(self) -> Layout:
        sampled = self.panel.sampled
        return self._layout(self.panel.area[sampled], self.panel.period[sampled])

    @cached_property
    def noise(self) -> Floats:
        """Sampling variances of Normal data; infinite on rows without a response."""
        return np.where(self.panel.sampled, self.panel.size, np.inf)

    @cached_property
    def dense(self) -> DensePanel:
        starts, group, _ = self.all_rows
        panel = self.panel
        return DensePanel(
            starts, group, panel.period, self.time_effect, self.noise, panel.covariance
        )

    def _layout(self, area: Ints, period: Ints) -> Layout:
        first = np.flatnonzero(np.diff(area, prepend=-1))
        starts = np.append(first, len(area))
        return starts, self.group[area[first]], self.time_effect.steps(area, period)

    def split(self, point: Floats) -> tuple[Floats, Floats]:
        """Split a point into the coefficients and the kernels' ``theta``."""
        count = len(self.panel.terms)
        theta = np.zeros(len(self.variance_names) + 2)
        theta[: len(point) - count] = point[count:]
        return point[:count], theta

    def describe(self, y: Floats) -> tuple[tuple[Parameter, ...], Floats]:
        """Return the parameters, with starts and scales from ``y``, and the coefficients' root."""
        panel, kind = self.panel, self.time_effect.kind
        design, y, noise = panel.design[panel.sampled], y[panel.sampled], panel.size[panel.sampled]
        counts = panel.family != "normal"
        if counts:
            y, noise = empirical_link(panel.family == "binomial", y, noise)
        beta, total, root = _moment_fit(design, y, noise)
        total = min(total, 4.0) if counts else total
        scales = np.sqrt(len(y) * (np.linalg.inv(root) ** 2).sum(axis=1))
        parameters = [
            Parameter(term, "coefficient", float(start), float(scale))
            for term, start, scale in zip(panel.terms, beta, scales, strict=True)
        ]
        ceiling = _LINK_VARIANCE_CEILING if counts else np.inf
        share = total if kind == "none" else 0.5 * total
        for name in self.variance_names:
            parameters.append(Parameter(name, "variance", share, share, ceiling=ceiling))
        if kind == "random_walk":
            share /= float(np.mean(panel.period[panel.sampled] - self.time_effect.anchor))
        if kind != "none":
            rho = "rho" if kind == "ar1" else None
            parameters.append(Parameter("sigma2_e", "variance", share, share, rho, ceiling=ceiling))
        if kind == "ar1":
            parameters.append(Parameter("rho", "correlation", 0.4, idle_without=("sigma2_e",)))
        return tuple(parameters), root


def _moment_fit(design: Floats, y: Floats, noise: Floats) -> tuple[Floats, float, Floats]:
    """Fit coefficients and one extra variance roughly, as if the rows were independent."""
    typical = float(np.median(noise[noise > 0.0])) if noise.any() else 0.0
    basis = np.linalg.qr(design)[0]
    residual = y - basis @ (y @ basis)
    total = float(np.mean(residual**2)) + typical or 1.0
    floor = max(0.05 * typical, 1e-9 * total)
    for _ in range(3):
        weights = (total / (noise + total)) ** 2
        total = max(float(weights @ (residual**2 - noise) / weights.sum()), floor)
    scaling = 1.0 / np.sqrt(noise + total)
    basis, root = np.linalg.qr(design * scaling[:, None])
    return np.linalg.solve(root, (y * scaling) @ basis), total, root
