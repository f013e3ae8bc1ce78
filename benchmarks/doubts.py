"""How often doubts are raised: ``python benchmarks/doubts.py [SAMPLES [SEED]]``.

Each design is simulated from its own model, so every doubt is a false alarm. The same table is then
spoilt in one row, by six standard deviations of what the other rows predict for it.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import dcsae
from dcsae.checks.probes import Probe
from dcsae.parallel import replicate

SIZE = {"normal": "variance", "binomial": "trials"}
DESIGNS = [  # family, areas, periods, events in a typical row, largest suppressed count
    ("normal", 15, 1, 0, 0),
    ("normal", 40, 1, 0, 0),
    ("normal", 300, 1, 0, 0),
    ("normal", 15, 4, 0, 0),
    ("normal", 40, 8, 0, 0),
    ("binomial", 20, 1, 10, 0),
    ("binomial", 40, 5, 3, 0),
    ("poisson", 15, 1, 40, 0),
    ("poisson", 200, 1, 1, 0),
    ("poisson", 40, 5, 30, 0),
    ("poisson", 60, 10, 1, 0),
    ("poisson", 40, 5, 9, 9),
    ("negative_binomial", 30, 8, 20, 0),
]


def build(family: str, table: pd.DataFrame, hidden: int) -> dcsae.Model:
    options = {"area": "area", "family": family, SIZE.get(family, "exposure"): "size"}
    options["accept"] = "all"  # so that a stop counts as a doubt
    options |= {"suppressed": {"*": (0, hidden)}} if hidden else {}
    if table["time"].nunique() == 1:
        return dcsae.FayHerriot("y ~ x", table, **options)
    return dcsae.RaoYu("y ~ x", table, time="time", **options)


def sample(design: tuple, rng: np.random.Generator) -> dict[str, np.ndarray]:
    warnings.simplefilter("ignore")
    family, areas, periods, events, hidden = design
    area, time = np.divmod(np.arange(areas * periods), periods)
    size = np.exp(rng.normal(0.0, 0.8, areas))[area]
    size = 0.2 * size if family == "normal" else np.ceil(20.0 * events * size)
    table = pd.DataFrame({"area": area, "time": time, "x": rng.normal(size=len(area))})
    table = table.assign(size=size, y=1 + hidden)
    truth = {"Intercept": -3.0, "x": 0.2, "sigma2_u": 0.15}
    if periods > 1:
        truth = {"Intercept": -3.0, "x": 0.2, "sigma2_v": 0.1, "sigma2_e": 0.03, "rho": 0.6}
    truth |= {"dispersion": 0.05} if family == "negative_binomial" else {}
    seed = int(rng.integers(2**31))
    table = build(family, table, hidden).simulate(truth, seed).drop(columns="truth")
    fit = build(family, table, hidden).fit("limit", seed=seed)
    out = {"any doubt": np.float64(bool(fit.doubts)), "outlier found": np.float64(np.nan)}
    if fit.result.is_sound and not hidden:
        row, law = int(rng.integers(len(table))), (probe := Probe(fit.predictor)).left_out
        far = law.means[row, 0] + 6.0 * np.sqrt(law.sds[row, 0] ** 2 + probe.noise[row])
        if (link := fit.panel.inverse_link) is not None:
            far = np.rint(size[row] * link(far))
        table.loc[row, "y"] = far
        spoilt = build(family, table, hidden).fit("limit", seed=seed)
        out["outlier found"] = np.float64(spoilt.review.outliers[row] or not spoilt.result.is_sound)
    return out


def run(samples: int, seed: int) -> pd.DataFrame:
    names = ("family", "areas", "periods", "events", "suppressed to")
    lines = []
    for design in DESIGNS:
        runs = replicate(partial(sample, design), samples, seed=seed)
        rates = {name: pd.Series(values).mean() for name, values in runs.items()}
        lines.append(dict(zip(names, design, strict=True)) | rates)
    return pd.DataFrame(lines)


if __name__ == "__main__":
    samples, seed = map(int, [*sys.argv[1:], *("500", "1")[len(sys.argv) - 1 :]])
    print(run(samples, seed).to_string(index=False, float_format="{:.3f}".format))
