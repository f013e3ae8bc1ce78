"""Coverage of the gallery: ``python -m benchmarks.pymc_areas [TABLES [SEED [MODEL ...]]]``.

Each table is simulated by its file in ``models/``, cloned and predicted with the defaults. Every
table counts, whatever its status. A line is printed for each, and then one for the model.
"""

import runpy
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import dcsae
from dcsae.studies.monte_carlo import mean_with_error

VARIABLES = {
    "two_outcomes": ("obese", "smoker"),
    "measurement_error": ("obese",),
    "student_t": ("expenditure",),
}


def sample(file: dict, variables: tuple[str, ...], rng: np.random.Generator) -> tuple[str, list]:
    """The status; and the coverage, the mean MSPE and the mean squared error of the areas."""
    table = file["simulate"](rng)
    fit = dcsae.clone(file["build"](table), file["PARAMS"], seed=int(rng.integers(2**31)))
    scores = []
    for variable in variables:
        found, truth = (
            fit.for_areas(variable, table, area="area").predict(),
            table[f"true_{variable}"],
        )
        covered = truth.between(found["lower"], found["upper"])
        scores.append([covered, found["mspe"], (found["estimate"] - truth) ** 2])
    return f"{fit.status} by {fit.engine}", np.mean(scores, axis=(0, 2)).tolist()


def main(tables: int = 80, seed: int = 2, names: tuple[str, ...] = tuple(VARIABLES)) -> None:
    warnings.simplefilter("ignore")
    for name in names:
        file = runpy.run_path(str(Path(__file__).parents[1] / "models" / f"{name}.py"))
        statuses, scores = Counter(), []
        for number in range(tables):
            status, score = sample(file, VARIABLES[name], np.random.default_rng([seed, number]))
            print(f"  table {number}: {status}, covered {score[0]:.2f}", flush=True)
            statuses[status] += 1
            scores.append(score)
        covered, mspe, error = np.array(scores).T
        found = mean_with_error("coverage", covered) | mean_with_error("mspe_ratio", mspe, error)
        figures = ", ".join(f"{key} {value:.4f}" for key, value in found.items())
        print(f"{name}: {figures}; {dict(statuses)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), names=tuple(sys.argv[3:] or VARIABLES))
