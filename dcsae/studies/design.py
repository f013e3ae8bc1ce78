"""A simulation study of the user's own design: their areas, covariates and sample sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Floats, Ints, check_level
from dcsae.cloning.driver import Clones
from dcsae.errors import InputError
from dcsae.models.model import Model
from dcsae.parallel import Results, replicate
from dcsae.prediction.predictor import MIXTURE_METHODS
from dcsae.prediction.summaries import summarise
from dcsae.studies.monte_carlo import mean_with_error

__all__ = ["run"]

STATUSES = ("converged", "boundary", "not_estimable", "not_converged")


@dataclass(frozen=True, eq=False)
class Trial:
    """One sample of a study: simulate, fit, predict ``rows``, and score against the truth."""

    model: Model
    point: Floats
    rows: Ints
    levels: Sequence[float]
    predict: str
    fitting: Mapping[str, Any]

    def __call__(self, generator: np.random.Generator) -> Results:
        theta, y = self.model.structure.simulate(self.point, generator)
        seed, link = int(generator.integers(2**31)), self.model.structure.panel.inverse_link
        fit = self.model.with_response(y).fit(seed=seed, progress=False, **self.fitting)
        half = 0.5 * np.asarray(self.levels)
        tails = [*(0.5 - half), *(0.5 + half)]
        truth = (theta if link is None else link(theta))[self.rows]
        if (population := fit.predictor.population(None)) is not None:
            population = population.take(self.rows)
            truth = population.draw(truth, generator)
        predictor, analytic = fit.predictor, self.predict == "analytic"
        mixture = predictor.analytic() if analytic else predictor.mixture(self.predict, seed)
        found = summarise(mixture.take(self.rows), link, tails, population)
        lower, upper = np.split(found.limits, 2, axis=1)
        # A finite population's proportion can equal a limit, up to rounding.
        slack = 1e-9 * (upper - lower) + 1e-15 * np.abs(upper)
        return {
            "error": found.estimate - truth,
            "mspe": found.mspe,
            "covered": (lower - slack <= truth[:, None]) & (truth[:, None] <= upper + slack),
            "length": upper - lower,
            "status": np.array(STATUSES.index(fit.status)),
            "estimate": fit.result.estimate,
            "se": np.sqrt(np.diag(fit.result.covariance)),
        }


def score(runs: Results, levels: Sequence[float], pooled: bool) -> dict[str, Any]:
    """Return the measures of a run, per row or pooled over rows, each with its error.

    Rows of one sample share its estimates, so errors come from the spread between samples.
    """

    def per_sample(values: Floats) -> Floats:
        return values.mean(axis=1) if pooled else values.astype(float)

    squared, claimed = per_sample(runs["error"] ** 2), per_sample(runs["mspe"])
    measures = {
        **mean_with_error("bias", per_sample(runs["error"])),
        **mean_with_error("empirical_mspe", squared),
        **mean_with_error("mspe_bias_percent", 100.0 * (claimed - squared), squared),
    }
    for k, level in enumerate(levels):
        for name, values in (("coverage", runs["covered"]), ("length", runs["length"])):
            measures |= mean_with_error(f"{name}_{100 * level:g}", per_sample(values[..., k]))
    return measures


def status_shares(runs: Results) -> dict[str, float]:
    """Return the share of samples that ended with each status."""
    return {status: float(np.mean(runs["status"] == k)) for k, status in enumerate(STATUSES)}


def check_samples(samples: int) -> None:
    """Refuse a study too small to have a Monte Carlo error."""
    if not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"A study needs 2 samples or more; got {samples!r}.")


def run(
    model: Model,
    parameters: Mapping[str, float] | pd.Series,
    samples: int = 500,
    *,
    level: float = 0.95,
    predict: str = "hamilton",
    clones: Clones = "limit",
    method: str = "ml",
    fixed: Mapping[str, float] | None = None,
    seed: int = 1,
    **running: Any,
) -> dict[str, pd.DataFrame]:
    """Measure by simulation how well a model's estimates and intervals do on its own design.

    Parameters
    ----------
    model : Model
        Supplies the areas, times, covariates and sample sizes. Its responses are replaced.
    parameters : mapping of str to float
        The truth, such as ``fit.summary()["estimate"]``.
    samples : int
    level, predict
        The intervals' level, and any prediction method but the bootstrap.
    clones, method, fixed
        As for the model's ``fit``.
    seed : int
    **running
        ``workers`` (local processes), ``scheduler`` (a Dask address), ``checkpoint`` (a folder
        from which an interrupted study resumes) and ``progress``. None changes the results.

    Returns
    -------
    dict of DataFrame
        ``overall`` pools all rows, ``areas`` has one line per row of the table, and
        ``parameters`` one per parameter. Columns ending in ``_se`` are Monte Carlo errors. Every
        sample counts, whatever its fit's status.
    """
    check_samples(samples)
    check_level(level)
    if predict not in (*MIXTURE_METHODS, "analytic"):
        raise InputError(f"predict must be {', '.join(MIXTURE_METHODS)} or analytic: {predict!r}.")
    panel, truth = model.structure.panel, dict(parameters)
    fitting = {"clones": clones, "method": method, "fixed": fixed}
    trial = Trial(
        model, model.structure.point_from(truth), np.arange(len(panel.y)), [level], predict, fitting
    )
    runs = replicate(trial, samples, seed=seed, label="Own design", **running)
    overall = {"samples": samples, **score(runs, [level], pooled=True), **status_shares(runs)}
    areas = panel.labels().assign(sampled=panel.sampled, **score(runs, [level], pooled=False))
    names = model.structure.layout.names
    estimates, errors = (pd.DataFrame(runs[name], columns=names) for name in ("estimate", "se"))
    by_parameter = {
        "truth": pd.Series(truth, dtype=float).reindex(names),
        "mean": estimates.mean(),
        "mean_se": estimates.sem(),
        "sd": estimates.std(),
        "median_standard_error": errors.median(),
    }
    return {
        "overall": pd.DataFrame([overall]),
        "areas": panel.in_source_order(areas),
        "parameters": pd.DataFrame(by_parameter).rename_axis("parameter").reset_index(),
    }
