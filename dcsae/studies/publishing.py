"""Coverage of aggregates, changes and benchmarks; residuals; the bias of back-transformations."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import dcsae
from dcsae.arrays import Floats
from dcsae.families.links import TRANSFORMS
from dcsae.parallel import replicate
from dcsae.studies.monte_carlo import means_with_errors

AREAS, YEARS, REGIONS = 30, 5, 5
_DRAWS = 399  # few, but on average their order statistics cover as those of many do
_EFFECTS = {"sigma2_v": 0.2, "sigma2_e": 0.1, "rho": 0.5}
_KEYS = {"area": "area", "time": "year"}
_MODELS: dict[str, tuple[str, dict[str, Any], dict[str, float]]] = {
    "Rao-Yu, Normal": ("RaoYu", {"variance": "d"}, {"Intercept": 10.0}),
    "Rao-Yu, binomial, finite": (
        "RaoYu",
        {"family": "binomial", "trials": "n", "population": "people"},
        {"Intercept": -2.0},
    ),
    "functional, Normal": ("Functional", {"variance": "d", "area_effect": True}, {"Intercept": 10}),
}
_SURVEYS: dict[str, dict[str, Any]] = {
    "log": {"transform": "log", "variance": "v"},
    "logit": {"transform": "logit", "effective_size": "n", "zero_variance": "unsampled"},
    "arcsine": {"transform": "arcsine", "effective_size": "n"},
}


def run(
    samples: int = 100,
    *,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Simulate, refit by maximum likelihood, and score what would be published.

    Returns
    -------
    dict
        The tables ``coverage``, ``residuals`` and ``transformations``. Columns that end in ``_se``
        are Monte Carlo errors.
    """
    running: dict[str, Any] = {"seed": seed, "workers": workers, "scheduler": scheduler}
    running |= {"checkpoint": checkpoint, "progress": progress}
    coverage, residuals, transformations = [], [], []
    for name in _SURVEYS:
        for data in ("model", 20, 100):
            task = partial(_back_transform, name, data)
            bias = replicate(task, samples, label=f"{name}, {data}", **running)
            transformations.append({"transform": name, "data": data, **means_with_errors(bias)})
    for name in _MODELS:
        runs = replicate(partial(_publish, name), samples, label=name, **running)
        mean, variance, beyond = runs.pop("residuals").T
        checks = {"mean": mean, "variance": variance, "beyond_1.96": beyond}
        residuals.append({"model": name, **means_with_errors(checks)})
        for quantity, scores in runs.items():
            covered, mspe, squared = scores.T
            ratio = mspe.mean() / squared.mean()
            judged = {
                "coverage": covered,
                "mspe_ratio": ratio + (mspe - ratio * squared) / squared.mean(),
            }
            coverage.append({"model": name, "quantity": quantity, **means_with_errors(judged)})
    tables = {"coverage": coverage, "residuals": residuals, "transformations": transformations}
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _panel() -> pd.DataFrame:
    """Sorted by area and year, with the regions in turn."""
    generator, area = np.random.default_rng(0), np.repeat(np.arange(AREAS), YEARS)
    return pd.DataFrame(
        {
            "area": area,
            "year": np.tile(np.arange(YEARS), AREAS),
            "region": area // (AREAS // REGIONS),
            "d": generator.uniform(0.1, 0.6, AREAS)[area],
            "n": generator.integers(10, 60, AREAS)[area],
            "people": generator.integers(500, 3000, AREAS)[area],
            "y": 1.0,
        }
    )


