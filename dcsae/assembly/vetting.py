"""The rules that the solvers rely on, held against a user's part before it gives any number."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from dcsae.arrays import Floats
from dcsae.effects import Effect, Guess, Markov, Period
from dcsae.effects.base import LinkedEffect, LocalEffect, SharedEffect
from dcsae.effects.covariance import CovarianceEffect, with_one_value
from dcsae.families import CountFamily
from dcsae.likelihood.base import LIMITS, Parameter
from dcsae.parts import Part, PartError, has_users_code
from dcsae.solvers.counts import NODE, compiled_density, log_densities
from dcsae.solvers.local import MOST_DENSE_LEVELS, edge_slope
from dcsae.table.panel import Panel

# Tolerances are shares of the largest value compared, or of 1.
SAME = 1e-8  # for two forms of one formula
_ROUNDING = 1e-6  # for log-densities, in which large terms cancel
SAME_SLOPE = 1e-4  # for a slope beside its differences, and for sums cut short
_SAME_CHANCE = 0.02  # for a hurdle's grid and for draws, which exceed it once in a million tries
_SAME_VARIANCE = 0.1  # which may have no closed form
_TRIALS, _DRAWS = 4, 20_000  # values of the parameters, and draws; few, since each model pays
# A family's law is written out at this size and these rates, up to a count that no tail reaches.
_SIZE, _RATES, _LARGEST_COUNT = 12.0, (0.1, 0.6), 3000.0
_STEPS = (-0.7, 0.0, 0.4)  # of the nodes; uneven, so that a wrong sign cannot cancel
# Concavity is checked on so many of the table's rows, so far around their own estimates.
_MOST_ROWS, _AROUND = 2000, np.linspace(-12.0, 12.0, 97)


def vet(panel: Panel, effects: Sequence[Effect]) -> None:
    """Refuse a family, or effects that know the table, which would give a wrong number."""
    family = panel.family
    family.check_kind()
    if isinstance(family, CountFamily) and has_users_code(family):
        vet_family(family, np.column_stack([*panel.bounds, panel.size])[panel.sampled])
    for effect in filter(has_users_code, effects):
        vet_effect(effect)


def require(part: Part, found: Any, expected: Any, tolerance: float, fault: str) -> None:
    """Raise a `PartError` that names the ``fault``, unless two arrays agree."""
    found, expected = map(np.ravel, np.broadcast_arrays(found, expected))
    gaps = np.nan_to_num(np.abs(found - expected), nan=np.inf)
    if not gaps[worst := gaps.argmax()] <= tolerance * np.abs(expected).max(initial=1.0):
        raise PartError(
            f"{type(part).__name__}: {fault}. It gives {found[worst]:.7g} where "
            f"{expected[worst]:.7g} is due."
        )


def trial_values(parameters: Sequence[Parameter]) -> Iterator[Floats]:
    """Yield the parameters' starts, and then some other values off their edges."""
    yield (starts := np.array([float(p.start) for p in parameters]))
    lower, upper = np.reshape([LIMITS[p.kind] for p in parameters], (-1, 2)).T
    lower, upper = np.where(upper > 1.0, [0.2 * starts, 4.0 * starts], [lower, upper])
    for shares in np.random.default_rng(0).uniform(0.05, 0.95, (_TRIALS, len(starts))):
        yield lower + shares * (upper - lower)


def _vet_parameters(part: Part, parameters: Sequence[Parameter]) -> None:
    kinds, start = [kind for kind in LIMITS if kind != "coefficient"], type(part).__name__
    for p in parameters:
        if not (isinstance(p, Parameter) and p.kind in kinds):
            raise PartError(f"{start}: {p!r} must be a Parameter of a kind in {', '.join(kinds)}.")
    for p in parameters:
        lower, upper = LIMITS[p.kind]
        # A size of 0 would leave nothing to check; a share or a correlation may start on its edge.
        is_inside = lower < p.start < upper if np.isinf(upper) else lower <= p.start <= upper
        if not (is_inside and p.scale > 0.0):
            raise PartError(f"{start}: {p.name} must start inside its range, with a scale above 0.")
        if strays := {*p.idle_without, p.innovation_of or p.name} - {q.name for q in parameters}:
            raise PartError(f"{start}: {p.name} refers to {min(strays)!r}, which it does not have.")


