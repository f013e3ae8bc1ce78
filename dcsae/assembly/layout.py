"""Where each effect sits among a model's parameters and columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.assembly.vetting import vet
from dcsae.columns.names import quoted
from dcsae.effects import Effect, Guess, Spline
from dcsae.effects.base import LinkedEffect, LocalEffect, SharedEffect
from dcsae.errors import InputError
from dcsae.solvers.system import EffectDesign, System
from dcsae.table.panel import Panel

MOST_CELLS = 200_000_000  # of the curves' columns, which is 1.6 GB
LEAST_NOISE = 1e-12  # as a share of the variance about the regression
# In columns of unit length: what is left of one that others explain, and the least weight of those.
_EXPLAINED, _LEAST_PARTNER = 1e-8, 1e-6


class Layout:
    """A model apart from its response.

    A point holds the formula's coefficients, the curves' trends, the levels set apart, the
    parameters of each effect in turn, and last the family's.

    Parameters
    ----------
    panel : Panel
    effects : sequence of Effect
    centres : ndarray or float
        The value from which each of the formula's covariates is measured.
    """

    def __init__(self, panel: Panel, effects: Sequence[Effect], centres: Floats | float) -> None:
        self.terms, self.effects = panel.terms, [effect.attach(panel) for effect in effects]
        vet(panel, self.effects)
        self.curves = [effect for effect in self.effects if isinstance(effect, Spline)]
        self.local = [effect for effect in self.effects if isinstance(effect, LocalEffect)]
        self.shared = [effect for effect in self.effects if isinstance(effect, SharedEffect)]
        self.linked = [effect for effect in self.effects if isinstance(effect, LinkedEffect)]
        self.names = [*self.terms, *(name for curve in self.shared for name in curve.trends)]
        self.names += [f"apart[{each.label}]" for each in panel.apart]
        self.n_fixed = len(self.names)
        self._apart, self._moved = panel.rows_apart * 1.0, self._rows_moved(panel)
        for effect in self.effects:
            names = [parameter.name for parameter in effect.named_parameters(Guess())]
            effect.place = slice(len(self.names), len(self.names) + len(names))
            self.names += names
        self.names += [parameter.name for parameter in panel.family.parameters]
        self._check_names_and_size(len(panel.y))

        times = panel.clock.position if self.shared else np.zeros(len(panel.y))
        design = self._design(times, panel.design - centres, 1.0)
        if self.shared:
            self._check_trends(design.fixed[panel.sampled])
        design = self._with_levels_apart(design, 1.0)
        if panel.apart:
            self._check_levels_apart(design.fixed[panel.sampled])
        local = tuple(effect.local() for effect in self.local)
        least = partial(_least_noise, design, panel)
        linked = tuple(effect.field() for effect in self.linked)
        self.system = System(
            panel.area, panel.sampled, design, local, panel.covariance, least, linked
        )

    def coefficient(self, term: str, times: Floats) -> EffectDesign:
        """Return one coefficient of the population, at any times."""
        design = self._alone(term, times)
        return replace(design, fixed=np.pad(design.fixed, ((0, 0), (0, self._apart.shape[1]))))

    def own_coefficient(self, term: str, times: Floats) -> EffectDesign:
        """Return one coefficient at each row's own time, with the effects that add to it."""
        return self._with_levels_apart(self._alone(term, times), float(term == "Intercept"))

    def _alone(self, term: str, times: Floats) -> EffectDesign:
        weights = np.tile(np.equal(self.terms, term) * 1.0, (len(times), 1))
        return self._design(times, weights, float(term == "Intercept"))

    def _with_levels_apart(self, design: EffectDesign, level: float) -> EffectDesign:
        fixed = np.hstack([design.fixed, level * self._apart])
        return replace(design, fixed=fixed, loading=design.loading * self._moved)

    def _rows_moved(self, panel: Panel) -> Bools:
        """Flag the rows that each effect acts on. An area's own level replaces its lasting ones."""
        effects = [*self.local, *self.linked]
        areas = [each.key[0] for each in panel.apart if len(each.key) == 1]
        lasting = [bool(areas) and e.term in (None, "Intercept") and e.is_lasting for e in effects]
        return ~np.outer(np.isin(panel.area, areas), np.array(lasting, dtype=bool))

    def simplest(self, point: Floats) -> Floats:
        """Move the variance of a series that has become constant to the area effect beside it."""
        point = point.copy()
        for series in (e for e in self.local if e.as_constant(point[e.place])):
            for other, form in zip(self.local, self.system.local, strict=True):
                if form.is_constant and other.term == series.term:
                    point[form.place] += point[series.place.start]
                    point[series.place.start] = 0.0
        return point

    def _design(self, times: Floats, weights: Floats, level: float) -> EffectDesign:
        """Sum the coefficients with a column of ``weights`` each; ``level`` is for no term."""
        columns = np.column_stack([weights, np.full(len(times), level)])

        def weight(effect: Effect) -> Floats:
            return columns[:, [-1 if effect.term is None else self.terms.index(effect.term)]]

        def joined(parts: list[Floats]) -> Floats:
            return np.ascontiguousarray(np.hstack([np.empty((len(times), 0)), *parts]))

        curves = [[weight(c) * part for part in c.columns(times)] for c in self.shared]
        owners = np.array([curve.place.start for curve in self.shared], dtype=np.int64)
        return EffectDesign(
            fixed=joined([weights, *(polynomial[:, 1:] for polynomial, _, _ in curves)]),
            shared=joined([bends for _, bends, _ in curves]),
            shared_owner=np.repeat(owners, [bends.shape[1] for _, bends, _ in curves]),
            beyond=joined([beyond for _, _, beyond in curves]),
            beyond_owner=np.repeat(owners, [beyond.shape[1] for _, _, beyond in curves]),
            loading=joined([weight(effect) for effect in (*self.local, *self.linked)]),
        )

    def _check_names_and_size(self, rows: int) -> None:
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(
                f"Two parameters would be named {quoted(twice)}. Give one of the effects a name, "
                'as in AR1(name="slow"), or rename a column that has a parameter\'s name.'
            )
        if rows * sum(curve.basis.penalised for curve in self.curves) > MOST_CELLS:
            raise InputError(
                f"{len(self.curves)} curves with {self.curves[0].basis.inner.size} knots are too "
                f"many for {rows:,} rows. Use fewer knots, or declare coefficients constant."
            )

    def _check_trends(self, fixed: Floats) -> None:
        """The formula's own columns have been checked; the curves add their products with time."""
        names = self.names[: fixed.shape[1]]
        if len(fixed) <= len(names):
            raise InputError(
                f"The curves have {len(names)} unpenalised coefficients, but there are only "
                f"{len(fixed)} sampled rows. Declare some coefficients constant."
            )
        if clash := self._clash(fixed):
            raise InputError(
                f"The change over time {clash}. A curve or a season holds its own: leave functions "
                "of time out of the formula, or declare the coefficient constant."
            )

    def _check_levels_apart(self, fixed: Floats) -> None:
        if clash := self._clash(fixed):
            raise InputError(
                f"The level {clash}, so the formula sets it apart already, or no other areas are "
                "left. Take it out of apart= (--apart)."
            )

    def _clash(self, fixed: Floats) -> str:
        """Name the first column that those before it explain, if there is one."""
        triangle = np.linalg.qr(_unit_columns(fixed)).R
        pivots = np.pad(np.abs(np.diagonal(triangle)), (0, fixed.shape[1] - len(triangle)))
        for last in np.flatnonzero(pivots < _EXPLAINED)[:1]:
            weights = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
            partners = [self.names[i] for i in np.flatnonzero(weights > _LEAST_PARTNER)]
            return f"{self.names[last]!r} cannot be told from {quoted(partners) or 'zero'}"
        return ""


def _unit_columns(columns: Floats) -> Floats:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def about_the_regression(design: EffectDesign, y: Floats) -> Floats:
    """Return least-squares residuals, with the curves unpenalised if there are rows to spare."""
    columns = np.hstack([design.fixed, design.shared])
    columns = _unit_columns(columns if columns.shape[1] < len(y) / 2 else design.fixed)
    return y - columns @ np.linalg.lstsq(columns, y)[0]


def _least_noise(design: EffectDesign, panel: Panel) -> float:
    y, noise = panel.family.rough(panel.y[panel.sampled], panel.size[panel.sampled])
    typical = np.mean(about_the_regression(design.take(panel.sampled), y) ** 2) + np.median(noise)
    return LEAST_NOISE * (float(typical + 1e-16 * np.mean(y**2)) or 1.0)
