"""Predict the latents and Deterministics of a user's model, by Hamilton's mixture."""

from collections.abc import Iterator, Sequence

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.result import Result
from dcsae.cloning.surface import Surface
from dcsae.errors import InputError
from dcsae.graph.conditional import Joint, Walkers
from dcsae.graph.frames import Frames
from dcsae.graph.reporting import NaturalScale, element_names
from dcsae.graph.roles import Variable
from dcsae.likelihood.curves import curve_interval
from dcsae.prediction.evaluator import Evaluator

_WALKERS, _MOST_TOGETHER = 8, 20  # draws of the latents at each point; points in one call
_MOVES, _MOVES_UNSTANDARDISED = 4, 20  # of the chains, from one point to the next
_MOST_TRIES = 200  # for each draw that lies inside the parameter space
_LEVEL, _QUANTILE = 0.95, 1.96  # of the profile interval that a half-Normal matches
STALLED = 0.4  # a share of accepted moves, half of what the latents' sampler aims at


def check_method(method: str) -> None:
    """Refuse the methods that need a built-in model."""
    if method not in ("hamilton", "plugin"):
        raise InputError(f'method must be "hamilton" or "plugin"; got {method!r}.')


def parameter_draws(
    surface: Surface, result: Result, count: int, generator: np.random.Generator
) -> Floats:
    """Draw from N(MLE, inverse information) on the natural scale, inside the parameter space.

    A parameter on an edge has no standard error. It moves inwards by a half-Normal amount that
    matches its profile interval, on the scale on which it is reported: the free variable behind it
    may be a precision. An idle or inestimable parameter keeps the spread of its own draws.
    """
    scale, run = NaturalScale(surface.frames.density), surface.top
    drawn = result.rungs[-1].draws.reshape(len(run.points), -1)
    boundary = np.array(result.parameter_status) == "boundary"
    on_edge, idle = boundary & ~np.isnan(result.estimate), boundary & np.isnan(result.estimate)
    idle |= np.array(result.parameter_status) == "not_estimable"
    widths = (result.upper_limit - result.lower_limit)[on_edge]
    reaches = np.array([_reach(result, index) for index in np.flatnonzero(on_edge).tolist()])

    def straightened(gaps: Floats) -> Floats:
        return np.log(gaps) - np.log1p(-gaps / widths)

    depths = straightened(np.abs(drawn - result.estimate)[:, on_edge] + 1e-300)
    middle = depths.mean(axis=0)
    slopes = np.linalg.lstsq(depths - middle, run.points - run.points.mean(axis=0))[0]
    natural = scale.natural(run.points - (depths - middle) @ slopes)
    mean = natural.mean(axis=0)
    free = (drawn - drawn.mean(axis=0))[:, idle]
    wandering = free @ np.linalg.lstsq(free, natural - mean)[0]
    root = (natural - mean - wandering) * np.sqrt(run.clones / len(natural))
    root[:, scale.n_parameters :] = 0.0

    draws = []
    for _ in range(_MOST_TRIES * count):
        offset = generator.normal(size=len(root)) @ root + generator.choice(wandering)
        gaps = np.abs(generator.normal(size=len(reaches))) * reaches / _QUANTILE
        if (gaps < widths).all() and (point := scale.unconstrained(mean + offset)) is not None:
            draws.append(point + (straightened(gaps) - middle) @ slopes)
            if len(draws) == count:
                return np.array(draws)
    raise InputError(
        "Almost none of the estimates' Normal distribution lies inside the parameter space. "
        'Use method="plugin".'
    )


def _reach(result: Result, index: int) -> float:
    """The length of the 95% profile interval of a parameter on an edge."""
    lower, upper = curve_interval(result.profiles[result.names[index]], result.edges(index), _LEVEL)
    if not np.isfinite(upper - lower):
        raise InputError(
            f"{result.names[index]} is on an edge and has no finite profile interval, so its "
            'uncertainty is unknown. method="plugin" ignores it.'
        )
    return upper - lower


def predictive_draws(
    surface: Surface,
    result: Result,
    variables: Sequence[Variable],
    method: str,
    count: int,
    seed: int,
) -> tuple[list[str], Floats, float]:
    """Names, draws of shape (about `count`, names), and the share of HMC moves accepted."""
    generator, frames = np.random.default_rng(seed), surface.frames
    groups = -(-count // _WALKERS)
    if method == "plugin":
        points = surface.peak[None].repeat(groups, axis=0)
        placed = frames.along(points[:1]).repeat(groups, axis=0)
    else:
        points = parameter_draws(surface, result, groups, generator)
        placed = frames.along(points)
    density = frames.density
    ordered, latents, shares = zip(
        *_conditional_draws(frames, points, placed, generator), strict=True
    )
    states: list[np.ndarray] = [np.empty((_WALKERS, 0))] * groups
    if density.states is not None:
        states = [density.states.draw(*at, generator) for at in zip(ordered, latents, strict=True)]
    values = Evaluator(density, variables, seed)(ordered, latents, states)
    names = [
        name
        for variable, value in zip(variables, values, strict=True)
        for name in element_names(density.model, variable, value.shape[1:])
    ]
    sample = np.hstack([value.reshape(len(value), -1) for value in values], dtype=float)
    return names, sample, shares[-1]


def _conditional_draws(
    frames: Frames, points: Floats, placed: Floats, generator: np.random.Generator
) -> Iterator[tuple[Floats, Floats, float]]:
    """Each point, its latents, and the lowest share of accepted moves so far."""
    size, lowest = len(frames.centre), 1.0
    together = int(np.clip(frames.density.batch_size // _WALKERS, 1, _MOST_TOGETHER))
    lost = np.isnan(placed).any(axis=1)  # the latents have no mode there, so chains of their own
    for rows in (np.flatnonzero(~lost), np.flatnonzero(lost)):
        walkers = Walkers(size, _WALKERS * together, generator)
        for first in range(0, len(rows), together):
            batch = rows[first : first + together]
            joint = Joint(frames, points[batch], placed[batch])
            walkers.standard = walkers.standard[:, : _WALKERS * len(batch)]
            if not size or (frames.is_normal and joint.is_standardised):
                walkers.standard = generator.normal(size=walkers.standard.shape)
            else:
                # Standardised latents hardly depend on the parameters, so the chains carry on.
                if not first:
                    walkers.settle(joint)
                walkers.move(joint, _MOVES if joint.is_standardised else _MOVES_UNSTANDARDISED)
            for point, latents in zip(joint.points, joint.latents(walkers.standard), strict=True):
                yield point, latents, min(lowest, walkers.acceptance)
        lowest = min(lowest, walkers.acceptance)