def vet_effect(effect: Effect) -> None:
    """Refuse an effect that breaks a rule of its kind on its table."""
    if isinstance(effect, Period):
        return vet_effect(effect.series)
    if not isinstance(effect, LocalEffect | LinkedEffect | SharedEffect):
        raise PartError(
            f"{type(effect).__name__} must subclass Series or Markov, for a course over time, or "
            "AreaField, for a value in each area. A plain Effect has no covariance."
        )
    if not callable(effect.parameters):
        raise PartError(
            f"{type(effect).__name__}: an effect's parameters(self, guess) is a method, and not a "
            "tuple as it is for a family."
        )
    _vet_parameters(effect, parameters := effect.parameters(Guess()))
    for values in trial_values(parameters):
        if isinstance(effect, CovarianceEffect):
            vet_covariance(effect, values)
        if isinstance(effect, Markov):
            _vet_moves(effect, values)


def vet_covariance(effect: CovarianceEffect, values: Floats) -> None:
    """Refuse a covariance that is invalid at these values, or not linear in a variance."""
    parameters = effect.parameters(Guess())
    at = ", ".join(f"{p.name}={value:.4g}" for p, value in zip(parameters, values, strict=True))
    points = effect.grid[:MOST_DENSE_LEVELS]
    matrix = partial(effect.covariance_matrix, points=points)
    if not np.isfinite(here := matrix(values)).all():
        raise PartError(f"{type(effect).__name__}: the covariance is not finite at {at}.")
    some = 1 + len(points) // 2
    fault = "a pair's covariance depends on the other pairs, so a forecast would change it"
    require(
        effect, effect.covariance_matrix(values, points[:some]), here[:some, :some], SAME, fault
    )
    spectrum = np.linalg.eigvalsh(here)
    fault = f"the covariance has a negative eigenvalue at {at}"
    require(effect, spectrum, spectrum.clip(0.0), SAME, fault)
    for index, p in enumerate(parameters):
        if p.kind == "variance":
            ends = [with_one_value(matrix, values, index, k * values[index]) for k in (0.0, 3.0)]
            fault = f"the covariance is not linear in the variance {p.name}"
            require(effect, here, (2.0 * ends[0] + ends[1]) / 3.0, SAME, fault)


def _vet_moves(effect: Markov, values: Floats) -> None:
    """An area may have every time, or start late and skip some."""
    for times in filter(len, (effect.grid[:MOST_DENSE_LEVELS], effect.grid[1:MOST_DENSE_LEVELS:2])):
        law = effect.moves(np.append(times[0], times[:-1]), times, times > times[0])
        (carry, fresh), *slopes = law(values)
        weights = np.linalg.inv(np.eye(len(times)) - np.diag(carry[1:], -1))
        fault = "it is no Markov chain, as its steps do not add up to its covariance"
        require(
            effect,
            weights * fresh @ weights.T,
            effect.covariance_matrix(values, times),
            SAME,
            fault,
        )
        for index, (p, slope) in enumerate(zip(effect.parameters(Guess()), slopes, strict=True)):
            due = edge_slope(partial(with_one_value, law, values, index), values[index], p.kind)[0]
            require(effect, slope, due, SAME_SLOPE, f"moves has a wrong gradient by {p.name}")


