"""Data cloning for any PyMC model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, check_level
from dcsae.cloning.check import Refit
from dcsae.cloning.driver import Clones, parse_clones, resolve_seed, stages
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.pymc_audit import Audit
from dcsae.cloning.pymc_engines import ENGINES, fit_density, refit
from dcsae.cloning.result import Result
from dcsae.cloning.surface import Surface
from dcsae.errors import DoubtWarning, InputError, warn
from dcsae.graph import bambi
from dcsae.graph.conditional import Joint, draws_for, log_ratio
from dcsae.graph.density import ClonedDensity
from dcsae.graph.roles import find_variable
from dcsae.models.area_fit import AreaFit
from dcsae.models.cloned_areas import ClonedAreaFit
from dcsae.models.fit import Fit
from dcsae.prediction.latents import STALLED, check_method, predictive_draws
from dcsae.prediction.law import USUAL_DRAWS

_DRAWS_IN_TAILS = 10.0  # the fewest, outside an interval


def clone(
    model: Any,
    params: str | Sequence[Any] | None = None,
    *,
    clones: Clones = "auto",
    engine: str = "auto",
    potentials: Mapping[str, str] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> "ClonedFit":
    """Find maximum likelihood estimates for a PyMC model by data cloning.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        An ordinary model of one copy of the data. It is not changed.
    params : sequence of str
        The parameters: free variables, or Deterministics of them. Every other free variable is a
        random effect, of which each clone has its own, unless it only sets a parameter's prior.
        For a Bambi model, by default all but its group-specific and Gaussian process effects.
    clones : "auto" or sequence of int
        ``"auto"`` climbs until the verdict is settled or its budget is spent.
    engine : {"auto", "collapse", "replicate"}
        ``"collapse"`` integrates the random effects out, and takes seconds. ``"replicate"`` really
        copies them, and takes minutes. ``"auto"`` collapses wherever that can be shown accurate;
        ``fit.engine_reason`` says what happened.
    potentials : mapping of str to {"likelihood", "prior"}, optional
        Whether a Potential is cloned or counted once. By default it is cloned if it involves a
        random effect, an observed variable or `pm.Data`, or is all the likelihood that the model
        has. Any other Potential must be named here.
    seed : int, optional
        Without one, a seed is drawn and kept as ``fit.seed``.
    progress : bool, optional
        Show the stage and the time so far; by default, only on a terminal.

    Returns
    -------
    Fit
        With a ``predict`` method. Check its ``status`` before using it.

    Raises
    ------
    InputError
        Naming the variable, if the model cannot be cloned or sampled.
    """
    ladder, seed = parse_clones(clones), resolve_seed(seed)
    names = _names(params)
    if bambi.is_bambi(model):
        model, everything = bambi.built(model)
        names = everything if params is None else names
    if not names:
        raise InputError("params must name at least one of the model's variables.")
    if engine not in ENGINES:
        raise InputError(f'engine must be "auto", "collapse" or "replicate"; got {engine!r}.')
    if ladder == "limit":
        raise InputError('clones="limit" needs a built-in model. Use clones="auto".')
    with stages(progress) as announce:
        announce("Reading the model")
        density = ClonedDensity(model, names, potentials)
        return ClonedFit(*fit_density(density, engine, ladder, seed, announce))


def _names(variables: Any) -> list[str]:
    """One or several names, or the variables themselves."""
    if isinstance(variables, str) or hasattr(variables, "owner"):
        variables = [variables]
    return list(dict.fromkeys(getattr(v, "name", v) for v in variables or ()))


class ClonedFit(Fit):
    """The fit of a user's PyMC model. Saving keeps its numbers, but not the model."""

    def __init__(self, result: Result, surface: Surface) -> None:
        super().__init__(result)
        self._surface, self._density = surface, surface.frames.density

    @property
    def model(self) -> Any:
        """The PyMC model that was cloned."""
        return self._density.model

    def predict(
        self,
        variables: str | Sequence[Any] | None = None,
        *,
        method: str = "hamilton",
        level: float = 0.95,
        draws: int = 4000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict random effects and Deterministics, given the uncloned data.

        Parameters
        ----------
        variables : str or sequence of str, optional
            By default, every random effect and every Deterministic that is not a parameter.
        method : {"hamilton", "plugin"}
            The default allows for the uncertainty of the parameters; ``"plugin"`` ignores it.
        level : float
            The intervals' coverage.
        draws : int
            The size of the Monte Carlo sample.
        seed : int, optional
            By default, the fit's.

        Returns
        -------
        DataFrame
            ``estimate, mspe, lower, upper``, indexed by names such as ``theta[north]``.
        """
        check_level(level)
        check_method(method)
        if not isinstance(draws, Integral) or draws * (1.0 - level) < _DRAWS_IN_TAILS - 1e-9:
            least = int(np.ceil(_DRAWS_IN_TAILS / (1.0 - level) - 1e-6))
            raise InputError(f"An interval at level {level} needs {least} draws or more.")
        if self.status == "not_estimable":
            raise InputError(
                "The fit is not_estimable, so predictions would reflect the priors. "
                + " ".join(self.warnings)
            )
        seed = self.seed if seed is None else resolve_seed(seed)
        names, sample, acceptance = predictive_draws(
            self._surface, self.result, self._chosen(variables), method, draws, seed
        )
        if (stalled := acceptance < STALLED) or self.status == "not_converged":
            cause = "The latents' sampler stalled" if stalled else "The fit is not_converged"
            warn(f"{cause}, so these predictions are not fit to publish.", DoubtWarning)
        estimate = sample.mean(axis=0)
        lower, upper = np.quantile(sample, [0.5 - 0.5 * level, 0.5 + 0.5 * level], axis=0)
        columns = {
            "estimate": estimate,
            "mspe": sample.var(axis=0, ddof=1),
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        }
        table = pd.DataFrame(columns, index=pd.Index(names, name="variable"))
        table.attrs.update(method=method, level=level, seed=seed)
        return table

    def for_areas(
        self,
        variable: Any,
        table: pd.DataFrame,
        *,
        area: str | Sequence[str],
        time: str | None = None,
        direct: str | None = None,
        population: str | None = None,
        bounds: tuple[float, float] | None = None,
        draws: int = USUAL_DRAWS,
    ) -> AreaFit:
        """Publish one of the model's variables for a table of areas, as a built-in model would.

        Parameters
        ----------
        variable : str
            A random effect or Deterministic with an element for each row of ``table``, in the
            table's order. One with several axes is read with its last axis fastest.
        table : DataFrame
            Its other columns can serve as groups, weights, thresholds and targets.
        area, time : str
            The columns that tell the rows apart.
        direct : str, optional
            The column of direct estimates, on the variable's scale. Empty means not sampled.
        population : str, optional
            The column of the default weights, which also weigh the report's overall figure.
        bounds : pair of float, optional
            Such as ``(0, 100)``: no estimate, limit or benchmark leaves them. By default they are
            read from the variable's definition, so that a sigmoid lies between 0 and 1.
        draws : int
            The number of joint draws, which are made once and shared by all the tables.

        Returns
        -------
        Fit
            With ``predict``, ``aggregate``, ``change``, ``aggregate_change``, ``benchmark`` and
            ``report``. Its ``save`` keeps the cloned fit, and not the table: load it with its
            model, and call ``for_areas`` again.

        Raises
        ------
        InputError
            Naming the column and the rows, if the table does not match the variable.
        """
        asked = {"area": area, "time": time, "direct": direct, "population": population}
        return ClonedAreaFit(
            self, self._surface, variable, table, asked | {"bounds": bounds, "draws": draws}
        )

    def _chosen(self, variables: str | Sequence[Any] | None) -> list[Any]:
        roles = self._density.roles
        if variables is None:
            unknowns = roles.latents + roles.discrete + roles.barren + self.model.deterministics
            chosen = [v for v in unknowns if v not in roles.reported]
        else:
            chosen = [find_variable(self.model, name, "predict") for name in _names(variables)]
        if not chosen:
            raise InputError("There is no random effect or Deterministic to predict.")
        return chosen

    def _trace_profile(self, index: int, level: float) -> Floats:
        return self._surface.profile(self.result, index, level)

    def _refit(self, number: int, seed: int) -> Refit:
        return refit(self._surface, self.result, number, seed)

    def _objections(self, seed: int) -> list[str]:
        return Audit(self._surface).objections(self.result, seed)

    def evidence(self) -> Evidence:
        density, result = self._density, self.result
        scales = [n for n, low in zip(result.names, result.lower_limit, strict=True) if low == 0.0]
        layout = density.layout([v for v in density.roles.unnormalised if v in self.model.free_RVs])
        loose = sorted(f"{rv.name}{list(shape)}" for rv, (_, shape) in layout.items())
        known = Evidence(
            np.sort(density.observed), tuple(scales), density.n_latent, unnormalised=tuple(loose)
        )
        if self.engine == "collapse":
            return known
        return replace(known, sampled=self._surface, log_ratio=self._ratio)

    def _ratio(self, other: Surface, seed: int) -> tuple[float, float]:
        surfaces = other, self._surface
        base, own = (Joint(each.frames, each.peak) for each in surfaces)
        count = min(draws_for(each.frames) for each in surfaces)
        # Draw under the model with more latents, which the other pads with standard Normals.
        sign, start, end = (1.0, base, own) if base.size >= own.size else (-1.0, own, base)
        ratio = log_ratio(start, end, np.random.default_rng(seed), count).checked("these two fits")
        return sign * ratio.value, ratio.error
