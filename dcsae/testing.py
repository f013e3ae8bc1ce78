"""A test for an effect or a family of your own."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from dcsae.arrays import Floats
from dcsae.assembly import vetting
from dcsae.assembly.vetting import require
from dcsae.effects import Area, Effect, Guess, Period, Series
from dcsae.effects.covariance import CovarianceEffect
from dcsae.families import CountFamily, Family
from dcsae.likelihood.base import LIMITS, Parameter
from dcsae.models.model import Model
from dcsae.parts import PartError, to_plain
from dcsae.solvers.choice import SOLVERS
from dcsae.storage.values import decode, encode

__all__ = ["PartError", "check_part"]

_AREAS, _TIMES = 7, 9
_NEIGHBOURS = [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)]  # a triangle with a tail, a pair, an island
_SAME_FIT = 1e-5  # the sparse solver adds a ten-millionth to each step's variance
_SAME_COUNT_FIT = 1e-4  # a few times the error at which the solver stops adding nodes
_SAME_GRADIENT = 1e-3  # differences magnify the sparse solver's rounding
_STEP = 1e-4  # of a parameter, in a central difference of the log-likelihood
_NODES = np.linspace(-8.0, 8.0, 801)  # in standard deviations of an area's effect


def check_part(part: Effect | Family, table: pd.DataFrame | None = None) -> None:
    """Hold an effect or a family against dense algebra, quadrature and its own PyMC form.

    An effect's likelihood, gradient and predictions are checked under every solver that serves it,
    on a small table with gaps and with rows to predict. A family's methods are held against each
    other, and its likelihood against quadrature, with and without suppressed counts. Either must
    hold on the edges of its parameters' ranges, and have settings that can be saved.

    Parameters
    ----------
    part : Effect or Family
        An instance, as a model would get it.
    table : DataFrame, optional
        For an effect: a few dozen rows with the columns ``area`` and ``time``, and any that it
        reads. By default, each column that its settings name gets a number for each area.

    Raises
    ------
    PartError
        At the first fault, which the message names. It is an `AssertionError`.

    Examples
    --------
    >>> from dcsae.effects import AR1, Period
    >>> check_part(Period(process=AR1()))
    """
    if inspect.isabstract(part):
        missing = ", ".join(sorted(vars(part)["__abstractmethods__"]))
        raise PartError(f"{part!r} is missing the methods {missing}.")
    if not isinstance(part, Effect | Family):
        raise PartError(f"check_part takes an instance of an effect or a family; got {part!r}.")
    try:
        decode(encode(part))
    except (AttributeError, TypeError) as error:
        raise PartError(
            f"{type(part).__name__} cannot be saved: {error}. Keep each argument of its "
            "constructor, as plain data, in an attribute of the same name."
        ) from error
    if isinstance(part, Effect):
        return _check_effect(part, _table_for(part) if table is None else table)
    part.check_kind()
    if isinstance(part, CountFamily):
        return _check_counts(part)
    _check_effect(Area(), _table_for(Area()), part)


def _table_for(effect: Effect) -> pd.DataFrame:
    rng, (area, time) = np.random.default_rng(0), np.divmod(np.arange(_AREAS * _TIMES), _TIMES)
    table = pd.DataFrame({"area": area, "time": time})
    if not isinstance(effect, Series | Period):
        table["time"] = pd.period_range("2001Q1", periods=_TIMES, freq="Q")[time]  # for a season
    elif effect.times != "whole":
        table["time"] = np.sort(rng.uniform(0.0, 0.6, _TIMES))[time] + 1.7 * time
    for setting in to_plain(effect)["settings"].values():
        for name in setting if isinstance(setting, list | tuple) else [setting]:
            if isinstance(name, str) and name not in (*table.columns, "Intercept"):
                table[name] = rng.uniform(0.0, 2.0, _AREAS)[area]
    return table[(area == 0) | (rng.random(len(area)) < 0.8)]


def _check_effect(part: Effect, table: pd.DataFrame, family: Family | str = "normal") -> None:
    rng, (area, labels) = np.random.default_rng(1), pd.factorize(table["area"], sort=True)
    time = pd.factorize(table["time"], sort=True)[0]
    # An area and the last time have no data. Nor have the first two, where a series can go back.
    earliest = 2 if isinstance(part, Series | Period) and time.max() > 5 else 0
    seen = (area != 2) & (time >= earliest) & (time < max(time.max(), 1))
    direct = np.where(seen, rng.normal(size=len(table)), np.nan)
    model = Model(
        "direct_ ~ 1" if part.term in (None, "Intercept") else f"direct_ ~ `{part.term}`",
        table.assign(direct_=direct, noise_=rng.uniform(0.1, 1.0, len(table))),
        area="area",
        time="time",
        effects=[part],
        family=family,
        variance="noise_",
        neighbours=[labels[[*pair]] for pair in _NEIGHBOURS if pair[1] < len(labels)],
        accept="all",
    )
    structure, (effect,) = model.structure, model.structure.layout.effects
    vetting.vet_effect(effect)
    own = effect.series if isinstance(effect, Period) else effect
    if isinstance(own, CovarianceEffect):
        for values in _edges(own.parameters(Guess())):
            vetting.vet_covariance(own, values)
    names = structure.layout.names
    for values in vetting.trial_values(effect.parameters(Guess())):
        known = dict(zip(names, [0.3] * effect.place.start + values.tolist(), strict=True))
        _check_solvers(part, model, structure.point_from(known), _pymc_covariance(model, known))


def _edges(parameters: Sequence[Parameter]) -> Iterator[Floats]:
    """Yield the starts with one parameter at a time on each edge that it can reach."""
    starts = next(vetting.trial_values(parameters))
    for index, p in enumerate(parameters):
        for edge in LIMITS[p.kind]:
            if np.isfinite(edge) and p.kind != "positive":
                yield np.where(np.arange(len(starts)) == index, edge, starts)


def _pymc_covariance(model: Model, known: dict[str, float]) -> Floats:
    """Of the rows' true values. Those and the slope of the latents' density are linear in them."""
    import pytensor
    import pytensor.tensor as pt

    try:
        form = model.to_pymc(known)
    except (AttributeError, TypeError, ValueError) as error:
        raise PartError(
            f"The PyMC form cannot be built: {error} Use arithmetic and the argument math on the "
            "values, and no NumPy function or `if`."
        ) from error
    slopes: Any = pytensor.grad(form.logp(form.free_RVs), form.value_vars)
    outputs = [*form.replace_rvs_by_values([form["theta"]]), pt.join(0, *map(pt.flatten, slopes))]
    function = pytensor.function(form.value_vars, outputs, mode=vetting.uncompiled())
    shapes = [[len(form.coords[d]) for d in form.named_vars_to_dims[v.name]] for v in form.free_RVs]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    steps = np.eye(ends[-1] + 1)[:, 1:]  # none, and then one along each latent
    found = [function(*map(np.reshape, np.split(step, ends), shapes)) for step in steps]
    theta, slope = map(np.array, zip(*found, strict=True))
    loading = theta[1:] - theta[0]
    return loading.T @ np.linalg.solve(slope[0] - slope[1:], loading)


def _check_solvers(part: Effect, model: Model, point: Floats, covariance: Floats) -> None:
    """``covariance`` is that of the PyMC form, which makes the reference by dense algebra."""
    panel, layout = model.structure.panel, model.structure.layout
    seen, mean = panel.sampled, layout.system.design.mean(point)
    y, noise = np.where(seen, panel.y, 0.0), np.where(seen, panel.size, np.inf)
    total, residual = covariance[seen][:, seen] + np.diag(noise[seen]), (y - mean)[seen]
    weights = np.linalg.solve(total, covariance[seen]).T
    squares = residual @ np.linalg.solve(total, residual)
    height = -0.5 * (np.linalg.slogdet(2.0 * np.pi * total)[1] + squares)
    moments = mean + weights @ residual, np.diag(covariance - weights @ covariance[seen])
    for solver in (kind for kind in SOLVERS if kind.accepts(layout.system)):
        score = solver(layout.system.take(seen)).score(np.zeros(layout.n_fixed, dtype=bool))
        value, gradient = score(point, y[seen], noise[seen])
        require(part, value, height, _SAME_FIT, "its likelihood and its PyMC form disagree")
        found = solver(layout.system).given(point, y, noise).moments()
        require(part, found, moments, _SAME_FIT, "its predictions and its PyMC form disagree")
        steps = np.diag(_STEP * np.maximum(np.abs(point), _STEP))
        for name, slope, step in zip(layout.names, gradient, steps, strict=True):
            ahead, behind = (score(point + k * step, y[seen], noise[seen])[0] for k in (1, -1))
            due = 0.5 * (ahead - behind) / step.sum()
            require(part, slope, due, _SAME_GRADIENT, f"wrong gradient by {name}")


def _check_counts(family: CountFamily) -> None:
    import pytensor.tensor as pt

    y, size = np.array([0.0, 1.0, 2.0, 7.0, 3.0, 11.0]), np.array([9.0, 4.0, 30.0, 12.0, 8.0, 40.0])
    is_small = (y <= 2.0) & ("suppressed" in family.options)
    rows = np.array([*zip(y, y, size, strict=True), *((0.0, 2.0, each) for each in size[is_small])])
    vetting.vet_family(family, rows)
    for (edge,) in _edges(family.parameters):
        vetting.vet_law(family, edge, rows)
    point = np.array([-1.0, 0.4, *(p.start for p in family.parameters)])
    theta = pt.constant(point[0] + point[1] ** 0.5 * _NODES[:, None])
    own, masses = pt.constant(point[-1]) if family.parameters else 0.0, softmax(-0.5 * _NODES**2)

    def heights(counts: Floats) -> Floats:
        return family.pymc_density(theta, counts, size, own).eval(mode=vetting.uncompiled())

    table = {"area": np.arange(6) // 2, "time": np.arange(6) % 2, "size": size}
    ranges = logsumexp([heights(np.full(6, count)) for count in (0.0, 1.0, 2.0)], axis=0)
    for hidden in (np.zeros(6, dtype=bool), is_small):
        options: dict[str, Any] = {"family": family, family.options[0]: "size", "accept": "all"}
        options["suppressed"] = {"*": (0, 2)} if hidden.any() else None
        printed = pd.DataFrame(table).assign(y=np.where(hidden, "*", y.astype(object)))
        model = Model("y ~ 1", printed, area="area", time="time", effects=[Area()], **options)
        by_area = np.where(hidden, ranges, heights(y)).reshape(-1, 3, 2).sum(axis=2)
        due = logsumexp(by_area, b=masses[:, None], axis=0).sum()
        found = model.structure.likelihood().near(point)(point)[0]
        require(family, found, due, _SAME_COUNT_FIT, "its likelihood disagrees with quadrature")
