"""What a fitted functional model adds: residuals, MSE terms and the constancy test."""

import pandas as pd

from dcsae.arrays import is_count
from dcsae.checks.constancy import ConstancyBootstrap, ConstancyTest, curves_named
from dcsae.errors import InputError
from dcsae.models.model_fit import ModelFit
from dcsae.parallel import replicate
from dcsae.prediction.analytic import with_shared_effects


class FunctionalFit(ModelFit):
    """The fit of a `Functional` model."""

    def scaled_residuals(self) -> pd.DataFrame:
        """Return the residuals about the population curves.

        Returns
        -------
        DataFrame
            ``area, time, residual, scaled``, in the order of the table's rows and NaN where there
            is no response. ``scaled`` has the correlation within each area removed, and is
            standard Normal if the model holds. For counts, ``residual`` is on the link scale.
        """
        panel, (fitted, scaled) = self.panel, self.predictor.residuals(self.seed)
        residual = panel.family.rough(panel.printed, panel.size)[0] - fitted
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
        self.predictor.warn_if_unsound()
        structure, point, fixed = self.predictor.structure, self.predictor.point, self.result.fixed
        terms = with_shared_effects(structure, point, self.method, fixed, as_printed)
        return self.panel.in_source_order(self.panel.labels().assign(**terms))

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
        terms = curves_named(self.predictor.structure.layout, term)
        if not (is_count(replicates) and replicates >= 19):
            raise InputError(f"replicates must be a whole number, 19 or more; got {replicates!r}.")
        self.predictor.warn_if_unsound()
        bootstrap = ConstancyBootstrap(
            self.predictor.structure, self.predictor.maximum, self.method, self.result.fixed, terms
        )
        statistics = replicate(
            bootstrap,
            replicates,
            seed=self._seed(seed),
            workers=workers,
            scheduler=scheduler,
            label="Constancy test",
        )["statistics"]
        form = int(as_printed)
        statistic, p_value = bootstrap.observed[form], bootstrap.p_values(statistics)[form]
        return ConstancyTest(tuple(terms), float(statistic), float(p_value), replicates)
