"""Estimates, standard errors and verdicts for functions of the parameters."""

import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.diagnostics import LEAST_ESS, MOST_R_HAT
from dcsae.cloning.mixing import mixing
from dcsae.cloning.result import Result
from dcsae.cloning.target import Rung
from dcsae.cloning.trends import rung_below, trends_between
from dcsae.cloning.verdict import GOOD_ENOUGH
from dcsae.errors import InputError

Quantity = str | Callable[..., Any]
Function = Callable[[Floats], Floats]  # rows of parameter values to one number each
_LEVEL = 0.1  # a variance that falls more slowly than K to this power does not fall
# A variance falls at the rate 1 with the clones if the function is estimable, and otherwise at 0.
_NOT_FALLING, _FALLING = 0.4, 0.6


def vectors_in(names: Sequence[str]) -> dict[str, dict[str, int]]:
    """Group names like ``beta[a]`` by their stem: stem to label to position."""
    groups: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        element = re.fullmatch(r"([^\[]+)\[([^\]]*)\]", name)
        if element and element[1] not in names:
            groups.setdefault(element[1], {})[element[2]] = index
    return groups


def as_function(quantity: Quantity, names: Sequence[str]) -> Function:
    """Read an expression, a function with the parameters as arguments, or one of a mapping."""
    if isinstance(quantity, str):
        return _from_expression(quantity, names)
    if not callable(quantity):
        raise InputError(f"A derived quantity is an expression or a function; got {quantity!r}.")
    vectors = {stem: list(places.values()) for stem, places in vectors_in(names).items()}
    wanted = list(inspect.signature(quantity).parameters)
    by_name = len(wanted) != 1 or wanted[0] in {*names, *vectors}

    def one(row: Floats) -> float:
        values = dict(zip(names, row, strict=True)) | {k: row[v] for k, v in vectors.items()}
        try:
            value = quantity(*(values[name] for name in wanted)) if by_name else quantity(values)
        except KeyError as error:
            raise InputError(f"There is no parameter {error}; there are {list(names)}.") from error
        if np.size(value) != 1:
            raise InputError("A derived quantity must be one number; give one for each element.")
        return float(np.ravel(value)[0])

    return lambda rows: np.array([one(row) for row in rows])


def _from_expression(expression: str, names: Sequence[str]) -> Function:
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    text = re.sub(
        rf"(?<![\w.])`?({longest_first})`?(?!\w)",
        lambda match: f"p{names.index(match[1])}_",
        expression,
    ).replace("^", "**")

    def evaluate(rows: Floats) -> Floats:
        table = pd.DataFrame(rows, columns=[f"p{index}_" for index in range(len(names))])
        try:
            values = table.eval(text, engine="python", local_dict={}, global_dict={})
            return np.broadcast_to(np.asarray(values, dtype=float), len(rows))
        except (NameError, SyntaxError, TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"Cannot read {expression!r} ({error}). The parameters are {', '.join(names)}."
            ) from error

    return evaluate


def judge_function(result: Result, function: Function) -> tuple[float, float, str]:
    """Return the estimate, standard error and status.

    A function of sound parameters takes the delta method. One that involves a parameter which is
    not estimable may still be estimable itself, and only its own draws can tell.
    """
    statuses, errors = np.array(result.parameter_status), np.sqrt(np.diag(result.covariance))
    point, spread = _stand_ins(result)
    steps = 1e-4 * np.where(np.isfinite(errors), errors, spread)
    steps[point + steps > result.upper_limit] *= -1.0
    with np.errstate(all="ignore"):
        here, *ahead = function(np.vstack([point, point + np.diag(steps)]))
        behind = function(point - np.diag(np.where(np.isfinite(errors), steps, 0.0)))
        # At an edge a slope may vanish by coincidence, so look from inside the ranges too.
        inside = point + 1e3 * steps * np.linspace(0.7, 1.0, len(point))
        nearby = function(np.vstack([inside, inside + 1e2 * np.diag(steps)]))
    involved = (ahead != here) | (nearby[1:] != nearby[0])
    if not np.isfinite(here):
        return np.nan, np.nan, "boundary" if "boundary" in statuses else "not_estimable"
    if "not_estimable" in statuses[involved]:
        return _judge_by_draws(result, function)
    status = next(
        (s for s in ("not_converged", "boundary") if s in statuses[involved]), "converged"
    )
    if np.isnan(result.estimate[involved]).any():  # an idle parameter matters only off the edge
        idle = np.isnan(result.estimate)
        return (np.nan if (ahead != here)[idle].any() else float(here)), np.nan, status
    slopes = (ahead - behind)[involved] / (2.0 * steps[involved])
    se = np.sqrt(max(slopes @ result.covariance[np.ix_(involved, involved)] @ slopes, 0.0))
    return float(here), float(se), status if involved.any() else "fixed"


def _stand_ins(result: Result) -> tuple[Floats, Floats]:
    """The estimates, with a typical value for those that have none; and a typical spread."""
    limits = np.array([result.lower_limit, result.upper_limit])
    middle = np.clip(0.5, np.nextafter(limits[0], np.inf), np.nextafter(limits[1], -np.inf))
    spread = np.zeros(len(middle))
    if result.rungs:
        middle = np.median(result.rungs[-1].draws, axis=(0, 1))
        spread = np.sqrt(np.diag(result.rungs[0].covariance))
    point = np.where(np.isnan(result.estimate), middle, result.estimate)
    return point, np.where(spread > 0.0, spread, np.minimum(1.0, limits[1] - limits[0]))


def _judge_by_draws(result: Result, function: Function) -> tuple[float, float, str]:
    if len(result.rungs) < 2:
        raise InputError(
            "This function involves a parameter that is not estimable, and judging it takes draws "
            'at several numbers of clones. Fit again with clones="auto".'
        )

    def transformed(rung: Rung) -> Rung:
        with np.errstate(all="ignore"):
            values = function(rung.draws.reshape(-1, rung.draws.shape[-1]))
        return Rung.from_draws(rung.clones, values.reshape(*rung.draws.shape[:2], 1), 0)

    rungs = result.rungs
    lowest, low, top = map(transformed, (rung_below(rungs, 10.0), rung_below(rungs), rungs[-1]))
    trends, (r_hat, ess) = trends_between(low, top), mixing(top.draws)
    mixed = r_hat[0] <= MOST_R_HAT and ess[0] >= LEAST_ESS
    # Along a ridge the chains mix slowly, and one step of the ladder may mislead.
    falls = trends_between(lowest, top).rate[0] > _NOT_FALLING
    falls |= mixed and trends.rate[0] > _NOT_FALLING
    settled = max(trends.estimate_bias[0], trends.se_bias[0]) <= GOOD_ENOUGH
    status = "converged" if settled and mixed and trends.rate[0] > _FALLING else "not_converged"
    # One rung that lingered in a long tail makes the next look narrow; the first rung tells.
    falls &= trends_between(transformed(rungs[0]), top).rate[0] > _LEVEL
    if status != "converged" and not falls:
        return np.nan, np.nan, "not_estimable"
    return float(top.mean[0]), float(np.sqrt(top.clones * top.covariance[0, 0])), status
