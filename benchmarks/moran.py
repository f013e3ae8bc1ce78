"""How often the Moran check raises its doubt: ``python benchmarks/moran.py [SAMPLES [SEED]]``.

The maps are those of ../shared/data. The area effects are independent, so that every doubt is a
false alarm, or follow the map.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dcsae
from dcsae.checks import moran

DATA = Path(__file__).absolute().parents[2] / "shared" / "data"
DESIGNS = [  # map, family, periods, events in a typical row, spatial truth, spatial fit
    ("scotland_lip", "normal", 1, 0, "none", "none"),
    ("scotland_lip", "poisson", 1, 2, "none", "none"),
    ("ohio_lung", "normal", 5, 0, "none", "none"),
    ("ohio_lung", "poisson", 1, 30, "none", "none"),
    ("scotland_lip", "poisson", 4, 3, "none", "none"),
    ("ohio_lung", "normal", 1, 0, "bym2", "bym2"),
    ("ohio_lung", "poisson", 1, 30, "bym2", "none"),
]


def alarms(design: tuple, samples: int, seed: int) -> float:
    name, family, periods, events, true_kind, fitted_kind = design
    pairs, rng = pd.read_csv(DATA / f"{name}_neighbours.csv"), np.random.default_rng(seed)
    areas = np.repeat(pd.read_csv(DATA / f"{name}.csv").iloc[:, 0].unique(), periods)
    size = np.repeat(np.exp(rng.normal(0.0, 0.8, len(areas) // periods)), periods)
    table = pd.DataFrame({"area": areas, "time": np.arange(len(areas)) % periods, "y": 1})
    table = table.assign(x=rng.normal(size=len(areas)), size=(events or 0.1) * size)
    options = {"area": "area", "family": family, "neighbours": pairs}
    options |= {"variance" if family == "normal" else "exposure": "size"}
    truth = {"Intercept": 0.0, "x": 0.2}
    if periods > 1:
        options["time"], truth = "time", truth | {"sigma2_v": 0.1, "sigma2_e": 0.03, "rho": 0.6}
    else:
        truth |= {"sigma2_u": 0.15} if true_kind == "none" else {"sigma2_b": 0.15, "phi": 0.8}
    kind = dcsae.RaoYu if periods > 1 else dcsae.FayHerriot
    source, model = (kind("y ~ x", table, spatial=k, **options) for k in (true_kind, fitted_kind))
    point, raised = source.structure.point_from(truth), 0
    for number in range(samples):
        fit = model.with_response(source.structure.simulate(point, rng)[1]).fit(
            "limit", seed=number
        )
        residuals = fit.predictor.residuals(number)[1]
        raised += moran.finding(fit.predictor, residuals, fit.panel.neighbours)[0].doubt is not None
    return raised / samples


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples, seed = map(int, [*sys.argv[1:], *("1000", "1")[len(sys.argv) - 1 :]])
    for number, design in enumerate(DESIGNS):
        print(*design, f"{alarms(design, samples, 100 * seed + number):.3f}", flush=True)
