"""The flags for what offices publish besides the predictions, and the tables that they give."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from dcsae.cli.options import Fitting, column
from dcsae.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from dcsae.models.model_fit import ModelFit
    from dcsae.table.panel import Panel

Statistic = Literal["mean", "total"]
Measure = Literal["difference", "ratio"]
Adjustment = Literal["mspe", "ratio", "difference"]


@dataclass(frozen=True)
class Publishing:
    """Units, flags, groups, changes, benchmarks, forecasts and checks."""

    per: Annotated[float, Option(metavar="N", help="Give rates per this many, such as 100000.")] = (
        1.0
    )
    threshold: Annotated[
        str | None,
        Option(metavar="X|COL", help="Add the probability that each true value is above this."),
    ] = None
    reliability: Annotated[
        bool, Option("--reliability", help="Add a reliability flag, from the CV.")
    ] = False
    cv_limits: Annotated[
        str | None,
        Option(
            metavar="A,B", help="That flag's CVs for caution and unreliable. [default: 0.2,0.3]"
        ),
    ] = None
    standard: Annotated[
        str | None,
        Option(
            "--standardise",
            "--standard",
            metavar="NAME|FILE",
            help="With strata, the population of standardised.csv: who, european2013, us2000, a "
            "file of sizes, or by default internal.",
        ),
    ] = None
    aggregate: Annotated[
        Statistic | None, Option(help="Write this for each group and period to aggregates.csv.")
    ] = None
    group_by: Annotated[str | None, column("Those groups. By default all areas together.")] = None
    weights: Annotated[
        str | None,
        Option(metavar="COL|equal", help="The areas' sizes, for aggregates and benchmarks."),
    ] = None
    change: Annotated[
        Measure | None, Option(help="Write the change between periods to changes.csv.")
    ] = None
    change_from: Annotated[
        str | None, Option(metavar="TIME", help="Its start. By default the period before.")
    ] = None
    change_to: Annotated[
        str | None, Option(metavar="TIME", help="Its end. By default every later period.")
    ] = None
    benchmark_total: Annotated[
        str | None, column("Write benchmarked.csv, whose areas add up to these totals.")
    ] = None
    benchmark_mean: Annotated[str | None, column("Or average to these means.")] = None
    benchmark_by: Annotated[
        str | None, column("The groups that the targets are for. By default all areas together.")
    ] = None
    benchmark_adjustment: Annotated[
        Adjustment | None, Option(help="How the gap is shared out. [default: mspe]")
    ] = None
    benchmark_exact: Annotated[
        bool, Option("--benchmark-exact", help="The targets are free of error.")
    ] = False
    observed: Annotated[
        bool,
        Option("--observed", help="Give intervals for a new count or sample, with its noise."),
    ] = False
    forecast: Annotated[
        int | None, Option(metavar="N", min=1, help="Write N later periods to forecasts.csv.")
    ] = None
    backtest: Annotated[
        int | None,
        Option(
            metavar="N", min=1, help="Forecast the last N periods from their past, and score it."
        ),
    ] = None
    validate: Annotated[
        bool,
        Option("--validate", help="Refit to half the data, score on the rest: validation.csv."),
    ] = False
    checks: Annotated[
        bool, Option("--checks", help="Write the residuals and the gain over the direct estimates.")
    ] = False

    def __post_init__(self) -> None:
        if self.benchmark_total is not None and self.benchmark_mean is not None:
            raise InputError("Give only one of --benchmark-total and --benchmark-mean.")
        needs = {
            "--change": (self.change, ["change_from", "change_to"]),
            "--benchmark-total or --benchmark-mean": (
                self._targets,
                ["benchmark_by", "benchmark_adjustment", "benchmark_exact"],
            ),
            "--aggregate or a benchmark": (
                self._statistic or self._targets or self.standard,
                ["weights"],
            ),
        }
        for flag, (given, dependants) in needs.items():
            for name in dependants:
                if given is None and getattr(self, name) not in (None, False):
                    raise InputError(f"--{name.replace('_', '-')} needs {flag}.")
        self.prediction_arguments()

    @property
    def _statistic(self) -> str | None:
        return self.aggregate or (None if self.group_by is None else "mean")

    @property
    def _targets(self) -> str | None:
        return self.benchmark_mean if self.benchmark_total is None else self.benchmark_total

    @property
    def _target_statistic(self) -> str:
        return "mean" if self.benchmark_total is None else "total"

    @property
    def _weights(self) -> str | float | None:
        return 1.0 if self.weights in ("equal", "1") else self.weights

    def _standard(self, panel: "Panel") -> Any:
        from dcsae.files.read import read_table

        if self.standard is not None and Path(self.standard).is_file():
            return read_table(self.standard)
        has_sizes = not panel.family.is_normal or self.weights is not None
        return self.standard or ("internal" if panel.strata and has_sizes else None)

    def label_columns(self, formula: str) -> list[str]:
        """The columns of groups, but for those that reading as text could change in the formula."""
        from dcsae.columns.names import fold

        names = [name for name in (self.group_by, self.benchmark_by) if name is not None]
        words = {name: rf"(?<!\w){re.escape(fold(name))}(?!\w)" for name in names}
        return [name for name, word in words.items() if not re.search(word, fold(formula))]

    def prediction_arguments(self) -> dict[str, Any]:
        """Keyword arguments for a fit's `predict`."""
        reliability: Any = self.reliability
        if self.cv_limits is not None:
            reliability = tuple(map(_number_or_name, self.cv_limits.split(",")))
            if len(reliability) != 2 or any(isinstance(limit, str) for limit in reliability):
                raise InputError(
                    f"--cv-limits takes two fractions, such as 0.2,0.3, not {self.cv_limits!r}."
                )
        return {
            "per": int(self.per) if self.per.is_integer() and abs(self.per) < 1e15 else self.per,
            "threshold": None if self.threshold is None else _number_or_name(self.threshold),
            "reliability": reliability,
            "observed": self.observed,
        }

    def check(self, panel: "Panel", fitting: Fitting) -> None:
        """Refuse now what would otherwise fail only after the fit."""
        from dcsae.checks.backtest import plan
        from dcsae.checks.validation import check_splittable
        from dcsae.publishing import benchmarks, changes, groups, standardised
        from dcsae.publishing.presentation import Presentation
        from dcsae.table.later import extend

        arguments = self.prediction_arguments()
        shown = Presentation(panel, arguments["per"], arguments["reliability"])
        if self.threshold is not None:
            shown.thresholds(arguments["threshold"])
        if fitting.predict == "bootstrap" and (self.threshold is not None or self._targets):
            raise InputError("--predict bootstrap goes with neither --threshold nor a benchmark.")
        if fitting.predict == "bootstrap" and self.observed:
            raise InputError("--observed needs another method than --predict bootstrap.")
        if self.forecast:
            extend(panel, self.forecast, None, {}, ())
        if self.backtest:
            plan(panel, self.backtest, 1)
        if self.validate:
            check_splittable(panel)
        if is_standardised := (standard := self._standard(panel)) is not None:
            standardised.standardised_groups(panel, standard, None, self._weights)
        joint = self._statistic or self.change or self.benchmark_exact or is_standardised
        if joint and fitting.predict in ("analytic", "bootstrap"):
            raise InputError(
                "Aggregates, changes, strata and exact benchmarks need joint draws, which "
                f"--predict {fitting.predict} does not give. Leave it out."
            )
        if self._statistic:
            groups.group_areas(panel, self.group_by, self._weights, self._statistic)
        if self.change:
            areas = groups.single_areas(panel)
            changes.pair_up(areas, self.change_from, self.change_to, self.change)
        if self._targets is not None:
            by, statistic = self.benchmark_by, self._target_statistic
            cells = groups.group_areas(panel, by, self._weights, statistic)
            benchmarks.read_targets(panel, cells, self._targets)

    def tables(
        self, fit: "ModelFit", predictions: "DataFrame", fitting: Fitting
    ) -> dict[str, "DataFrame"]:
        """The tables that were asked for, by file stem, with the settings of `predictions`."""
        arguments, tables = self.prediction_arguments(), {}
        per, flag = arguments["per"], {"reliability": arguments["reliability"]}
        grouping: dict[str, Any]
        span: dict[str, Any]
        common = {name: predictions.attrs[name] for name in ("method", "level")}
        grouping = {"by": self.group_by, "weights": self._weights, "statistic": self._statistic}
        is_mean = self._statistic == "mean"
        # A threshold is for the areas' values, so a total has none, and a column gives none.
        cut, standard = arguments["threshold"], self._standard(fit.panel)
        unit = {"per": per, "threshold": None if isinstance(cut, str) else cut}
        if standard is not None:
            options: dict[str, Any] = {"weights": self._weights} | common | flag | unit
            tables["standardised"] = fit.standardise(standard, **options)
            if self.group_by is not None:
                tables["standardised_groups"] = fit.standardise(standard, self.group_by, **options)
        if self._statistic:
            asked = grouping | common | flag | (unit if is_mean else {})
            tables["aggregates"] = fit.aggregate(**asked, observed=self.observed)
        if self.forecast:
            tables["forecasts"] = fit.forecast(
                self.forecast, **arguments | fitting.prediction_arguments()
            )
        if self.forecast and self._statistic:
            tables["aggregate_forecasts"] = fit.forecast(
                self.forecast, **asked, observed=self.observed
            )
        if self.backtest:
            tables["backtest"] = fit.backtest(self.backtest, level=fitting.level)
        if self.validate:
            tables["validation"] = fit.validate(level=fitting.level)
        if self.change:
            span = {"start": self.change_from, "end": self.change_to, "measure": self.change}
            unit = {"per": per if self.change == "difference" else 1}
            tables["changes"] = fit.change(**span | common | unit, standard=standard)
            if self._statistic:
                tables["aggregate_changes"] = fit.aggregate_change(
                    **grouping | span | common | (unit if is_mean else {})
                )
        if self._targets is not None:
            tables["benchmarked"] = fit.benchmark(
                self._targets,
                self.benchmark_by,
                weights=self._weights,
                statistic=self._target_statistic,
                adjustment=self.benchmark_adjustment or "mspe",
                exact=self.benchmark_exact,
                per=per,
                **common | flag,
            )
        if self.checks:
            residuals = fit.residuals()
            residuals[["direct", "fitted"]] *= per
            tables["residuals"] = residuals
            tables["direct_comparison"] = fit.compare_direct(predictions)
            tables["model_checks"] = fit.model_checks(predictions).reset_index()
        return tables


def stated(predictions: "DataFrame") -> tuple[dict[str, Any], list[str]]:
    """The unit, threshold and cut-offs of `predictions`: for fit.json, and as notes."""
    settings = {k: v for k, v in predictions.attrs.items() if k in ("per", "threshold", "observed")}
    notes = [] if settings["per"] == 1 else [f"Rates are per {settings['per']:,}."]
    if settings.get("observed"):
        notes.append(
            "The intervals of predictions, aggregates and forecasts are for a new count or sample, "
            "with its noise."
        )
    if limits := predictions.attrs.get("cv_limits"):
        settings["cv_limits"] = list(limits)
        notes.append(
            f"An estimate is flagged caution above a CV of {limits[0]:g}, and unreliable above "
            f"{limits[1]:g}."
        )
    return settings, notes


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
