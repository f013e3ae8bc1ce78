"""Small ragged tables, and every combination of parts that the harness runs on them."""

import runpy
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import dcsae
from dcsae import effects as e
from dcsae.clustering.clusters import ClusteredArea
from dcsae.solvers.choice import SOLVERS
from tests.shared import ROOT

AR2 = runpy.run_path(str(ROOT / "models" / "ar2.py"))["AR2"]
ExponentialField = runpy.run_path(str(ROOT / "models" / "exponential_field.py"))["ExponentialField"]
SecondOrderWalk = runpy.run_path(str(ROOT / "models" / "second_order_walk.py"))["SecondOrderWalk"]
CURVES = [e.Spline(term, knots=[2, 4.5, 6]) for term in ("Intercept", "x")]

EFFECTS = {
    "none": [],
    "area": [e.Area()],
    "clusters": [ClusteredArea(names=("s[a]", "s[b]"), index=np.arange(4) % 2), e.AR1()],
    "ar1": [e.Area(), e.AR1()],
    "strata": [e.Area(), e.AR1(), e.Stratum()],
    "exponential": [e.Exponential(), e.Area()],
    "walk": [e.Area(), e.RandomWalk()],
    "independent": [e.Independent()],
    "heteroskedastic": [e.HeteroskedasticAR1()],
    "ar2": [e.Area(), AR2(), AR2("x")],
    "slopes": [e.RandomWalk(), e.Independent("x"), e.Area(), e.Area("x")],
    "named": [e.AR1(), e.Independent(name="new"), e.AR1("x", name="slow")],
    "curves alone": CURVES,
    "curves": [*CURVES, e.AR1(), e.AR1("x")],
    "uneven curves": [*CURVES, e.Exponential(), e.Exponential("x"), e.Area()],
    "curve and walk": [CURVES[1], e.HeteroskedasticAR1("x"), e.RandomWalk()],
}
# A triangle with a tail, a pair, and an island.
NEIGHBOURS = [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)]
LINKED = {
    "bym2": [e.BYM2(), e.AR1(), e.Period(process="random_walk")],
    "leroux": [e.Leroux(), e.Leroux("x"), e.RandomWalk(), e.Period(process="ar1")],
    "sar": [e.SAR(), AR2(), e.Period("x"), CURVES[0]],
    "space-time": [e.Area(), e.SpaceTime(), e.Season(steps=4)],
    "carar": [e.BYM2("x"), e.SpaceTime(stationary=False)],
    "groups": [e.Group(by="region"), e.Group("x", ["region", "time"]), e.HeteroskedasticAR1()],
    "named links": [
        e.Spline(knots=1, name="curve"),
        e.BYM2(),
        e.Period(process=e.HeteroskedasticAR1()),
        e.Period(process="ar1", name="slow"),
        e.Independent(),
    ],
    "gallery": [
        ExponentialField(coordinates=["east", "region"]),
        e.Period(process=SecondOrderWalk()),
        e.Period("x", AR2()),
        e.AR1(),
    ],
}


@dataclass(eq=False)
class Case:
    """A model, its arrays in its own order of rows, and a point away from every edge."""

    model: object
    point: np.ndarray

    def __post_init__(self):
        self.structure, panel = self.model.structure, self.model.structure.panel
        self.system = self.structure.layout.system
        self.design, self.area, self.seen = self.system.design, panel.area, panel.sampled
        self.y, self.noise = panel.y, np.where(panel.sampled, panel.size, np.inf)
        self.time = panel.clock.position
        self.n_fixed = self.design.fixed.shape[1]

    def solvers(self):
        return [kind for kind in SOLVERS if kind.accepts(self.system)]

    def score(self, solver, restricted=False):
        """The log-likelihood of the sampled rows, as a function of the point."""
        score = solver(self.system.take(self.seen)).score(np.resize(restricted, self.n_fixed))
        return lambda point: score(point, self.y[self.seen], self.noise[self.seen])


def ragged_table(seed, areas=4, uneven=False):
    """Gaps, a period and an area without a response, and rows before and after the data."""
    rng = np.random.default_rng(seed)
    area, time = np.divmod(np.arange(areas * 15), 15)
    time = time - 2
    keep = ((rng.random(area.size) < 0.8) | (area == 0)) & (time != 5)
    area, time = area[keep], time[keep]
    seen = (time >= 0) & (time <= 9) & (time != 3) & (area != 2)
    seen &= (rng.random(area.size) < 0.85) | (area == 0)
    if uneven:
        time = time * 1.7 + rng.uniform(0, 0.6, time.size) * (time != 0)
    y = np.where(seen, 2 * rng.normal(size=seen.size), np.nan)
    columns = {"x": rng.normal(size=seen.size), "y": y, "size": rng.uniform(0.1, 1.0, seen.size)}
    return pd.DataFrame({"area": area, "time": time, **columns})


def inner_point(structure, rng):
    ranges = {"coefficient": (-1, 1), "variance": (0.1, 0.8), "correlation": (-0.9, 0.9)}
    kinds = [parameter.kind for parameter in structure.problem.parameters]
    return np.array([rng.uniform(*ranges.get(kind, (0.1, 0.9))) for kind in kinds])


@cache
def normal_case(name, errors="independent", seed=1):
    """``errors`` may also be "correlated", or "exact" for some variances of 0 and nearly 0."""
    effects, areas = (EFFECTS | LINKED)[name], 7 if name in LINKED else 4
    table = ragged_table(seed, areas, uneven=any(effect.times == "uneven" for effect in effects))
    table = table[table["time"] >= (0 if name == "carar" else -9)].eval("region = area % 3")
    table = table.eval("east = area ** 0.5")
    if name == "strata":
        older = table[1::2].eval("x = -x").eval("y = y + x")
        table = pd.concat([table.assign(age=0), older.assign(age=1)], ignore_index=True)
        table = table.sort_values(["area", "time", "age"])
    options = {"variance": "size", "zero_variance": "exact"}
    if errors == "exact":
        table.loc[table.dropna().index[[1, 9, 10]], "size"] = [0.0, 0.0, 3e-9]
    if errors == "correlated":
        options = {"covariance": {}}
        for area, rows in table.dropna().groupby("area"):
            sd, time = np.sqrt(rows["size"].to_numpy()), rows["time"].to_numpy()
            options["covariance"][area] = np.outer(sd, sd) * 0.6 ** np.abs(time[:, None] - time)
    options |= {"neighbours": NEIGHBOURS} if name in LINKED else {}
    options |= {"strata": "age"} if name == "strata" else {}
    model = dcsae.Model("y ~ x", table, area="area", time="time", effects=effects, **options)
    return Case(model, inner_point(model.structure, np.random.default_rng(seed)))
