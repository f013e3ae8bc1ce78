"""From a panel and the user's choices to named parameters and the arrays of the kernels."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsae.arrays import Bools, Floats
from dcsae.data.columns import quoted
from dcsae.data.panel import Panel
from dcsae.errors import InputError
from dcsae.kernels.functional_processes import AreaEffect
from dcsae.kernels.functional_system import Design, System
from dcsae.kernels.splines import PenalisedSpline, quantile_knots
from dcsae.models.functional.clock import Clock
from dcsae.models.functional.options import PROCESSES, matching_terms

MOST_INTERVALS_BEYOND = 500
MOST_CELLS = 200_000_000
MOST_PERIOD_VARIANCES = 200
LEAST_NOISE = 1e-12  # as a share of the variance about the curves


@dataclass(frozen=True)
class Effect:
    """An area-specific part of one coefficient: a process, or "area" for a constant."""

    term: str
    process: str
    names: tuple[str, ...]
    place: slice


class Structure:
    """The model apart from its response.

    Parameters are ordered as the fixed effects, the smoothing variances, then each effect's.
    """

    def __init__(
        self,
        panel: Panel,
        clock: Clock,
        spline: PenalisedSpline,
        constant: list[str],
        processes: dict[str, str | None],
        area_effects: list[str],
        centre: bool,
    ) -> None:
        self.clock, self.spline, self.terms = clock, spline, panel.terms
        self.curved = [term for term in self.terms if term not in constant]
        seen = panel.sampled
        self.centres = np.zeros(len(self.terms))
        if centre and self.terms[0] == "Intercept":
            self.centres[1:] = panel.design[seen, 1:].mean(axis=0)
        self.covariates = panel.design - self.centres
        self._sampled_times = np.unique(clock.position[seen])
        self._check_size(panel)

        self.trends = [(term, power) for term in self.curved for power in range(1, spline.order)]
        self.names = [*self.terms, *(_trend_name(*trend) for trend in self.trends)]
        self.n_fixed = len(self.names)
        self.names += [f"sigma2_b[{term}]" for term in self.curved]
        self.effects: list[Effect] = []
        for term in self.terms:
            if term in area_effects:
                self._add_effect(term, "area")
            if process := processes[term]:
                self._add_effect(term, process)

        design = self.design(clock.position, self.covariates)
        self._check_fixed(design.fixed[seen])
        noise = np.where(seen, panel.size, np.nan)
        self.system = System(
            area=panel.area,
            time=clock.position,
            design=design,
            processes=tuple((PROCESSES.get(e.process, AreaEffect), e.place) for e in self.effects),
            noise=noise,
            covariance=panel.covariance,
            least_noise=LEAST_NOISE * _typical_variance(design.take(seen), panel.y[seen], noise),
        )

    def design(self, times: Floats, weights: Floats) -> Design:
        """The sum of the coefficients at each time, each multiplied by its column of weights."""
        if self.curved and sum(self.spline.intervals_beyond(times)) > MOST_INTERVALS_BEYOND:
            first, last = self.clock.value_at(np.array([times.min(), times.max()]))
            raise InputError(
                f"The times from {first:g} to {last:g} reach more than {MOST_INTERVALS_BEYOND} "
                "knot intervals beyond the data. Look for a mistyped time."
            )
        curve = self.spline.design(times if self.curved else np.zeros(times.size))
        curved = weights[:, [self.terms.index(term) for term in self.curved], None]
        trends, spline, beyond = (
            (curved * columns[:, None, :]).reshape(times.size, -1)
            for columns in (curve.polynomial[:, 1:], curve.spline, curve.beyond)
        )
        owners = self.n_fixed + np.arange(len(self.curved))
        return Design(
            fixed=np.ascontiguousarray(np.hstack([weights, trends])),
            spline=np.ascontiguousarray(spline),
            spline_owner=np.repeat(owners, curve.spline.shape[1]),
            beyond=beyond,
            beyond_owner=np.repeat(owners, curve.beyond.shape[1]),
            loading=weights.take([self.terms.index(effect.term) for effect in self.effects], 1),
        )

    def coefficient(self, term: str, times: Floats) -> Design:
        """One coefficient on its own."""
        weights = np.zeros((times.size, len(self.terms)))
        weights[:, self.terms.index(term)] = 1.0
        return self.design(times, weights)

    def estimated(self, fixed: Collection[str]) -> Bools:
        """Flag the fixed effects that are not known."""
        return np.array([name not in fixed for name in self.names[: self.n_fixed]])

    def curves_named(self, name: str) -> list[str]:
        """The curves that a test of constancy would be about."""
        named = matching_terms([name], self.terms, "The constancy test")
        if not (curves := [term for term in named if term in self.curved]):
            raise InputError(f"{name!r} was declared constant. To test that, let it vary.")
        return curves

    def changes_over_time(self, terms: Collection[str]) -> list[str]:
        """The parameters that are all 0 when these curves are constant."""
        trends = [_trend_name(term, power) for term, power in self.trends if term in terms]
        return [*trends, *(f"sigma2_b[{term}]" for term in terms)]

    def notes(self) -> Iterator[str]:
        """What was decided for the user."""
        if self.curved:
            knots = ", ".join(f"{knot:.6g}" for knot in self.clock.value_at(self.spline.inner))
            yield f"The curves' inner knots: {knots or 'none'}."
        if self.centres.any():
            pairs = zip(self.terms[1:], self.centres[1:], strict=True)
            means = ", ".join(f"{term} = {centre:.6g}" for term, centre in pairs)
            yield f"Intercept is the level at the covariates' means: {means}."
        if not self.clock.regular:
            yield f"Correlations, innovations and trends are per {self.clock.step:.6g} of time."

    def _add_effect(self, term: str, process: str) -> None:
        names = [f"sigma2_v[{term}]" if process == "area" else f"sigma2_e[{term}]"]
        if process == "heteroskedastic_ar1":
            periods = self.clock.labels[np.isin(self.clock.grid, self._sampled_times)].astype(str)
            if len(periods) > MOST_PERIOD_VARIANCES:
                raise InputError(
                    f"The heteroskedastic process has one variance per period, and {len(periods)} "
                    f"periods exceed its limit of {MOST_PERIOD_VARIANCES}. Use process='ar1'."
                )
            names = [f"sigma2_e[{term}, {period}]" for period in periods]
        if process in ("ar1", "exponential", "heteroskedastic_ar1"):
            names.append(f"rho[{term}]")
        place = slice(len(self.names), len(self.names) + len(names))
        self.effects.append(Effect(term, process, tuple(names), place))
        self.names += names

    def _check_size(self, panel: Panel) -> None:
        if not self.curved:
            return
        if self._sampled_times.size <= self.spline.order:
            raise InputError(
                f"A curve with penalty order {self.spline.order} needs at least "
                f"{self.spline.order + 1} sampled periods for its smoothing variance sigma2_b, and "
                f"{panel.time_column!r} has {self._sampled_times.size}. Lower penalty_order, "
                "declare the coefficients constant, or use the Rao-Yu model."
            )
        if not self.spline.penalised:
            raise InputError(
                "With no inner knot and penalty_order = degree + 1, nothing is left to bend. "
                "Give at least one knot."
            )
        if len(panel.y) * len(self.curved) * self.spline.penalised > MOST_CELLS:
            raise InputError(
                f"{len(self.curved)} curves with {self.spline.inner.size} knots are too many for "
                f"{len(panel.y):,} rows. Use fewer knots, or declare coefficients constant."
            )

    def _check_fixed(self, fixed: Floats) -> None:
        """The formula's own columns have been checked; the curves add their products with time."""
        names = self.names[: self.n_fixed]
        if len(set(names)) < len(names):
            raise InputError("A column's name, 'trend', is that of a parameter. Rename it.")
        if len(fixed) <= len(names):
            raise InputError(
                f"The curves have {len(names)} unpenalised coefficients, but there are only "
                f"{len(fixed)} sampled rows. Declare some coefficients constant."
            )
        lengths = np.linalg.norm(fixed, axis=0)
        triangle = np.linalg.qr(fixed / np.where(lengths > 0, lengths, 1.0)).R
        for last in np.flatnonzero(np.abs(np.diagonal(triangle)) < 1e-8)[:1]:
            weights = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
            partners = [names[i] for i in np.flatnonzero(weights > 1e-6)]
            raise InputError(
                f"The change over time {names[last]!r} cannot be told from "
                f"{quoted(partners) or 'zero'}. A curve already holds a trend: leave functions of "
                "time out of the formula, or declare the coefficient constant."
            )


