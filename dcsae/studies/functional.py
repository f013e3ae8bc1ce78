"""The simulation of the functional mixed model paper, and the size of its constancy test.

Every function takes the number of samples and passes its other keywords (`seed`, `workers`,
`scheduler`, `checkpoint`, `progress`) to `dcsae.parallel.replicate`. Columns that end in `_se`
are Monte Carlo standard errors. All fits are by REML, as in the paper, and by the optimiser.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dcsae.arrays import Bools, Floats
from dcsae.assembly.structure import Structure
from dcsae.checks.constancy import ConstancyBootstrap
from dcsae.models.functional import Functional
from dcsae.models.rao_yu import RaoYu
from dcsae.parallel import replicate
from dcsae.prediction import analytic
from dcsae.prediction.mixture import Marginals, Mixture
from dcsae.prediction.predictor import Predictor
from dcsae.studies.monte_carlo import ALPHA, Z, mean_with_error, means_with_errors

AREAS, PERIODS = 32, 16
KNOTS = (2, 5, 8, 11, 14)
SAMPLING_VARIANCES = (0.025, 0.05, 0.1, 0.2)
CELLS = tuple(product((1, 2), (1, 2, 3)))  # scenario, design
METHODS = ("functional", "functional_as_printed", "hamilton", "rao_yu", "random_walk", "direct")
HYPOTHESES = ((1, "Intercept"), (2, "x"))  # design, and a coefficient that is constant in it
# With 19 replicates a test at 5% rejects when the observed statistic is the largest. Its size is
# that of a longer bootstrap; only its power is lower.
TEST_REPLICATES = 19
_TIME = np.arange(1.0, PERIODS + 1)
_LAST = slice(PERIODS - 1, None, PERIODS)
_COLUMNS: dict[str, Any] = {"area": "area", "time": "time", "variance": "variance"}


def run(samples: int = 500, *, seed: int = 1, **running: Any) -> dict[str, pd.DataFrame]:
    """Every table of the study, by name. Each hypothesis is tested on 60% as many samples."""
    running["seed"], fewer = seed, -(-3 * samples // 5)
    return {**prediction(samples, **running), "constancy": constancy(fewer, **running)}


def true_curves(design: int) -> tuple[Floats, Floats]:
    """The intercept and the slope at each time."""
    if design == 1:
        return np.full(PERIODS, 2.0), np.full(PERIODS, 2.0)
    if design == 2:
        return 2.0 * np.cos(2.0 * np.pi * _TIME / PERIODS), np.full(PERIODS, 0.4)
    curve = 2.0 * np.sin(1.5 * np.pi * _TIME / PERIODS)
    return curve, curve


class Realisation:
    """One draw of the covariate, effects and errors, which all the cells share."""

    def __init__(self, rng: np.random.Generator) -> None:
        root = np.linalg.cholesky(0.1 * 0.1 ** np.abs(_TIME[:, None] - _TIME))
        variance = np.repeat(SAMPLING_VARIANCES, AREAS * PERIODS // len(SAMPLING_VARIANCES))
        self._x = rng.standard_normal((AREAS, PERIODS))
        self._processes = rng.standard_normal((2, AREAS, PERIODS)) @ root.T
        self._area_effects = rng.normal(0.0, np.sqrt(0.2), (2, AREAS, 1))
        self.errors = rng.normal(0.0, np.sqrt(variance))
        area, time = np.divmod(np.arange(variance.size), PERIODS)
        self.table = pd.DataFrame(
            {"area": area, "time": time + 1, "x": self._x.ravel(), "variance": variance}
        ).assign(y=self.truth(1, 1) + self.errors)

    def truth(self, scenario: int, design: int) -> Floats:
        effects = self._processes + (scenario == 2) * self._area_effects
        intercept, slope = np.array(true_curves(design))[:, None] + effects
        return (intercept + slope * self._x).ravel()

    def functional(self) -> Functional:
        return Functional("y ~ x", self.table, knots=KNOTS, **_COLUMNS)


def prediction(
    samples: int, cells: Sequence[tuple[int, int]] = CELLS, **running: Any
) -> dict[str, pd.DataFrame]:
    """Tables 1 and 2 for the last period, and the coverage of the population curves' bands.

    The eight areas of each sampling variance are pooled. ``efficiency`` is a method's MSE over the
    functional model's. "hamilton" is the functional model with the default predictor.
    """
    task = partial(_predict_cells, tuple(cells))
    runs = replicate(task, samples, label=f"Functional model {list(cells)}", **running)
    shape = (samples, len(cells), len(METHODS), len(SAMPLING_VARIANCES), -1)
    error, mse, covered = (runs[name].reshape(shape) for name in ("error", "mse", "covered"))
    squares, estimated = (error**2).mean(axis=-1), mse.mean(axis=-1)
    keys = product(cells, METHODS, SAMPLING_VARIANCES)
    table = pd.DataFrame(
        [(*cell, method, variance) for cell, method, variance in keys],
        columns=["scenario", "design", "method", "sampling_variance"],
    ).assign(
        **mean_with_error("absolute_error", np.abs(error).mean(axis=-1)),
        **mean_with_error("mse", squares),
        **mean_with_error("estimated_mse", estimated),
        **mean_with_error("relative_bias", estimated - squares, squares),
        **mean_with_error("coverage", covered.mean(axis=-1)),
        **mean_with_error("efficiency", squares, squares[:, :, :1]),
    )
    # The paper's MSE2, which leaves out the uncertainty of the variances.
    naive = np.full(squares.shape[1:], np.nan)
    naive[:, 0] = runs["g1_g2"].reshape(*shape[:2], *shape[3:]).mean(axis=(0, -1))
    bands = pd.DataFrame(
        [(*cell, term) for cell, term in product(cells, ("Intercept", "x"))],
        columns=["scenario", "design", "term"],
    ).assign(**mean_with_error("coverage", runs["band_covered"]))
    return {"prediction": table.assign(g1_g2=naive.ravel()), "bands": bands}


def _predict_cells(cells: Sequence[tuple[int, int]], rng: np.random.Generator) -> dict[str, Floats]:
    sample = Realisation(rng)
    functional = sample.functional()
    rivals = [
        RaoYu("y ~ x", sample.table, time_effects=kind, **_COLUMNS)
        for kind in ("ar1", "random_walk")
    ]
    results = []
    for scenario, design in cells:
        truth = sample.truth(scenario, design)
        y = truth + sample.errors
        model = functional.with_response(y)
        predictor = model.fit("limit", method="reml", seed=0, progress=False).predictor
        terms, printed = (
            analytic.with_shared_effects(model.structure, predictor.point, "reml", {}, as_printed)
            for as_printed in (False, True)
        )
        mixture, bands = _mixtures(predictor, int(rng.integers(2**31)))
        hamilton = Marginals(mixture)
        predictions = [
            (terms["estimate"][_LAST], terms["mse"][_LAST]),
            (terms["estimate"][_LAST], printed["mse"][_LAST]),
            hamilton.moments(None),
            *(_eblup(rival.structure.with_response(y)) for rival in rivals),
            (y[_LAST], sample.table["variance"].to_numpy()[_LAST]),
        ]
        estimate, mse = np.array(predictions).transpose(1, 0, 2)
        covered = np.abs(estimate - truth[_LAST]) <= Z * np.sqrt(mse)
        covered[METHODS.index("hamilton")] = _covers(hamilton, truth[_LAST])
        intercept, slope = true_curves(design)
        curves = np.concatenate([intercept + slope * model.centres["x"], slope])
        results.append(
            {
                "error": estimate - truth[_LAST],
                "mse": mse,
                "covered": covered,
                "g1_g2": (terms["g1"] + terms["g2"])[_LAST],
                "band_covered": _covers(Marginals(bands), curves).reshape(2, -1).mean(axis=1),
            }
        )
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def _mixtures(predictor: Predictor, seed: int) -> tuple[Mixture, Mixture]:
    """Of the last period's areas, and of both population curves."""
    layout, grid = predictor.structure.layout, predictor.structure.panel.clock.grid
    curves = [layout.coefficient(term, grid) for term in layout.terms]
    averaging = predictor.averaging("hamilton", seed)
    given, weights = list(map(averaging.laws.apart, averaging.components)), averaging.weights
    areas = np.stack([each.moments() for each in given], axis=-1)[:, _LAST]
    bands = np.stack([np.hstack([each.population(c) for c in curves]) for each in given], axis=-1)
    return (
        Mixture(weights, np.ascontiguousarray(areas[0]), np.sqrt(areas[1])),
        Mixture(weights, bands[0], np.sqrt(bands[1])),
    )


