"""What to do about a doubt, in words that fit the model at hand."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcsae.checks import residuals
from dcsae.checks.standing_out import WayOut, way_out
from dcsae.columns.names import matching_columns
from dcsae.columns.rows import show
from dcsae.effects import AR1, Season, Stratum
from dcsae.prediction.predictor import Predictor
from dcsae.table.panel import Panel

_SIZES = ("exposure", "trials", "sample_size", "effective_size", "variance", "se", "moe")
_THE_SAME = "The remedy for the rows that stand out serves for this too."
_MOST_TRENDS = 300  # areas that can each have a coefficient, before the fit takes minutes


@dataclass(frozen=True, eq=False)
class Remedies:
    """``arguments`` are the model's. None of these advises what the model has already."""

    predictor: Predictor
    arguments: Mapping[str, Any]
    has_outliers: bool = False

    def added_to(self, findings: list[residuals.Finding]) -> list[residuals.Finding]:
        """End each doubt with its remedy. Rows that stand out often cause the other doubts too."""
        doubted = [one.name for one in findings if one.doubt]
        tails = [name for name in (residuals.SKEW, residuals.TAILS) if name in doubted]
        way = self._way_out if self.has_outliers or tails else None

        def remedy(one: residuals.Finding) -> str:
            if [one.name] == tails[:1] and not self.has_outliers:
                return self.standing_out()
            if one.name in tails or (way and one.name not in (*way.left, residuals.MORAN)):
                return _THE_SAME
            return {
                residuals.MEAN: self._off_centre,
                residuals.SPREAD: self._too_wide if one.value > 1.0 else self._too_narrow,
                residuals.SERIAL: self._related_in_time,
                residuals.TIME: self._moving_together,
                residuals.STRATA: self._differing_strata,
                residuals.MORAN: self._alike_neighbours,
            }[one.name]()

        return [
            replace(
                one, doubt=one.doubt and replace(one.doubt, text=f"{one.doubt.text} {remedy(one)}")
            )
            for one in findings
        ]

    @cached_property
    def _way_out(self) -> WayOut | None:
        return way_out(self.predictor)

    def standing_out(self) -> str:
        if self._way_out is not None:
            return self._way_out.words(self._panel)
        other = self._shared_time() or self._other_scale() or self._in_parts()
        return f"Too many stand out to set them apart. {other}"

    @property
    def _panel(self) -> Panel:
        return self.predictor.structure.panel

    @property
    def _effects(self) -> list[Any]:
        return self.predictor.structure.layout.effects

    def _adding(self, effect: str, keyword: str, value: Any) -> str:
        """An effect as this kind of model takes it."""
        if "effects" in self.arguments:
            return f"{effect} among the effects"
        flag = f"--{keyword}" if value is True else f"--{keyword} {value}"
        shown = value if value is True else f'"{value}"'
        return f"{keyword}={shown} ({flag.replace('_', '-')})"

    def _freeing(self, kind: str) -> str:
        space = self.predictor.space
        held = [p.name for p in space.parameters if p.kind == kind and p.name in space.fixed]
        return f"Take {', '.join(held)} out of fixed= (--fixed)." if held else ""

    def _by_size(self) -> str:
        """Advise the rows' size as a covariate, unless it is one or cannot be."""
        panel, named = self._panel, (self.arguments.get(role) for role in _SIZES)
        found = (matching_columns(panel.table.columns, c) for c in named if isinstance(c, str))
        for column in (str(columns[0]) for columns in found if len(columns) == 1):
            values = panel.rows().numbers(column)
            if column not in panel.covariates() and (values > 0.0).all() and np.ptp(values):
                return f"Small and large areas differ: add log(`{column}`) to the formula."
        return ""

    def _off_centre(self) -> str:
        structure = self.predictor.structure
        if structure.has_free_level(self.predictor.result.fixed):
            return self._shared_time() or self._by_size() or self._in_parts()
        return self._freeing("coefficient") or "Add an intercept: take 0 or -1 out of the formula."

    def _too_wide(self) -> str:
        moves = any(effect.times != "none" for effect in self.predictor.structure.layout.local)
        if held := self._freeing("variance"):
            return held
        if not any(getattr(effect, "is_lasting", False) for effect in self._effects) and not moves:
            return "Let the areas differ with Area() among the effects."
        if self._panel.time_column is not None and not moves:
            return f"Let each area move over time with {self._series()}."
        return self._stratum_effects() or self._counts_with_noise() or self._errors("small")

    def _too_narrow(self) -> str:
        return self._freeing("variance") or self._errors("large")

    def _errors(self, size: str) -> str:
        if self._panel.family.is_normal:
            return (
                f"The sampling errors look too {size}. Check that they are of the kind, and in the "
                "unit, that they are given as."
            )
        advice = (
            "If these are smoothed or modelled figures, fit the raw counts; or the rates as Normal "
            "data, with their own standard errors (--se)."
        )
        if self._panel.time_column is None:
            return advice
        return f"{advice} A register counts the same people in each period. {self._in_parts()}"

    def _in_parts(self) -> str:
        """The last resort, which asks less of the model."""
        if (time := self._panel.time_column) is None:
            return "Add a covariate that explains it, or fit groups of like areas one at a time."
        last = show(self._panel.table[time].iloc[self._panel.period.argmax()])
        flag = shlex.quote(f"{time}={last}")
        return f"Fit one period at a time with the Fay-Herriot model, as with --where {flag}."

    def _shared_time(self) -> str:
        return self._moving_together() if self.predictor.structure.lacks_shared_time else ""

    def _series(self) -> str:
        keyword = "process" if "process" in self.arguments else "time_effects"
        return self._adding("AR1()", keyword, "ar1")

    def _stratum_effects(self) -> str:
        if not self._panel.strata or any(isinstance(e, Stratum) for e in self._effects):
            return ""
        return f"Let each row differ with {self._adding('Stratum()', 'strata_effects', True)}."

    def _counts_with_noise(self) -> str:
        panel = self._panel
        if panel.family.is_normal or panel.family.parameters or len(panel.y) == panel.n_areas:
            return ""
        advice = 'Fit family="negative_binomial" (--family negative-binomial)'
        if "trials" not in panel.family.options:
            return f"{advice}."
        return f"{advice}, with the trials as its exposure= (--exposure)."

    def overdispersed(self) -> str:
        return self._stratum_effects() or self._counts_with_noise()

    def _other_scale(self) -> str:
        panel, values = self._panel, self.predictor.residuals(self.predictor.result.seed)[1]
        is_plain = panel.family.is_normal and panel.transform is None
        if is_plain and np.nanmean(values**3) > 0.0 and (panel.y[panel.sampled] > 0.0).all():
            return 'Model the logarithms with transform="log" (--transform log).'
        return ""

    def _related_in_time(self) -> str:
        if held := self._freeing("correlation") or self._freeing("variance"):
            return held
        if not any(isinstance(e, AR1) or "AR1" in e.special_cases for e in self._effects):
            return f"Let each area's ups and downs fade with {self._series()}."
        shared = self._stratum_effects() or self._shared_time() or self._seasons()
        return shared or self._own_trends() or self._in_parts()

    def _own_trends(self) -> str:
        panel, (area, time) = self._panel, (self._panel.area_column, self._panel.time_column)
        is_number = panel.table[time].dtype.kind in "iuf"
        if not is_number or area in panel.covariates() or panel.n_areas > _MOST_TRENDS:
            return ""
        if (
            "process" in self.arguments
            or np.bincount(panel.area[panel.sampled_cells], minlength=panel.n_areas).min() < 3
        ):
            return ""
        return f"Give each area its own trend: add C(`{area}`):center(`{time}`) to the formula."

    def _seasons(self) -> str:
        is_finer = (self._panel.time_step or "").endswith(("quarter", "month", "week"))
        if not is_finer or any(isinstance(e, Season) for e in self._effects):
            return ""
        return f"Add a yearly cycle with {self._adding('Season()', 'season', True)}."

    def _moving_together(self) -> str:
        panel, linked = self._panel, self.predictor.structure.layout.linked
        if panel.has_level_for_each_period():
            return self._in_parts()
        if len(panel.clock.sampled) < 3 or any(effect.is_shared_in_time for effect in linked):
            return f"Give each period a level: add C(`{panel.time_column}`) to the formula."
        effect = self._adding('Period(process="random_walk")', "period_effects", "random_walk")
        return f"Add {effect}, and any trend or season."

    def _differing_strata(self) -> str:
        if self._panel.has_level_for_each(self._panel.stratum):
            return self._stratum_effects() or self._in_parts()
        terms = " * ".join(f"C(`{column}`)" for column in self._panel.strata)
        return f"Add {terms} to the formula."

    def _alike_neighbours(self) -> str:
        if self._panel.neighbours is None:
            return (
                "Give the boundaries as neighbours= (--neighbours) too, for spatial area effects; "
                "spatial= (--spatial) chooses their kind."
            )
        if not any(effect.is_spatial for effect in self._effects):
            effect = self._adding("BYM2() in place of Area()", "spatial", "bym2")
            instead = ", and leave out the clusters" if self.arguments.get("clusters") else ""
            return f"Let areas borrow from their neighbours with {effect}{instead}."
        other = self._freeing("fraction") or self._freeing("correlation")
        return other or "Try another kind of spatial= (--spatial), or a covariate that explains it."
