"""A variable of a cloned PyMC model, as the fit of a table of areas."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dcsae.arrays import Ints, is_count, is_number
from dcsae.cloning.check import Check
from dcsae.cloning.evidence import Evidence
from dcsae.cloning.surface import Surface
from dcsae.columns.findings import Doubt
from dcsae.errors import InputError
from dcsae.graph.roles import find_variable
from dcsae.likelihood.curves import Profile
from dcsae.models.area_fit import AreaFit
from dcsae.models.fit import Fit
from dcsae.prediction.drawn import Drawn, RowDraws
from dcsae.prediction.evaluator import shape_of
from dcsae.prediction.law import USUAL_DRAWS, JointLaw
from dcsae.prediction.ranges import UNBOUNDED, Range, value_range
from dcsae.publishing.presentation import grades
from dcsae.table.targets import check_elements, target_panel


class ClonedAreaFit(AreaFit):
    """What `Fit.for_areas` returns. ``asked`` holds its keyword arguments."""

    def __init__(
        self, cloned: Fit, surface: Surface, variable: Any, table: Any, asked: Mapping[str, Any]
    ) -> None:
        density, name = surface.frames.density, getattr(variable, "name", variable)
        if not isinstance(name, str):
            raise InputError("for_areas takes the name of one variable, and then the table.")
        if not is_count(count := asked["draws"]) or count < USUAL_DRAWS:
            raise InputError(f"draws must be a whole number from {USUAL_DRAWS} up; got {count!r}.")
        variable, given = find_variable(density.model, name, "for_areas"), asked["bounds"]
        bounds = value_range(density, variable) if given is None else _checked(given)
        columns = {role: asked[role] for role in ("area", "time", "direct", "population")}
        panel = target_panel(table, name, bounds, **columns)
        shape = shape_of(density, variable)
        check_elements(panel, shape, _coordinates(density.model, name, shape))
        panel = replace(
            panel, doubts=tuple(Doubt(text, np.ones(len(panel.y), bool)) for text in cloned.doubts)
        )
        limits = "none" if bounds == UNBOUNDED else f"{bounds[0]:g} to {bounds[1]:g}"
        description = replace(
            cloned.description,
            heading=f"{cloned.description.heading}, with {name!r} for {panel.n_areas:,} areas",
            requested={"variable": name, **asked, "bounds": given and bounds},
            notes=panel.notes,
            facts={"Variable": name, "Its bounds": limits},
        )
        super().__init__(cloned.result, description)
        self._cloned, self._model = cloned, density.model
        self._draws = RowDraws(surface, cloned.result, variable, panel, int(count))

    @property
    def model(self) -> Any:
        """The PyMC model that was cloned."""
        return self._model

    def predictive(
        self, method: str, level: float, seed: int | None, finite: bool | None, observed: bool
    ) -> JointLaw:
        if finite or observed:
            raise InputError(
                f"{'observed' if observed else 'finite_population'}=True needs a built-in model, "
                "whose sampling is known. Add that quantity to your PyMC model as a variable "
                "without data, and give its name to for_areas."
            )
        return Drawn(self._draws, method, level, self._seed(seed))

    def best_grades(self, predictive: JointLaw | None = None) -> Ints:
        if not self.result.is_sound:
            return np.full(len(self.panel.y), 2)
        drawn = () if predictive is None else predictive.doubts()
        return grades([*self.panel.doubts, *drawn], len(self.panel.y))

    def for_areas(self, *arguments: Any, **options: Any) -> AreaFit:
        return self._cloned.for_areas(*arguments, **options)

    def profile(self, parameter: str, level: float = 0.95) -> Profile:
        return self._cloned.profile(parameter, level)

    def check(self, runs: int = 4, seed: int | None = None) -> Check:
        return self._cloned.check(runs, seed)

    def evidence(self) -> Evidence:
        return self._cloned.evidence()


def _checked(bounds: Any) -> Range:
    if isinstance(bounds, tuple | list) and len(bounds) == 2:
        low, high = bounds
        if all(is_number(x) or (isinstance(x, float) and np.isinf(x)) for x in bounds) and (
            low == 0 < high or (low, high) == UNBOUNDED
        ):
            return float(low), float(high)
    raise InputError(
        "bounds must run from 0, as (0, 1), (0, 100) and (0, np.inf) do, or be (-np.inf, np.inf); "
        f"got {bounds!r}."
    )


def _coordinates(model: Any, name: str, shape: tuple[int, ...]) -> dict[int, tuple[str, Any]]:
    """The name and the labels of each axis that has them."""
    dims = enumerate(model.named_vars_to_dims.get(name) or ())
    named = {axis: (dim, model.coords.get(dim) or ()) for axis, dim in dims}
    return {axis: pair for axis, pair in named.items() if len(pair[1]) == shape[axis]}
