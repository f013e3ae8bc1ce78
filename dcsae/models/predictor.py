"""The five prediction methods for a fitted built-in model, on arrays in the panel's order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcsae.arrays import Floats
from dcsae.cloning.charts import BoxChart
from dcsae.cloning.collapse import CollapseTarget
from dcsae.cloning.likelihood import Likelihood
from dcsae.cloning.optimum import examine, find_optimum
from dcsae.cloning.result import Result
from dcsae.cloning.search import search
from dcsae.cloning.space import Space
from dcsae.errors import InputError
from dcsae.models.base import AreaModel
from dcsae.prediction import parameter_draws
from dcsae.prediction.bootstrap import bootstrap_prediction
from dcsae.prediction.copula import QuantileMap
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import FinitePopulation, Prediction, summarise

MIXTURE_METHODS = ("hamilton", "posterior", "plugin")
METHODS = (*MIXTURE_METHODS, "analytic", "bootstrap")

# Parameter draws times rows. With many rows the parameters are well known, so few draws will do.
_MOST_CELLS = 8_000_000
_CELLS_PER_BLOCK = 1_500_000


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model with its result. All it needs is rebuilt from those, so loaded fits predict alike."""

    model: AreaModel
    result: Result

    @cached_property
    def _untuned(self) -> Likelihood:
        return self.model._likelihood(self.result.method, self.result.fixed)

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
    def likelihood(self) -> Likelihood:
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
    def normal(self) -> parameter_draws.RestrictedNormal:
        """The estimates' approximate sampling distribution."""
        if self._is_interior:
            estimate, covariance = self.result.estimate, self.result.covariance
            return parameter_draws.normal_from_covariance(self.space, estimate, covariance)
        return parameter_draws.normal_from_likelihood(self.likelihood, self.space, self.maximum)

    def population(self, wanted: bool | None) -> FinitePopulation | None:
        """Return the finite population, if it is ``wanted`` or, given None, if it is known."""
        panel = self.model._panel
        if wanted and panel.population is None:
            raise InputError("A finite-population proportion needs the model's population=.")
        if panel.population is None or wanted is False:
            return None
        sample = np.where(panel.sampled, panel.size, 0.0)
        return FinitePopulation(np.nan_to_num(panel.y), panel.population - sample, panel.population)

    def parameter_draws(self, method: str, seed: int) -> tuple[Floats, Floats]:
        """Return the points and weights that a mixture method averages over."""
        if method not in MIXTURE_METHODS:
            raise InputError(f"method must be one of {', '.join(MIXTURE_METHODS)}; got {method!r}.")
        if method == "plugin" or not self.space.free.any():
            return self.point[None], np.ones(1)
        count = 2 ** int(np.clip(np.log2(_MOST_CELLS / len(self.model._panel.y)), 5, 7))
        if self.result.status == "not_estimable":
            # There is no Normal law along a ridge, so the default priors have to fill the gap.
            optimum = examine(self.likelihood, BoxChart(self.space, self.maximum), self.maximum)
            rung = CollapseTarget(optimum, {}, True).sample(1, seed, None)
            draws = rung.draws.reshape(-1, len(self.maximum))
            chosen = draws[:: -(-len(draws) // count)]
            return self.space.unreport(chosen), np.full(len(chosen), 1.0 / len(chosen))
        hamilton = method == "hamilton"
        draw = parameter_draws.hamilton_draws if hamilton else parameter_draws.posterior_draws
        points, weights = draw(self.normal, self.likelihood, count, seed)
        weighty = weights > 1e-6 / count
        return points[weighty], weights[weighty] / weights[weighty].sum()

    def mixture(self, method: str, seed: int) -> Mixture:
        """Return every row's predictive distribution on the link scale."""
        return self.model._mixture(*self.parameter_draws(method, seed), self.likelihood)

    def joint_blocks(self, method: str, seed: int, count: int) -> Iterator[Floats]:
        """Yield joint draws of all rows on the link scale, a few at a time to bound the memory.

        Each block has shape (draws, rows). Only all the blocks together are a fair sample.
        """
        points, weights = self.parameter_draws(method, seed)
        generator = np.random.default_rng([seed, 1])
        evenly = (np.arange(count) + generator.uniform()) / count
        picks = np.searchsorted(np.cumsum(weights), evenly).clip(max=len(points) - 1)
        model, likelihood, skew = self.model, self.likelihood, None
        if model._panel.family != "normal":
            skew = QuantileMap(
                AreaModel._mixture(model, points, weights, likelihood),
                model._mixture(points, weights, likelihood),
            )
        size = max(_CELLS_PER_BLOCK // len(model._panel.y), 1)
        for first in range(0, count, size):
            used, counts = np.unique(picks[first : first + size], return_counts=True)
            block = np.vstack(
                [
                    model._conditional_draws(points[k], likelihood, generator, int(n))
                    for k, n in zip(used, counts, strict=True)
                ]
            )
            yield block if skew is None else skew(block)

    def analytic(self) -> Mixture:
        """Return the Normal law that the EBLUP and its second-order MSE stand for."""
        family, result = self.model._panel.family, self.result
        if family != "normal":
            raise InputError(f'"analytic" is for Normal data; for {family} data use "hamilton".')
        estimate, mse = self.model._analytic(self.point, result.method, result.fixed)
        return Mixture(np.ones(1), estimate[:, None], np.sqrt(mse)[:, None])

    def bootstrap(
        self,
        probabilities: Sequence[float],
        finite: bool | None,
        replicates: int,
        seed: int,
        workers: int | None,
        scheduler: str | None,
    ) -> Prediction:
        """Return the plug-in predictor with its bootstrap MSPE and limits."""
        model, point, fixed = self.model, self.point, self.result.fixed
        link, result = model._inverse_link, replace(self.result, rungs=())
        in_population = self.population(finite) is not None

        def predict(of: AreaModel, at: Floats, likelihood: Likelihood) -> tuple[Floats, Floats]:
            mixture = of._mixture(at[None], np.ones(1), likelihood)
            population = Predictor(of, result).population(finite)
            estimate = summarise(mixture, link, [], population).estimate
            return estimate, estimate if in_population else mixture.means[:, 0]

        def replay(generator: np.random.Generator) -> dict[str, Floats]:
            theta, y = model._simulate(point, generator)
            again = model._with_response(y)
            likelihood = again._likelihood(result.method, fixed)
            chart = BoxChart(Space(likelihood, fixed), point)
            summit = search(chart, likelihood, [point, chart.space.start])
            estimate, centre = predict(again, chart.locate(summit.coordinates)[0], likelihood)
            truth = theta if link is None else link(theta)
            if (population := Predictor(again, result).population(finite)) is not None:
                theta = truth = population.draw(truth, generator)
            return {"error": truth - estimate, "shift": theta - centre}

        return bootstrap_prediction(
            replay,
            *predict(model, point, self.likelihood),
            (lambda limits: limits.clip(0.0, 1.0)) if in_population else link,
            probabilities,
            replicates=replicates,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
        )
