"""A smooth curve in time that all areas share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any, Self

import numpy as np

from dcsae.arrays import Floats, is_count
from dcsae.effects.base import Guess, SharedEffect
from dcsae.errors import InputError
from dcsae.likelihood.base import Parameter
from dcsae.solvers.splines import CurveDesign, PenalisedSpline, quantile_knots
from dcsae.table.panel import Panel

# Each is far beyond any use, so that more is taken as a slip, before it fills the memory.
HIGHEST_DEGREE, MOST_KNOTS, MOST_INTERVALS_BEYOND = 5, 200, 500


@dataclass(repr=False)
class Spline(SharedEffect):
    """A penalised B-spline: a polynomial ``trend`` plus random bends of variance ``sigma2_b``.

    Parameters
    ----------
    term : str, optional
        A coefficient that changes over time, in place of the level.
    knots : int or list, optional
        The inner knots, as times or as a count. By default there is one for every four sampled
        times, up to 35, at their quantiles.
    degree : int
        Of the B-splines.
    penalty_order : int
        The order of the penalised differences. With 2, a smoothing variance of 0 leaves a straight
        line; with 1, a constant.
    name : str, optional
        Ends the names of its parameters, as beside `BYM2`, which has a ``sigma2_b`` too.
    """

    knots: int | Iterable[Any] | None = None
    degree: int = 3
    penalty_order: int = 2

    description = "All areas share a smooth curve over time."

    def __post_init__(self) -> None:
        degree, order = self.degree, self.penalty_order
        if not (is_count(degree) and 0 <= degree <= HIGHEST_DEGREE):
            raise InputError(
                f"degree must be a whole number from 0 to {HIGHEST_DEGREE}: {degree!r}."
            )
        if not (is_count(order) and 1 <= order <= degree + 1):
            raise InputError(
                f"With degree {degree}, penalty_order must be a whole number from 1 to "
                f"{degree + 1}: {order!r}."
            )
        self.knots = _plain_knots(self.knots)
        self.degree, self.penalty_order = int(degree), int(order)

    def parameters(self, guess: Guess) -> Sequence[Parameter]:
        return [guess.as_parameter("sigma2_b", "How far the curve bends")]

    @property
    def trends(self) -> list[str]:
        powers = range(1, self.penalty_order)
        return [self.named(f"trend{power if power > 1 else ''}") for power in powers]

    def span(self, panel: Panel) -> PenalisedSpline:
        """Span the sampled times, so that rows to be forecast do not move the fit."""
        clock, (start, end) = panel.clock, panel.clock.sampled[[0, -1]].tolist()
        if start == end:
            raise InputError(
                f"The functional model needs several periods, and {panel.time_column!r} has one "
                "with data. Use the Fay-Herriot model."
            )
        if isinstance(self.knots, Iterable):
            inner = np.sort(clock.positions(self.knots, "knots"))
        else:
            inner = quantile_knots(clock.sampled, self.knots)
        if (np.diff(np.concatenate([[start], inner, [end]])) <= 1e-9 * (end - start)).any():
            first, last = clock.value_at(np.array([start, end]))
            shown = ", ".join(f"{knot:g}" for knot in clock.value_at(inner)[:12])
            raise InputError(
                f"The knots ({shown}) must be distinct and lie strictly between the first and last "
                f"sampled times, {first:g} and {last:g}. The boundary knots are added for you."
            )
        return PenalisedSpline(inner, start, end, self.degree, self.penalty_order)

    @cached_property
    def basis(self) -> PenalisedSpline:
        return self.span(self.panel)

    def attach(self, panel: Panel) -> Self:
        effect, order, periods = super().attach(panel), self.penalty_order, len(panel.clock.sampled)
        if periods <= effect.basis.order:
            raise InputError(
                f"A curve with penalty order {order} needs at least {order + 1} sampled periods "
                f"for its smoothing variance sigma2_b, and {panel.time_column!r} has {periods}. "
                "Lower penalty_order, declare the coefficients constant, or use the Rao-Yu model."
            )
        if not effect.basis.penalised:
            raise InputError(
                "With no inner knot and penalty_order = degree + 1, nothing is left to bend. "
                "Give at least one knot."
            )
        return effect

    def columns(self, times: Floats) -> CurveDesign:
        if sum(self.basis.intervals_beyond(times)) > MOST_INTERVALS_BEYOND:
            first, last = self.panel.clock.value_at(np.array([times.min(), times.max()]))
            raise InputError(
                f"The times from {first:g} to {last:g} reach more than {MOST_INTERVALS_BEYOND} "
                "knot intervals beyond the data. Look for a mistyped time."
            )
        return self.basis.design(times)

    def notes(self) -> Iterator[str]:
        knots = ", ".join(f"{knot:.6g}" for knot in self.panel.clock.value_at(self.basis.inner))
        yield f"The curves' inner knots: {knots or 'none'}."
        yield from self.panel.clock.notes()


def _plain_knots(knots: Any) -> int | list[int | float | str] | None:
    """A count or a list of times, in a form that can be saved."""
    if knots is None or (is_count(knots) and 0 <= knots <= MOST_KNOTS):
        return None if knots is None else int(knots)
    if isinstance(knots, str) or not isinstance(knots, Iterable):
        raise InputError(f"knots must be a count up to {MOST_KNOTS} or a list of times: {knots!r}.")
    times = list(islice(knots, MOST_KNOTS + 1))
    if len(times) > MOST_KNOTS:
        raise InputError(f"There are too many knots; the limit is {MOST_KNOTS}.")
    return [int(t) if is_count(t) else float(t) if isinstance(t, Real) else str(t) for t in times]