def _covers(marginals: Marginals, truth: Floats) -> Bools:
    return np.abs(marginals.cdf(truth) - 0.5) <= 0.475


def _eblup(structure: Structure) -> tuple[Floats, Floats]:
    terms = analytic.classical(structure, structure.maximum("reml", {}), "reml", {})
    return terms["estimate"][_LAST], terms["mse"][_LAST]


def constancy(
    samples: int, hypotheses: Sequence[tuple[int, str]] = HYPOTHESES, **running: Any
) -> pd.DataFrame:
    """How often the test rejects at 5% in scenario 1, by default and with the printed statistic."""
    task = partial(_test_hypotheses, tuple(hypotheses))
    p_values = replicate(task, samples, label=f"Constancy {list(hypotheses)}", **running)["p"]
    default, as_printed = np.moveaxis(p_values <= ALPHA, -1, 0)
    rates = means_with_errors({"rejected": default, "rejected_as_printed": as_printed})
    return pd.DataFrame(hypotheses, columns=["design", "term"]).assign(**rates)


def _test_hypotheses(
    hypotheses: Sequence[tuple[int, str]], rng: np.random.Generator
) -> dict[str, Floats]:
    p_values = []
    for design, term in hypotheses:
        sample = Realisation(rng)
        y = sample.truth(1, design) + sample.errors
        structure = sample.functional().structure.with_response(y)
        bootstrap = ConstancyBootstrap(structure, structure.maximum("reml", {}), "reml", {}, [term])
        statistics = [bootstrap(rng)["statistics"] for _ in range(TEST_REPLICATES)]
        p_values.append(bootstrap.p_values(np.array(statistics)))
    return {"p": np.array(p_values)}
