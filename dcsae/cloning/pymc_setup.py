"""What a saved fit keeps so that, given its PyMC model again, it can predict and profile."""

from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.integrated.likelihood import IntegratedLikelihood
from dcsae.cloning.replicate.simulated import SimulatedLikelihood
from dcsae.cloning.result import Result
from dcsae.cloning.run import Run
from dcsae.cloning.surface import Surface
from dcsae.errors import InputError
from dcsae.graph import bambi
from dcsae.graph.density import ClonedDensity
from dcsae.graph.frames import Frames
from dcsae.graph.integral import Integral
from dcsae.graph.marginal import Marginal
from dcsae.graph.reporting import Reporting

_FRAMES = ("centre", "scale", "follows_mode", "is_normal")
_MOST_WIDENING = 3.0  # of the lowest rung's spread; near an edge it does not grow as K falls


def setup_of(surface: Surface, first: Run) -> dict[str, Any]:
    """Plain data. `first` is the lowest rung, whose spread `check` needs."""
    density, top = surface.frames.density, surface.top
    setup = {
        "arguments": density.arguments,
        "variables": _variables(density),
        "fingerprint": _fingerprint(surface.frames, surface.reporting, top),
        "frames": {name: getattr(surface.frames, name) for name in _FRAMES},
        "shared": top.shared,
        "heights": top.log_density,
        "spread": first.points.std(axis=0) * min(first.clones**0.5, _MOST_WIDENING),
    }
    if isinstance(surface, SimulatedLikelihood):
        return setup | {"seed": surface.seed}
    assert isinstance(surface, IntegratedLikelihood)
    marginal = surface.marginal
    rule: dict[str, Any] = {"level": marginal.accurate.level, "warp": marginal.accurate.warp}
    if marginal.accurate.mirrored is not None:
        rule["mirrored"] = marginal.accurate.mirrored
    return setup | {
        "rule": rule,
        "errors": marginal.errors,
        "gap": (marginal.expansion, marginal.far),
    }


def restore(result: Result, model: Any) -> Surface:
    """Rebuild a saved fit's likelihood, unless `model` differs from the one that was cloned."""
    if not (setup := result.setup):
        raise InputError("it keeps too little to use model=. Run dcsae.clone again, and save that.")
    model = bambi.built(model)[0] if bambi.is_bambi(model) else model
    density = ClonedDensity(model, **setup["arguments"])
    if (found := _variables(density)) != setup["variables"]:
        raise InputError(
            f"it was fitted to a model with the unknowns {', '.join(setup['variables'])}, and this "
            f"one has {', '.join(found)}."
        )
    reporting, top = Reporting(density), Run.of(result.clones, setup["shared"], setup["heights"])
    integral = Integral.of(density) if setup["frames"]["follows_mode"] or "rule" in setup else None
    plain = Frames.constant(density, density.latent_start, density.latent_start)
    frames = replace(plain if integral is None else integral.frames, **setup["frames"])
    saved, now = setup["fingerprint"], _fingerprint(frames, reporting, top)
    if reporting.names != result.names or not np.allclose(now, saved, 1e-9, 1e-7, equal_nan=True):
        raise InputError(
            "this model's data, likelihood or parameters differ from those that were fitted. Give "
            "the same model, or run dcsae.clone on this one."
        )
    if integral is None or "rule" not in setup:
        return SimulatedLikelihood(frames, reporting, top, setup["seed"])
    accurate = replace(integral, frames=frames, **setup["rule"])
    marginal = Marginal(accurate, reporting, setup["errors"], *setup["gap"])
    return IntegratedLikelihood(marginal, top)


def _variables(density: ClonedDensity) -> list[str]:
    roles = density.roles
    layout = density.layout(roles.shared + roles.latents + roles.discrete)
    return [f"{rv.name}{list(shape) or ''}" for rv, (_, shape) in layout.items()]


def _fingerprint(frames: Frames, reporting: Reporting, top: Run) -> Floats:
    """The joint density and the reported values near the fit. The priors may change freely."""
    firsts = top.shared[:, 0]
    points = firsts + 0.01 * np.cos(np.arange(firsts.size)).reshape(firsts.shape)
    latent = frames.centre + frames.scale * np.cos(np.arange(len(frames.centre)))
    return np.append(frames.density.log_joint(points, latent), reporting(points).sum(axis=1))