def vet_family(family: CountFamily, rows: Floats) -> None:
    """Refuse a family whose methods disagree, or that is not concave for some ``rows``.

    Each of those holds a least count, a greatest count and a size.
    """
    _vet_parameters(family, family.parameters)
    try:
        compiled_density(family.density)
    except Exception as error:
        raise PartError(
            f"{type(family).__name__}: density must be a static method that Numba can compile."
        ) from error
    rows = np.unique(rows, axis=0)
    for (own,) in trial_values(family.parameters) if family.parameters else [(0.0,)]:
        vet_law(family, own, rows[:: 1 + len(rows) // _MOST_ROWS])


def vet_law(family: CountFamily, own: float, rows: Floats) -> None:
    """Hold every method against the chances that `density` and `constant` give."""
    assert family.link is not None
    check, size = partial(require, family), np.array([_SIZE])
    y = np.arange(min(family.most(size)[0], _LARGEST_COUNT) + 1.0)
    for rate in _RATES:
        at = float(family.link.forward(np.array(rate)))
        chances = np.exp(_expand(family, y, own, at)[0])
        check(chances.sum(), 1.0, SAME_SLOPE, "the chances from density and constant miss 1")
        likely = y[chances > SAME_SLOPE]
        _vet_nodes(family, likely, own, at)
        _vet_concavity(family, own, *rows.T)
        reached, first = 1.0 - np.append(0.0, chances.cumsum()), likely[likely > 0.0]
        due, sizes = reached[first.astype(int)], np.full(len(first), _SIZE)
        tail = family.tail(first, sizes, own, np.full(len(first), at))
        check(tail, due, SAME_SLOPE, "tail disagrees with density")
        grids, heights = family.hurdle(first[:, None], sizes[:, None], own)
        masses = softmax(heights, axis=1)
        passed = list(map(partial(np.interp, at), grids, masses.cumsum(axis=1) - 0.5 * masses))
        check(passed, due, _SAME_CHANCE, "hurdle, or rough, disagrees with tail")
        rng = np.random.default_rng(0)
        draws = np.sort(family.draw(np.full(_DRAWS, rate), size.repeat(_DRAWS), own, rng))
        drawn = 1.0 - np.searchsorted(draws, y) / _DRAWS
        check(drawn, reached[:-1], _SAME_CHANCE, "draw, or link, disagrees with density")
        direct = family.direct(y, size.repeat(len(y)))
        variance = family.direct_variance(np.array([rate]), np.zeros(1), size, own)
        due = chances @ (direct - chances @ direct) ** 2
        check(variance / due, 1.0, _SAME_VARIANCE, "direct_variance, over that of density, is off")
    _vet_pymc_forms(family, likely, own, at)


def _expand(family: CountFamily, y: Floats, own: float, at: float) -> tuple[Floats, Any]:
    """Return the counts' log-densities and their nodes, with NaN in what was not filled in."""
    nodes = np.full((len(y), len(_STEPS)), np.nan, NODE)
    nodes["step"] = _STEPS
    return log_densities(family.counts(y, np.full(len(y), _SIZE))(own), at, nodes), nodes


def _vet_nodes(family: CountFamily, y: Floats, own: float, at: float) -> None:
    def heights(own: float, at: float) -> Floats:
        return np.column_stack([_expand(family, y, own, at + step)[0] for step in _STEPS])

    check, (here, nodes) = partial(require, family), _expand(family, y, own, at)
    due = heights(own, at) - here[:, None]
    check(nodes["gain"], due, SAME, "node.gain is not the change in density over node.step")
    due = edge_slope(partial(heights, own), at, "coefficient")
    check(nodes["slope"], due, SAME_SLOPE, "node.slope is a wrong gradient of density")
    for p in family.parameters:
        fault = f"node.by_own and the slope from constant make a wrong gradient by {p.name}"
        check(nodes["by_own"], edge_slope(partial(heights, at=at), own, p.kind), SAME_SLOPE, fault)


def _vet_concavity(
    family: CountFamily, own: float, low: Floats, high: Floats, size: Floats
) -> None:
    gains = family.gains(low, size, own, family.rough(low, size)[0][:, None] + _AROUND, high)
    bends = np.diff(gains, 2) > _ROUNDING + SAME * np.abs(gains[:, 1:-1])
    for row in np.flatnonzero(bends.any(axis=1))[:1]:
        counts = " to ".join(f"{count:g}" for count in np.unique([low[row], high[row]]))
        raise PartError(
            f"{type(family).__name__}: the log-density of a count of {counts} is not concave in "
            "the linear predictor, so its fit and intervals could be wrong. Write the model in "
            "PyMC, and use dcsae.clone."
        )


def _vet_pymc_forms(family: CountFamily, y: Floats, own: float, at: float) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    value = pt.constant(np.float64(own)) if family.parameters else 0.0
    arguments = pt.constant(np.full(len(y), at)), y, np.full(len(y), _SIZE), value
    due = _expand(family, y, own, at)[0]
    each = family.pymc_density(*arguments).eval(mode=uncompiled())
    require(family, each, due, _ROUNDING, "pymc_density disagrees with density")
    with pm.Model(coords={"sampled_row": y}) as model:
        family.observe(*arguments)
    total = model.logp().eval(mode=uncompiled())
    require(family, total, due.sum(), _ROUNDING, "observe disagrees with density")


def uncompiled() -> Any:
    """Return the mode in which PyTensor evaluates a graph as it was written."""
    from pytensor.compile.mode import Mode

    return Mode("py", "merge")
