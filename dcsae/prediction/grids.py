"""Mixtures of distributions, summed on a grid for each row."""

import math
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.kernels import kernel

GRID = np.linspace(-10.0, 10.0, 161)  # in standard deviations of the mixture
SKEW_SCORES = np.linspace(-7.5, 4.5, 33)  # in standard deviations of a component
_NARROWEST = 0.6  # in steps of the grid; a narrower component would fall between its points
_FAINTEST = 1e-18  # of a component's density at its mean, where its tail is left off
_STEEPEST = 200.0  # change of a log-density in one step, which keeps the products finite


@kernel
def skew_at(skew: Any, score: float) -> float:
    """Interpolate values at `SKEW_SCORES`, which stay level beyond them."""
    place = (score - SKEW_SCORES[0]) / (SKEW_SCORES[1] - SKEW_SCORES[0])
    place = min(max(place, 0.0), len(skew) - 1.0)
    cell = min(int(place), len(skew) - 2)
    return skew[cell] + (place - cell) * (skew[cell + 1] - skew[cell])


@kernel
def grid_masses(
    weights: Floats,
    centres: Floats,
    widths: Floats,
    others: Floats,
    pulls: Floats,
    skews: Any,
    gains: Floats,
) -> Floats:
    """Sum normalised components on an even grid, in whose steps everything is measured.

    At a distance ``d`` from its centre, a component's log-density is the row's ``gains`` less
    ``others * d**2 / 2 + pulls * d``, plus any of its ``skews``. One that is too narrow becomes a
    wider Normal law.
    """
    points = gains.shape[1]
    masses, component = np.zeros(gains.shape), np.empty(points)
    ratios, level = np.empty((2, points)), np.ones((2, points))
    for row in range(len(centres)):
        for k in range(points - 1):
            rise = min(max(gains[row, k + 1] - gains[row, k], -_STEEPEST), _STEEPEST)
            ratios[0, k] = np.exp(rise) if rise else 1.0
            ratios[1, k + 1] = 1.0 / ratios[0, k]
        for j in range(len(weights)):
            centre = min(max(centres[row, j], 0.0), points - 1.0)
            bend, pull, tilt = others[row, j], pulls[row, j], ratios
            fits = widths[row, j] > _NARROWEST and centre == centres[row, j]
            if not (fits := fits and abs(pull) < _STEEPEST):
                bend, pull, tilt = max(_NARROWEST, widths[row, j]) ** -2, 0.0, level
            # Neighbouring Normal densities differ by a geometric factor, which saves the exps.
            middle, decay = int(centre + 0.5), np.exp(-bend)
            factor = np.exp(-bend * (middle - centre + 0.5) - pull)
            first = last = middle
            component[middle] = total = density = 1.0
            up, down = factor, decay / factor
            while last < points - 1 and _FAINTEST < density < 1.0 / _FAINTEST:
                density *= up * tilt[0, last]
                last, up, total = last + 1, up * decay, total + density
                component[last] = density
            density = 1.0
            while first > 0 and _FAINTEST < density < 1.0 / _FAINTEST:
                density *= down * tilt[1, first]
                first, down, total = first - 1, down * decay, total + density
                component[first] = density
            if fits and skews[row, j].any():
                skew, total = skews[row, j], 0.0
                there = skew_at(skew, 0.0)
                for k in range(first, last + 1):
                    rise = skew_at(skew, (k - centre) / widths[row, j]) - there
                    component[k] *= np.exp(min(rise, _STEEPEST))
                    total += component[k]
            share = weights[j] / total
            for k in range(first, last + 1):
                masses[row, k] += share * component[k]
    return masses


@kernel
def interpolate_rows(at: Floats, known: Floats, values: Floats) -> Floats:
    """Interpolate linearly within each row; ``known`` never falls along a row."""
    out, last = np.empty(at.shape), known.shape[1] - 1
    for row in range(len(at)):
        for j in range(at.shape[1]):
            low, high, x = 0, last, at[row, j]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if known[row, middle] <= x else (low, middle)
            share = (x - known[row, low]) / max(known[row, high] - known[row, low], 1e-300)
            share = 0.0 if share < 0.0 else 1.0 if share > 1.0 else share
            out[row, j] = values[row, low] + share * (values[row, high] - values[row, low])
    return out


@kernel
def binomial_mixture_quantiles(
    trials: int, chances: Floats, masses: Floats, probabilities: Floats
) -> Floats:
    """Return mid-p quantiles of a mixture of binomials whose chances rise along ``chances``.

    A count is inside an interval when half of its own probability carries it past the tail. The
    usual quantiles of a discrete law would make every interval too wide.
    """
    used = np.flatnonzero(masses > 1e-10)
    low, high = trials * chances[used[0]], trials * chances[used[-1]]
    offset = max(int(low - 7.0 * np.sqrt(low * (1.0 - chances[used[0]])) - 9.0), 0)
    top = min(int(high + 7.0 * np.sqrt(high * (1.0 - chances[used[-1]])) + 9.0), trials)
    pmf = np.zeros(top - offset + 1)
    for k in used:
        chance = min(max(chances[k], 1e-300), 1.0 - 1e-16)
        mean, odds = trials * chance, chance / (1.0 - chance)
        reach = 7.0 * np.sqrt(mean * (1.0 - chance)) + 8.0
        mode = min(int(mean + chance), trials)
        log_peak = math.lgamma(trials + 1) - math.lgamma(mode + 1) - math.lgamma(trials - mode + 1)
        peak = masses[k] * np.exp(log_peak + mode * np.log(odds) + trials * np.log1p(-chance))
        term = peak
        for count in range(mode, min(int(mean + reach), top) + 1):
            pmf[count - offset] += term
            term *= odds * (trials - count) / (count + 1.0)
        term = peak
        for count in range(mode, max(int(mean - reach), offset), -1):
            term *= count / (odds * (trials - count + 1.0))
            pmf[count - 1 - offset] += term
    out = np.empty(len(probabilities))
    for j in range(len(probabilities)):
        below, count = 0.0, 0
        while count < len(pmf) - 1 and below + 0.5 * pmf[count] < probabilities[j]:
            below += pmf[count]
            count += 1
        passed = probabilities[j] > 0.5 and below + 0.5 * pmf[count] > probabilities[j]
        out[j] = offset + max(count - passed, 0)
    return out
