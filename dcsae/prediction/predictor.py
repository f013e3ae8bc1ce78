"""The five prediction methods for a fitted built-in model, on arrays in the panel's order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from dcsae.arrays import Floats, Ints
from dcsae.assembly.structure import Structure
from dcsae.cloning.collapse import CollapseTarget
from dcsae.cloning.result import Result
from dcsae.columns.findings import Doubt
from dcsae.errors import DoubtWarning, InputError, warn
from dcsae.likelihood.charts import BoxChart
from dcsae.likelihood.optimum import examine, find_optimum
from dcsae.likelihood.rivals import settings
from dcsae.likelihood.space import Space
from dcsae.prediction import analytic, parameter_draws
from dcsae.prediction.audit import Audit
from dcsae.prediction.bootstrap import bootstrap_prediction
from dcsae.prediction.hamilton import hamilton_averaging
from dcsae.prediction.mixture import BULK, Mixture, reach
from dcsae.prediction.parameter_draws import RestrictedNormal
from dcsae.prediction.residuals import standardised_residuals
from dcsae.prediction.row_laws import Averaging, RowLaws
from dcsae.prediction.skewing import with_shared_skew
from dcsae.prediction.streaming import KeptDraws
from dcsae.prediction.summaries import FinitePopulation, Prediction, summarise
from dcsae.prediction.variance_prior import VariancePrior
from dcsae.solvers.base import GaussianLikelihood
from dcsae.table.panel import Panel
from dcsae.threads import one_ahead, one_blas_thread

MIXTURE_METHODS = ("hamilton", "posterior", "plugin")
METHODS = (*MIXTURE_METHODS, "analytic", "bootstrap")

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model with its result. All it needs is rebuilt from those, so loaded fits predict alike.

    The default method draws the variance parameters alone, and integrates the coefficients out
    given each draw: their errors change with the variances in a way that no joint Normal follows.
    With an ``origin``, the draws are those of that fit to the same responses.
    """

    structure: Structure
    result: Result
    estimator: analytic.Estimator = analytic.classical
    origin: "Predictor | None" = None

    @property
    def known_doubts(self) -> tuple[Doubt, ...]:
        """Those that arose while the table was read and the maximum sought."""
        panel = self.structure.panel
        every = np.ones(len(panel.y), dtype=bool)
        return (*panel.doubts, *(Doubt(text, every) for text in self.result.doubts))

    def warn_if_unsound(self) -> None:
        if not (result := self.result).is_sound:
            message = f"The fit is {result.status}, so these predictions are not fit to publish. "
            warn(message + " ".join(result.warnings), DoubtWarning)
        elif doubts := self.known_doubts:
            warn_of(doubts)

    @cached_property
    def _untuned(self) -> GaussianLikelihood:
        return self.structure.likelihood(self.result.method, self.result.fixed)

    @cached_property
    def space(self) -> Space:
        return Space(self._untuned, self.result.fixed)

    @cached_property
    def maximum(self) -> Floats:
        """The point at which the likelihood is highest."""
        if self.result.point.size:
            return self.result.point
        return find_optimum(self._untuned, self.result.fixed).point

    @cached_property
    def likelihood(self) -> GaussianLikelihood:
        return self._untuned.near(self.maximum)

    @cached_property
    def _is_interior(self) -> bool:
        errors = np.diag(self.result.covariance)[self.space.free]
        return bool(np.isfinite(errors).all() and (errors > 0.0).all())

    @cached_property
    def point(self) -> Floats:
        """The fit's own estimate, where that is inside the ranges; else the maximum."""
        if not self._is_interior:
            return self.maximum
        estimate = self.result.estimate
        return self.space.unreport(np.where(np.isnan(estimate), self.space.start, estimate))

    @cached_property
    def normal(self) -> RestrictedNormal:
        """The estimates' approximate sampling distribution."""
        if self._is_interior:
            estimate, covariance = self.result.estimate, self.result.covariance
            return parameter_draws.normal_from_covariance(self.space, estimate, covariance)
        return parameter_draws.normal_from_likelihood(self.likelihood, self.space, self.maximum)

    def population(self, wanted: bool | None) -> FinitePopulation | None:
        """Return the finite population, if it is ``wanted`` or, given None, if it is known."""
        if wanted and self.structure.panel.population is None:
            raise InputError("A finite-population proportion needs the model's population=.")
        return None if wanted is False else _population(self.structure)

    def on(self, longer: Structure) -> "Predictor":
        """Return this fit for a table with further rows, none of which has a response."""
        return replace(self, structure=longer, origin=self)

    @property
    def held(self) -> RowLaws:
        """The rows' laws with the coefficients taken from the point.

        A level that is set apart stays uncertain, since its error is all that its rows have.
        """
        estimated = self.structure.estimated(self.result.fixed)
        is_apart = np.arange(len(estimated)) >= len(estimated) - len(self.structure.panel.apart)
        return RowLaws(self.structure, self.likelihood, estimated & is_apart)

    @cached_property
    def prior(self) -> VariancePrior:
        noise = self.likelihood.sites(self.maximum).noise
        return VariancePrior(self.structure, self.space, self.maximum, noise)

    @one_blas_thread()
    def averaging(self, method: str, seed: int) -> Averaging:
        """Return what a method averages over. Each method's latest answer is kept."""
        if method not in MIXTURE_METHODS:
            raise InputError(f"method must be one of {', '.join(MIXTURE_METHODS)}; got {method!r}.")
        return self._kept(self._average, method, seed)

    def _kept(self, work: Callable[[str, int], Kept], method: str, seed: int) -> Kept:
        if (found := self._latest.get(key := (work.__name__, method))) is None or found[0] != seed:
            found = self._latest[key] = seed, work(method, seed)
        return found[1]

    @cached_property
    def _latest(self) -> dict[tuple[str, str], tuple[int, Any]]:
        return {}

    def _average(self, method: str, seed: int) -> Averaging:
        if self.origin is None:
            averaging = self._weigh(method, seed)
        else:
            averaging = self.origin.averaging(method, seed).on(self.structure)
        return with_shared_skew(averaging, seed) if method == "hamilton" else averaging

    def _is_plain(self, method: str) -> bool:
        """Tell whether a method leaves no parameter uncertain."""
        return method == "plugin" or not self.space.free.any()

    def _weigh(self, method: str, seed: int) -> Averaging:
        if self._is_plain(method):
            return Averaging.over(self.held, self.point[None])
        count = self.likelihood.effort.prediction_draws
        if self.result.status == "not_estimable":
            # A coefficient may run off without end, so the default priors have to fill the gap.
            optimum = examine(self.likelihood, BoxChart(self.space, self.maximum), self.maximum)
            rung = CollapseTarget(optimum, {}, thorough=False).sample(1, seed, None)
            draws = rung.draws.reshape(-1, len(self.maximum))
            chosen = draws[:: -(-len(draws) // count)]
            return Averaging.over(self.held, self.space.unreport(chosen))
        if method == "hamilton":
            laws = replace(self.held, integrated=self.structure.estimated(self.result.fixed))
            return hamilton_averaging(laws, self.prior, count, seed)

        def heights(points: Floats) -> list[float]:
            return [value for value, _ in self.likelihood.approximate_all(points, 1e-2)]

        points, weights = parameter_draws.posterior_draws(self.normal, heights, count, seed)
        kept = weights > 1e-6 / count
        components = self.held.components(points[kept])
        return Averaging(self.held, components, weights[kept] / weights[kept].sum())

    def mixture(self, method: str, seed: int) -> Mixture:
        """Return every row's predictive distribution on the link scale."""
        return replace(
            self.averaging(method, seed).mixture(), within_reach=not self._is_plain(method)
        )

    def bulk(self, method: str, seed: int) -> Prediction:
        """Return every row's mean, proportion or rate, with its quantiles at `BULK`."""
        return self._kept(self._summarise, method, seed)

    def _summarise(self, method: str, seed: int) -> Prediction:
        return summarise(self.mixture(method, seed), self.structure.panel.inverse_link, BULK)

    @cached_property
    def audit(self) -> Audit:
        plain, space = self.bulk("plugin", self.result.seed), self.space
        held = settings(space, self.maximum) or settings(space, self.maximum, space.is_coefficient)
        # A dispersion that is estimated at 0 may still be large, and the mixture allows for that.
        own = self.structure.own(self.point)
        if self.structure.panel.family.parameters:
            own = max(own, self.prior.means.get(space.names[-1], own))
        return Audit(self.structure, self.result, plain, own, held)

    def doubts_about(self, method: str, seed: int) -> tuple[Doubt, ...]:
        """Return what the `audit` says against a method's figures.

        The plug-in method is what they are held against, and an unsound fit is withheld anyway.
        """
        if method not in MIXTURE_METHODS or self._is_plain(method) or not self.result.is_sound:
            return ()
        return self._kept(self._audited, method, seed)

    def _audited(self, method: str, seed: int) -> tuple[Doubt, ...]:
        averaging, found = self.averaging(method, seed), self.bulk(method, seed)
        draws = averaging.effective_size if self.prior.index.size else np.inf
        return tuple(self.audit.doubts(method, found, draws))

    def joint_draws(
        self, method: str, seed: int, count: int, rows: Ints | None
    ) -> Iterator[Floats]:
        """Yield joint draws of some rows, or all, on the link scale. The latest are kept."""
        key = method, seed, count, None if rows is None else rows.tobytes()
        if (kept := self._drawn.get(key)) is None:
            self._drawn.clear()
            kept = self._drawn[key] = KeptDraws()
        return kept.replay(partial(self._blocks, method, seed, count, rows))

    @cached_property
    def _drawn(self) -> dict[Any, KeptDraws]:
        return {}

    def _blocks(self, method: str, seed: int, count: int, rows: Ints | None) -> Iterator[Floats]:
        """They keep to the same reach as the rows' moments, so that sums have moments too."""
        limits = None
        if (link := self.structure.panel.link) is not None and not self._is_plain(method):
            with np.errstate(divide="ignore"):
                ends = np.clip(reach(self.bulk(method, seed).limits), 0.0, link.upper)
                limits = link.forward(ends)
        averaging, generator = self.averaging(method, seed), np.random.default_rng([seed, 1])
        with one_blas_thread():
            for block in one_ahead(averaging.joint_blocks(count, generator)):
                block = block if limits is None else block.clip(limits[0], limits[1], out=block)
                yield block if rows is None else block[:, rows]

    def analytic(self) -> Mixture:
        """Return the Normal law that the EBLUP and its second-order MSE stand for."""
        terms = self.estimator(self.structure, self.point, self.result.method, self.result.fixed)
        return Mixture(np.ones(1), terms["estimate"][:, None], np.sqrt(terms["mse"])[:, None])

    def residuals(self, seed: int) -> tuple[Floats, Floats]:
        """Return each row's regression part, and its standard Normal residual or NaN."""
        if seed not in self._residuals:
            sites, fixed = self.likelihood.sites(self.point), self.result.fixed
            found = standardised_residuals(self.structure, self.point, sites, fixed, seed)
            self._residuals[seed] = found
        return self._residuals[seed]

    @cached_property
    def _residuals(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def bootstrap(
        self, probabilities: Sequence[float], finite: bool, replicates: int, **running: Any
    ) -> Prediction:
        """Return the plug-in predictor with its bootstrap MSPE and limits."""
        structure, point, link = self.structure, self.point, self.structure.panel.inverse_link
        method, fixed, held = self.result.method, self.result.fixed, self.held.integrated

        def predict(of: Structure, at: Floats) -> tuple[Floats, Floats]:
            laws = RowLaws(of, of.likelihood(method, fixed), held)
            mixture = Averaging.over(laws, at[None]).mixture()
            estimate = summarise(mixture, link, [], _population(of) if finite else None).estimate
            return estimate, estimate if finite else mixture.means[:, 0]

        def replay(generator: np.random.Generator) -> dict[str, Floats]:
            theta, y = structure.simulate(point, generator)
            again = structure.with_response(y)
            estimate, centre = predict(again, again.maximum(method, fixed, [point]))
            truth = theta if link is None else link(theta)
            if finite and (population := _population(again)) is not None:
                theta = truth = population.draw(truth, generator)
            return {"error": truth - estimate, "shift": theta - centre}

        back = (lambda limits: limits.clip(0.0, 1.0)) if finite else link
        estimates = predict(structure, point)
        return bootstrap_prediction(replay, *estimates, back, probabilities, replicates, **running)


# From other rows of the same areas, and the fixed values, to the same model's fit to those.
Refitter = Callable[[Panel, Mapping[str, float]], Predictor]


def warn_of(doubts: Sequence[Doubt]) -> None:
    text = " ".join(doubt.text for doubt in doubts)
    warn(f"The fit is in doubt. {text}", DoubtWarning)


def _population(structure: Structure) -> FinitePopulation | None:
    if (people := (panel := structure.panel).population) is None:
        return None
    unseen = people - np.where(panel.sampled, panel.size, 0.0)
    low, high = np.nan_to_num(panel.bounds)
    return FinitePopulation(low, high, unseen, people)
