"""What a fitted functional model adds: curves, residuals, MSE terms and the constancy test."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats
from dcsae.cloning.driver import resolve_seed
from dcsae.cloning.fit import check_level
from dcsae.cloning.result import Result
from dcsae.data.columns import quoted
from dcsae.errors import InputError
from dcsae.kernels.functional_conditional import Conditional
from dcsae.models.area_fit import AreaFit
from dcsae.models.functional.analytic import analytic_terms
from dcsae.models.functional.constancy import ConstancyBootstrap, ConstancyTest
from dcsae.models.functional.model import Functional
from dcsae.models.functional.options import is_count, matching_terms
from dcsae.models.functional.predictor import FunctionalPredictor
from dcsae.parallel import replicate
from dcsae.prediction.mixture import Mixture
from dcsae.prediction.summaries import summarise

Terms = str | Iterable[str] | None
Moments = Callable[[Conditional], tuple[Floats, Floats]]


class FunctionalFit(AreaFit):
    """The fit of a `Functional` model."""

    _model: Functional
    _predictor: FunctionalPredictor

    def __init__(self, result: Result, model: Functional) -> None:
        super().__init__(result, model)
        self._predictor = FunctionalPredictor(model, result)

    def curves(
        self,
        terms: Terms = None,
        *,
        times: Iterable[Any] | None = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the population's coefficient curves, with pointwise bands.

        The bands allow for the uncertainty of every parameter, as the default prediction does.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, all.
        times : list, optional
            Times as in the table, or any numbers (years, for calendar times). By default, the
            table's times.
        level : float
        seed : int, optional
            By default, the fit's.

        Returns
        -------
        DataFrame
            ``term, time, estimate, se, lower, upper``.
        """
        structure, chosen = self._model._structure, self._terms(terms)
        self._warn_if_unsound()
        positions, labels = structure.clock.grid, structure.clock.labels
        if times is not None:
            labels = pd.Series(list(times) if pd.api.types.is_list_like(times) else [times])
            if labels.empty:
                raise InputError("times is empty. Leave it out to get the table's times.")
            positions = structure.clock.positions(labels, "times")
        targets = [structure.coefficient(term, positions) for term in chosen]

        def moments(given: Conditional) -> tuple[Floats, Floats]:
            means, variances = zip(*map(given.population, targets), strict=True)
            return np.concatenate(means), np.concatenate(variances)

        keys = [pd.DataFrame({"term": term, "time": labels}) for term in chosen]
        return pd.concat(keys, ignore_index=True).assign(**self._bands(moments, level, seed))

    def area_curves(
        self, terms: Terms = None, *, level: float = 0.95, seed: int | None = None
    ) -> pd.DataFrame:
        """Predict each area's own coefficients at its rows, with pointwise bands.

        For other times, add rows without a response to the table. The arguments are those of
        `curves`.

        Returns
        -------
        DataFrame
            ``term, area, time, estimate, se, lower, upper``, sorted in that order.
        """
        structure, tables = self._model._structure, []
        self._warn_if_unsound()
        for term in self._terms(terms):
            target = structure.coefficient(term, structure.clock.position)
            bands = self._bands(partial(Conditional.areas, target=target), level, seed)
            tables.append(self._model._panel.labels().assign(**bands))
            tables[-1].insert(0, "term", term)
        return pd.concat(tables, ignore_index=True)

    def scaled_residuals(self) -> pd.DataFrame:
        """Return the residuals about the population curves.

        Returns
        -------
        DataFrame
            ``area, time, residual, scaled``, in the order of the table's rows and NaN where there
            is no response. ``scaled`` has the correlation within each area removed, and is
            standard Normal if the model holds.
        """
        panel = self._model._panel
        residual, scaled = self._predictor.given_variances(self._predictor.point).residuals()
        return panel.in_source_order(panel.labels().assign(residual=residual, scaled=scaled))

    def mse_terms(self, *, as_printed: bool = False) -> pd.DataFrame:
        """Return the EBLUP and each term of its estimated mean squared error.

        Parameters
        ----------
        as_printed : bool
            Use ``g3`` and ``g4`` as Theorem 1 prints them, not as its proof derives them. They are
            larger, and far too large where a smoothing variance is weakly determined.

        Returns
        -------
        DataFrame
            ``area, time, estimate, g1, g2, g3, g4, bias, mse``, in the order of the table's rows.
            ``mse`` is ``g1 + g2 + 2 g3 + g4 + bias``, and ``bias`` is 0 under REML.
        """
        self._warn_if_unsound()
        structure, panel, point = self._model._structure, self._model._panel, self._predictor.point
        forms = analytic_terms(structure, panel.y, point, self.method, self._result.fixed)
        terms = forms[bool(as_printed)]
        return panel.in_source_order(panel.labels().assign(**terms))

    def constancy_test(
        self,
        term: str = "Intercept",
        *,
        replicates: int = 999,
        as_printed: bool = False,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> ConstancyTest:
        """Test that a coefficient of the population is constant over time.

        The model with that coefficient constant is fitted and simulated from, and the full model
        is refitted to each sample by the optimiser.

        Parameters
        ----------
        term : str
            A factor's name tests all its levels together.
        replicates : int
            The smallest possible p-value is ``1 / (1 + replicates)``.
        as_printed : bool
            Standardise by the paper's covariance, which includes the curve's own smoothing
            variance. That test has little power against a curve without a trend.
        seed : int, optional
            By default, the fit's.
        workers, scheduler
            The number of local processes (by default one per core), or a Dask scheduler's address.

        Returns
        -------
        ConstancyTest
            With ``statistic`` and ``p_value``.
        """
        terms = self._model._structure.curves_named(term)
        if not (is_count(replicates) and replicates >= 19):
            raise InputError(f"replicates must be a whole number, 19 or more; got {replicates!r}.")
        self._warn_if_unsound()
        bootstrap = ConstancyBootstrap(
            self._model, self._predictor.maximum, self.method, self._result.fixed, terms
        )
        statistics = replicate(
            bootstrap,
            replicates,
            seed=self.seed if seed is None else resolve_seed(seed),
            workers=workers,
            scheduler=scheduler,
            label="Constancy test",
        )["statistics"]
        form = int(as_printed)
        statistic, p_value = bootstrap.observed[form], bootstrap.p_values(statistics)[form]
        return ConstancyTest(tuple(terms), float(statistic), float(p_value), replicates)

    def _terms(self, terms: Terms) -> list[str]:
        known = self._model._structure.terms
        chosen = list(known) if terms is None else matching_terms(terms, known, "term")
        if not chosen:
            raise InputError(f"Name at least one of the coefficients: {quoted(known)}.")
        return chosen

    def _bands(self, moments: Moments, level: float, seed: int | None) -> dict[str, Floats]:
        check_level(level)
        seed = self.seed if seed is None else resolve_seed(seed)
        points, weights = self._predictor.parameter_draws("hamilton", seed)
        given = map(self._predictor.given_variances, points)
        means, variances = np.stack([moments(each) for each in given], axis=-1)
        mixture = Mixture(weights, means, np.sqrt(variances))
        band = summarise(mixture, None, (0.5 - 0.5 * level, 0.5 + 0.5 * level))
        lower, upper = band.limits.T
        return {"estimate": band.estimate, "se": np.sqrt(band.mspe), "lower": lower, "upper": upper}
