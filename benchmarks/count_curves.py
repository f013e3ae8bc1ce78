"""Coverage of count curves: ``python benchmarks/count_curves.py [SAMPLES [SEED]]``.

There are 30 areas and 12 periods. The level follows a wave, the slope bends so gently that it is
hard to tell from a line, and each area's level has AR(1) deviations. A typical row has 8 events.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import dcsae
from dcsae.parallel import replicate
from dcsae.studies.monte_carlo import mean_with_error

AREAS, PERIODS, DISPERSION = 30, 12, 0.1
FAMILIES = (dcsae.families.Binomial(), dcsae.families.Poisson(), dcsae.families.NegativeBinomial())
TIME = np.arange(PERIODS)
LEVEL = -3.0 + 0.5 * np.sin(2 * np.pi * TIME / PERIODS)
SLOPE = 0.3 * np.cos(np.pi * TIME / PERIODS)


def sample(family: dcsae.families.Family, rng: np.random.Generator) -> dict[str, np.ndarray]:
    root = np.linalg.cholesky(0.15 * 0.7 ** np.abs(TIME[:, None] - TIME))
    x, shocks = rng.standard_normal((2, AREAS, PERIODS))
    truth = family.link.inverse(LEVEL + SLOPE * x + shocks @ root.T).ravel()
    size = np.repeat(np.rint(np.geomspace(40, 600, AREAS)), PERIODS)
    area, time = np.divmod(np.arange(size.size), PERIODS)
    y = family.draw(truth, size, DISPERSION, rng)
    table = pd.DataFrame({"area": area, "time": time, "x": x.ravel(), "n": size, "y": y})
    options = {"family": family, family.options[0]: "n", "process": {"x": "none"}}
    model = dcsae.Functional("y ~ x", table, area="area", time="time", **options)
    fit = model.fit("limit", seed=int(rng.integers(2**31)))
    rates, bands = fit.predict(), fit.curves()
    curves = np.concatenate([LEVEL + SLOPE * model.centres["x"], SLOPE])
    in_band = ((bands["lower"] <= curves) & (curves <= bands["upper"])).to_numpy()
    return {
        "rates": np.mean((rates["lower"] <= truth) & (truth <= rates["upper"])),
        "level": in_band[:PERIODS].mean(),
        "slope": in_band[PERIODS:].mean(),
        "usable": np.float64(fit.status in ("converged", "boundary")),
    }


def run(samples: int, seed: int) -> pd.DataFrame:
    lines = []
    for family in FAMILIES:
        runs = replicate(partial(sample, family), samples, seed=seed)
        line = {"family": family.name}
        for name, values in runs.items():
            line |= mean_with_error(name, values)
        lines.append(line)
    return pd.DataFrame(lines)


if __name__ == "__main__":
    samples, seed = map(int, [*sys.argv[1:], *("500", "1")[len(sys.argv) - 1 :]])
    print(run(samples, seed).to_string(index=False, float_format="{:.3f}".format))
