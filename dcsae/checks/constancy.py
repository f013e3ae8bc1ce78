"""The parametric bootstrap test that a coefficient is constant over time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dcsae.arrays import Floats
from dcsae.assembly.layout import Layout
from dcsae.assembly.structure import Structure
from dcsae.columns.names import matching_terms
from dcsae.errors import InputError
from dcsae.solvers.constancy import constancy_statistics


@dataclass(frozen=True)
class ConstancyTest:
    """The outcome of a test that coefficients are constant over time.

    Attributes
    ----------
    terms : tuple of str
        The coefficients tested together: one, or the levels of a factor.
    statistic : float
    p_value : float
        ``(1 + bootstrap statistics at least as large) / (1 + replicates)``.
    replicates : int
    """

    terms: tuple[str, ...]
    statistic: float
    p_value: float
    replicates: int


def curves_named(layout: Layout, name: str) -> list[str]:
    """Return the curves that a test of constancy would be about."""
    named = matching_terms([name], layout.terms, "The constancy test")
    if not (curves := [str(curve.term) for curve in layout.curves if curve.term in named]):
        raise InputError(f"{name!r} was declared constant. To test that, let it vary.")
    return curves


class ConstancyBootstrap:
    """Calling it simulates under the hypothesis, refits, and returns both forms of the statistic.

    Attributes
    ----------
    observed : ndarray
        The default statistic and the printed one, for the model's own data at ``point``.
    """

    def __init__(
        self,
        structure: Structure,
        point: Floats,
        method: str,
        fixed: Mapping[str, float],
        terms: list[str],
    ) -> None:
        self._structure, self._method, self._fixed = structure, method, dict(fixed)
        layout = structure.layout
        tested = [curve for curve in layout.curves if curve.term in terms]
        changes = [name for curve in tested for name in (*curve.trends, *layout.names[curve.place])]
        changing, owners = np.isin(layout.names, changes), layout.system.design.shared_owner
        self._tested = np.concatenate([changing[owners], changing[: layout.n_fixed]])
        self.observed = self._statistics(structure, point)
        self._null = structure.maximum(method, {**fixed, **dict.fromkeys(changes, 0.0)})

    def __call__(self, generator: np.random.Generator) -> dict[str, Floats]:
        again = self._structure.with_response(self._structure.simulate(self._null, generator)[1])
        return {"statistics": self._statistics(again, again.maximum(self._method, self._fixed, []))}

    def p_values(self, statistics: Floats) -> Floats:
        return (1.0 + np.sum(statistics >= self.observed, axis=0)) / (1.0 + len(statistics))

    def _statistics(self, structure: Structure, point: Floats) -> Floats:
        sites = structure.likelihood().sites(point)  # counts are tested through their sites
        return np.array(constancy_statistics(structure.sampled_solver, point, sites, self._tested))