def _trend_name(term: str, power: int) -> str:
    return f"trend{power if power > 1 else ''}[{term}]"


def _typical_variance(design: Design, y: Floats, noise: Floats) -> float:
    columns = np.hstack([design.fixed, design.spline])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    residual = y - columns @ np.linalg.lstsq(columns, y)[0]
    typical = np.mean(residual**2) + np.nanmedian(noise)
    return float(typical + 1e-16 * np.mean(y**2)) or 1.0


def place_spline(
    clock: Clock, sampled: Floats, knots: int | list[Any] | None, degree: int, order: int
) -> PenalisedSpline:
    """The splines span the sampled times, so that rows to be forecast do not move the fit."""
    start, end = float(sampled.min()), float(sampled.max())
    if isinstance(knots, list):
        inner = np.sort(clock.positions(knots, "knots"))
    else:
        inner = quantile_knots(sampled, knots)
    if (np.diff(np.concatenate([[start], inner, [end]])) <= 1e-9 * (end - start)).any():
        first, last = clock.value_at(np.array([start, end]))
        shown = ", ".join(f"{knot:g}" for knot in clock.value_at(inner)[:12])
        raise InputError(
            f"The knots ({shown}) must be distinct and lie strictly between the first and last "
            f"sampled times, {first:g} and {last:g}. The boundary knots are added for you."
        )
    return PenalisedSpline(inner, start, end, degree, order)
