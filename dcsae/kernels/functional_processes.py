"""Gaussian Markov processes for an area's deviation from a coefficient curve.

Each moves from one row of an area to the next as ``u = transition * u_before + noise``, with
``innovation`` the variance of the noise. An area's first row has transition 0. Time is counted in
steps from the first sampled time, and is negative for rows before it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dcsae.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """The distinct moves in a panel. A regular panel has about as many as it has periods."""

    first: Bools
    before: Floats  # equal to `after` for a first row
    after: Floats
    of_row: Ints
    sampled_times: Floats

    @classmethod
    def between_rows(cls, area: Ints, time: Floats, sampled: Bools) -> "Steps":
        first = np.diff(area, prepend=-1) != 0
        times, now = np.unique(time, return_inverse=True)
        earlier = np.where(first, now, np.roll(now, 1))
        moves, of_row = np.unique(earlier * times.size + now, return_inverse=True)
        before, after = np.divmod(moves, times.size)
        return cls(before == after, times[before], times[after], of_row, np.unique(time[sampled]))


class Moves(NamedTuple):
    """One value per step, and derivatives of shape (parameters, steps)."""

    transition: Floats
    innovation: Floats
    transition_slopes: Floats
    innovation_slopes: Floats


class Process(Protocol):
    def __init__(self, steps: Steps) -> None: ...

    def __call__(self, values: Floats) -> Moves: ...


def _decay(rho: float, exponent: Floats, active: Floats) -> tuple[Floats, Floats]:
    """``active * rho**exponent`` and its derivative."""
    if rho == 0.0:
        return active * (exponent == 0), active * np.isclose(exponent, 1)
    power = active * rho**exponent
    return power, power * exponent / rho


class Autoregressive:
    """Covariance ``variance * rho**lag``. For ``rho >= 0`` the lag may be any real number."""

    def __init__(self, steps: Steps) -> None:
        self._gap = steps.after - steps.before
        self._continues = np.where(steps.first, 0.0, 1.0)

    def __call__(self, values: Floats) -> Moves:
        variance, rho = values
        transition, slope = _decay(rho, self._gap, self._continues)
        fresh = 1.0 - transition * transition
        return Moves(
            transition,
            variance * fresh,
            np.array([np.zeros(slope.size), slope]),
            np.array([fresh, -2.0 * variance * transition * slope]),
        )


class _Scaled:
    """A process with one variance and known correlations."""

    _transition: Floats
    _fresh: Floats

    def __call__(self, values: Floats) -> Moves:
        flat = np.zeros((1, self._fresh.size))
        return Moves(self._transition, values[0] * self._fresh, flat, self._fresh[None])


class AreaEffect(_Scaled):
    """One value for all of an area's times."""

    def __init__(self, steps: Steps) -> None:
        self._transition = np.where(steps.first, 0.0, 1.0)
        self._fresh = steps.first.astype(float)


class Independent(_Scaled):
    """A new value at each time."""

    def __init__(self, steps: Steps) -> None:
        self._transition = np.zeros(steps.first.size)
        self._fresh = np.ones(steps.first.size)


class RandomWalk(_Scaled):
    """One step's variance at time 0, and one more for each step away, forwards or backwards."""

    def __init__(self, steps: Steps) -> None:
        shared = 1.0 + np.maximum(steps.before, 0.0) - np.minimum(steps.after, 0.0)
        self._transition = np.where(steps.first, 0.0, shared / (1.0 + np.abs(steps.before)))
        self._fresh = np.maximum(1.0 + np.abs(steps.after) - self._transition * shared, 0.0)


class Heteroskedastic:
    """AR(1) with an innovation variance for each sampled period, then ``rho``.

    The first variance is that of the process itself at time 0, and before it. A period that no
    area sampled takes the variance of the next sampled one, and forecasts that of the last.
    """

    def __init__(self, steps: Steps) -> None:
        self._gap = steps.after - steps.before
        self._continues = np.where(steps.first, 0.0, 1.0)
        # Each innovation is a signed sum of terms variance[period] * rho**(2 * age).
        terms = []
        for step, after in enumerate(steps.after.astype(int)):
            before = -1 if steps.first[step] else int(steps.before[step])
            if before < 0:
                terms.append((step, 0, max(after, 0), 1))
                if not steps.first[step]:
                    terms.append((step, 0, after - before, -1))
            terms += [(step, at, after - at, 1) for at in range(max(before, 0) + 1, after + 1)]
        self._step, period, age, sign = np.array(terms).T
        self._exponent, self._sign = 2.0 * age, 1.0 * sign
        last = steps.sampled_times.size - 1
        self._source = np.minimum(np.searchsorted(steps.sampled_times, period), last)

    def __call__(self, values: Floats) -> Moves:
        variances, rho = values[:-1], values[-1]
        transition_slopes = np.zeros((values.size, self._gap.size))
        innovation_slopes = np.zeros_like(transition_slopes)
        transition, transition_slopes[-1] = _decay(rho, self._gap, self._continues)
        weight, weight_slope = _decay(rho, self._exponent, self._sign)
        np.add.at(innovation_slopes, (self._source, self._step), weight)
        np.add.at(innovation_slopes[-1], self._step, weight_slope * variances[self._source])
        innovation = variances @ innovation_slopes[:-1]
        return Moves(transition, innovation, transition_slopes, innovation_slopes)