def _publish(name: str, generator: np.random.Generator) -> dict[str, Floats]:
    kind, options, level = _MODELS[name]
    seed = int(generator.integers(2**31))
    shared: dict[str, Any] = _KEYS | {k: v for k, v in options.items() if k != "area_effect"}
    table = dcsae.RaoYu("y ~ 1", _panel(), **shared).simulate(level | _EFFECTS, seed)
    if "population" in options:
        unseen = generator.binomial(table["people"] - table["n"], table["truth"])
        table["truth"] = (table["y"] + unseen) / table["people"]
    if kind == "Functional":
        table[["y", "truth"]] = table[["y", "truth"]].add(np.sin(table["year"]), axis=0)
    fit = getattr(dcsae, kind)("y ~ 1", table, **_KEYS, **options).fit("limit", seed=seed + 1)

    truth, cases = table["truth"].to_numpy(), table["truth"] * table["people"]
    totals = cases.groupby([table["region"], table["year"]]).sum()
    by_region = totals.to_numpy().reshape(REGIONS, YEARS)
    adding = {"weights": "people", "statistic": "total", "draws": _DRAWS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # every sample counts, whatever its status
        published = {
            "regional total": (fit.aggregate("region", **adding), by_region),
            "national total": (fit.aggregate(**adding), by_region.sum(axis=0)),
            "area's change": (fit.change(draws=_DRAWS), np.diff(truth.reshape(AREAS, YEARS))),
            "region's ratio": (
                fit.aggregate_change("region", 0, YEARS - 1, measure="ratio", **adding),
                by_region[:, -1] / by_region[:, 0],
            ),
            "exact benchmark": (fit.benchmark(totals, "region", exact=True, **adding), truth),
        }
    scores = {key: _score(rows, true.ravel()) for key, (rows, true) in published.items()}
    z = fit.residuals()["standardised"]
    return scores | {"residuals": np.array([z.mean(), (z**2).mean(), (z.abs() > 1.96).mean()])}


def _score(rows: pd.DataFrame, truth: Floats) -> Floats:
    covered = (rows["lower"] <= truth + 1e-9) & (truth - 1e-9 <= rows["upper"])
    return np.array([covered.mean(), rows["mspe"].mean(), ((rows["estimate"] - truth) ** 2).mean()])


def _back_transform(
    name: str, data: str | int, generator: np.random.Generator
) -> dict[str, Floats]:
    """Score 100 areas, whose data follow the model or are means of ``data`` sampled people."""
    size, options = 20 if data == "model" else int(data), _SURVEYS[name]
    scale = TRANSFORMS[name]
    effects = 0.5 * generator.standard_normal(100)
    truth = np.exp(effects) if name == "log" else expit(effects - 1.0)
    if data == "model":
        centre, options = scale.forward(np.median(truth)), {"transform": name, "variance": "v"}
        noise = {"log": 1.0, "logit": 5.0, "arcsine": 0.25}[name] / size
        theta = centre + effects * (0.22 if name == "arcsine" else 1.0)
        y = scale.inverse(generator.normal(theta, np.sqrt(noise))).clip(1e-12)
        truth, variance = scale.inverse(theta), noise / scale.slope(y) ** 2
    elif name == "log":
        people = generator.exponential(truth, (size, 100))
        y, variance = people.mean(axis=0), people.var(axis=0, ddof=1) / size
    else:
        y, variance = generator.binomial(size, truth) / size, np.full(100, np.nan)
    sizes = np.where((name == "logit") & (y % 1 == 0), 0, size)
    table = pd.DataFrame({"area": np.arange(100), "y": y, "v": variance, "n": sizes})
    seed = int(generator.integers(2**31))
    model = dcsae.FayHerriot("y ~ 1", table, area="area", accept="tiny-variances", **options)
    fit = model.fit("limit", seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=dcsae.DoubtWarning)  # that is what is measured
        rows, mixture = fit.predict(), fit.predictor.mixture("hamilton", seed)
    naive = scale.inverse(mixture.means @ mixture.weights)
    return {
        "relative_bias": rows["estimate"].sum() / truth.sum() - 1.0,
        "naive_bias": naive.sum() / truth.sum() - 1.0,
        "coverage": _score(rows, truth)[0],
    }
