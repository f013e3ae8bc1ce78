"""Random tables for the stress study, simulated by dense algebra that is written here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import dcsae
from dcsae import effects

FAMILIES = {"poisson": 0.42, "binomial": 0.22, "negative_binomial": 0.11, "normal": 0.17}
FAMILIES["log-normal"] = 0.08  # direct estimates under transform="log"
BY_AREA = {"area": 0.6, "bym2": 0.14, "leroux": 0.1, "sar": 0.06, "": 0.1}
IN_TIME = {"ar1": 0.42, "walk": 0.15, "independent": 0.15, "space-time": 0.08, "": 0.2}
PERIODS = {"period": 0.08, "period ar1": 0.04, "period walk": 0.08, "spline": 0.04, "": 0.76}
OTHERS = {"group": 0.14, "slope": 0.05, "": 0.81}
STANDARD = {"young": 0.5, "middle": 0.3, "old": 0.2}
REGIONS = 3

# By kind: the package's effect, its law over areas and over time, and the names of its variance,
# its spatial parameter and its correlation.
KINDS = {
    "area": (effects.Area(), "own", "constant", ("sigma2_v", "", "")),
    "bym2": (effects.BYM2(), "bym2", "constant", ("sigma2_b", "phi", "")),
    "leroux": (effects.Leroux(), "leroux", "constant", ("sigma2_b", "lambda", "")),
    "sar": (effects.SAR(), "sar", "constant", ("sigma2_b", "rho_space", "")),
    "ar1": (effects.AR1(), "own", "ar1", ("sigma2_e", "", "rho")),
    "walk": (effects.RandomWalk(), "own", "walk", ("sigma2_e", "", "")),
    "independent": (effects.Independent(), "own", "independent", ("sigma2_e", "", "")),
    "space-time": (effects.SpaceTime(), "leroux", "ar1", ("sigma2_e", "lambda_e", "rho")),
    "period": (effects.Period(), "all", "independent", ("sigma2_w", "", "")),
    "period ar1": (effects.Period(process="ar1"), "all", "ar1", ("sigma2_w", "", "rho_w")),
    "period walk": (effects.Period(process="random_walk"), "all", "walk", ("sigma2_w", "", "")),
    "spline": (effects.Spline(knots=1), "all", "spline", ("sigma2_b", "", "")),
    "group": (effects.Group(by="g"), "group", "constant", ("sigma2[g]", "", "")),
    "slope": (effects.Area("x"), "slope", "constant", ("sigma2_v[x]", "", "")),
    "stratum": (effects.Stratum(), "row", "constant", ("sigma2_r", "", "")),
}


@dataclass(frozen=True, eq=False)
class Case:
    """``rows`` are sorted by area, time and age. A panel's last time is the one to forecast.

    They hold ``y`` as it is printed, its bounds ``low`` and ``high``, and the ``truth``.
    """

    family: str
    formula: str
    kinds: tuple[str, ...]
    rows: pd.DataFrame
    adjacent: np.ndarray
    hidden: tuple[int, int] | None = None
    finite: bool = False

    @property
    def is_panel(self) -> bool:
        return bool(self.rows["time"].any())

    @property
    def moves_in_time(self) -> bool:
        return any(KINDS[kind][2] != "constant" for kind in self.kinds)

    @property
    def has_strata(self) -> bool:
        return self.rows["age"].nunique() > 1

    @property
    def is_counts(self) -> bool:
        return "normal" not in self.family

    @cached_property
    def past(self) -> np.ndarray:
        time = self.rows["time"].to_numpy()
        return time < max(time.max(), 1)

    def inverse_link(self, theta: np.ndarray) -> np.ndarray:
        links = {"normal": np.asarray, "binomial": expit}
        return links.get(self.family, np.exp)(theta)

    def model(self, whole: bool = False) -> dcsae.Model:
        """The model of the past; or of the ``whole`` table, with the period to forecast."""
        role = {"binomial": "trials"}.get(self.family, "exposure" if self.is_counts else "variance")
        options = {"area": "area", role: "size", "family": self.family.removeprefix("log-")}
        table = self.rows if whole else self.rows[self.past]
        wanted = {
            "time": self.is_panel and "time",
            "strata": self.has_strata and "age",
            "transform": self.family == "log-normal" and "log",
            "suppressed": self.hidden and (table["y"] == "*").any() and {"*": self.hidden},
            "population": self.finite and "people",
        }
        options |= {name: value for name, value in wanted.items() if value}
        if {"bym2", "leroux", "sar", "space-time"} & set(self.kinds):
            options["neighbours"] = self.adjacent * 1
        parts = [KINDS[kind][0] for kind in self.kinds]
        stops = ("totals", "codes")  # chance patterns of tiny counts; they have their own tests
        return dcsae.Model(self.formula, table, effects=parts, accept=stops, **options)

    def covariance(self, kind: str, spatial: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Return an effect's covariance over the rows, at variance 1, for each pair of values."""
        _, in_space, in_time, _ = KINDS[kind]
        area, lag = self._patterns["area"], self._patterns["lag"]
        if in_space in ("bym2", "leroux", "sar"):
            space = self._on_the_map(in_space, spatial[:, None, None])[:, area[:, None], area]
        else:
            space = self._patterns[in_space]
        if in_time == "ar1":
            return space * (rho[:, None] ** np.arange(lag.max() + 1))[:, lag]
        return space * self._patterns[in_time]

    @cached_property
    def _patterns(self) -> dict[str, np.ndarray]:
        area, time, group, x = (self.rows[c].to_numpy() for c in ("area", "time", "g", "x"))
        own, lag = area[:, None] == area, np.abs(time[:, None] - time)
        return {
            "area": area,
            "own": own,
            "all": np.ones(own.shape),
            "group": group[:, None] == group,
            "slope": own * np.outer(x, x),
            "row": np.eye(len(area)),
            "lag": lag,
            "constant": np.ones(own.shape),
            "independent": lag == 0,
            "walk": 1.0 + np.minimum(time[:, None], time),
        }

    def _on_the_map(self, kind: str, shape: np.ndarray) -> np.ndarray:
        """The map is connected, so no area is an island."""
        unit, count = np.eye(len(self.adjacent)), self.adjacent.sum(axis=1)
        if kind == "bym2":
            return (1.0 - shape) * unit + shape * self._surface
        if kind == "leroux":
            return np.linalg.inv((1.0 - shape) * unit + shape * (np.diag(count) - self.adjacent))
        root = np.linalg.inv(unit - shape * self.adjacent / count[:, None])
        return root @ root.mT

    @cached_property
    def _surface(self) -> np.ndarray:
        precision = np.diag(self.adjacent.sum(axis=1)) - self.adjacent
        surface = np.linalg.inv(precision + 1.0 / len(precision)) - 1.0 / len(precision)
        return surface / np.exp(np.log(surface.diagonal()).mean())


def _one_of(choices: dict[str, float], rng: np.random.Generator) -> str:
    return str(rng.choice(list(choices), p=list(choices.values())))


def _between(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_map(areas: int, rng: np.random.Generator) -> np.ndarray:
    """Each point borders on its two nearest, and on the nearest of those before it."""
    places = rng.uniform(size=(areas, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(areas, np.inf))
    adjacent = np.zeros((areas, areas), dtype=bool)
    adjacent[np.arange(areas)[:, None], distance.argsort(axis=1)[:, :2]] = True
    for area in range(1, areas):
        adjacent[area, distance[area, :area].argmin()] = True
    return adjacent | adjacent.T


def layout(areas: int, periods: int, ages: list[str], rng: np.random.Generator) -> pd.DataFrame:
    levels = {"area": range(areas), "time": range(periods + (periods > 1)), "age": ages}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    area, spread = rows["area"], rng.choice([0.3, 0.8, 1.5])
    relative = rng.lognormal(0.0, spread, areas)
    return rows.assign(
        x=rng.normal(size=areas)[area],
        g=area % int(rng.integers(3, max(areas // 3, 3) + 1)),
        region=area % REGIONS,
        relative=(relative / relative.mean())[area],
    )


def random_case(rng: np.random.Generator, most_rows: int) -> Case:
    """Draw a family, a sum of effects, sizes, gaps and suppression, and then the table."""
    family, kinds = _one_of(FAMILIES, rng), [_one_of(BY_AREA, rng), _one_of(OTHERS, rng)]
    ages = list(STANDARD) if rng.uniform() < 0.12 else ["all"]
    periods = int(rng.integers(3, 5 if ages[1:] else 9)) if rng.uniform() < 0.5 else 1
    if periods > 1:
        kinds += [_one_of(IN_TIME, rng), _one_of(PERIODS, rng)]
    if ages[1:] and rng.uniform() < 0.3:
        kinds.append("stratum")
    if "spline" in kinds and (periods < 5 or kinds[0] in ("bym2", "leroux", "sar")):
        kinds.remove("spline")
    kinds = [kind for kind in kinds if kind] or ["area"]
    each = (periods + (periods > 1)) * len(ages)
    areas = int(_between(6, max(most_rows / each, 6) + 1, rng))
    formula = "y ~ x" if "slope" in kinds or rng.uniform() < 0.6 else "y ~ 1"
    formula += " + age" if ages[1:] else ""
    rows, adjacent = layout(areas, periods, ages, rng), random_map(areas, rng)
    blank = Case(family, formula, tuple(kinds), rows, adjacent)
    theta = random_effects(blank, rng.choice([0.1, 0.3, 0.6, 1.0, 1.5, 2.0]), rng)
    theta += rng.normal(0.0, 0.3) * rows["x"].to_numpy() * ("x" in formula)
    theta += 0.6 * pd.factorize(rows["age"])[0]
    events = _between(0.05, 300.0, rng)
    hidden = None
    if blank.is_counts and rng.uniform() < 0.2:
        hidden = (0, 9) if 10.0 < events * len(ages) / each < 50.0 else (1, 4)
    seen = blank.past & (rng.uniform(size=len(rows)) >= rng.choice([0.0, 0.0, 0.15]))
    seen |= (rows["area"] == 1) & blank.past  # so that every period has a response
    seen &= rows["area"] >= (rng.uniform() < 0.6)
    finite = family == "binomial" and hidden is None and rng.uniform() < 0.3
    return observed(blank, theta, events, seen.to_numpy(), hidden, finite, rng)


def random_effects(case: Case, sd: float, rng: np.random.Generator) -> np.ndarray:
    """The effects share a variance at random, and one in six has none."""
    count, theta = len(case.kinds), np.zeros(len(case.rows))
    shares = rng.dirichlet(np.ones(count)) * (rng.uniform(size=count) > 1 / 6)
    for kind, share in zip(case.kinds, shares, strict=True):
        if kind == "spline":
            theta += sd * share**0.5 * np.sin(case.rows["time"].to_numpy() * rng.uniform(0.4, 1.0))
            continue
        shapes = rng.uniform(0.0, 0.95, 1), rng.uniform(-0.5, 0.95, 1)
        covariance = case.covariance(kind, *shapes).reshape(len(theta), -1).astype(float)
        covariance *= sd**2 * share / covariance.diagonal().mean()
        theta += np.linalg.cholesky(covariance + 1e-9 * np.eye(len(theta))) @ rng.normal(
            size=len(theta)
        )
    return theta


def observed(
    case: Case,
    theta: np.ndarray,
    events: float,
    seen: np.ndarray,
    hidden: tuple[int, int] | None,
    finite: bool,
    rng: np.random.Generator,
) -> Case:
    """Set the sizes so that an area expects so many ``events``, and draw the responses."""
    rows, rate = case.rows, _between(1e-5, 0.2, rng)
    expected = events * rows["relative"].to_numpy() * rows["area"].nunique() / case.past.sum()
    if case.is_counts:
        rate = min(rate, expected.mean() / 20.0)
        link = logit if case.family == "binomial" else np.log
        theta = theta + link(rate) - np.log(np.exp(theta).mean())
        size = np.ceil(expected / rate)
    else:
        size = 1.0 / expected.clip(0.2 if case.family == "normal" else 25.0)
    truth, people = case.inverse_link(theta), np.ceil(1000.0 * rows["relative"].to_numpy())
    if case.family == "binomial":
        y, people = rng.binomial(size.astype(int), truth).astype(float), 3.0 * size
        if finite:
            truth = (y * seen + rng.binomial((people - size * seen).astype(int), truth)) / people
    elif case.is_counts:
        dispersion = _between(0.01, 1.0, rng) if case.family == "negative_binomial" else 1e-9
        noise = rng.gamma(1.0 / dispersion, dispersion, len(rows))
        y, people = rng.poisson(size * truth * noise).astype(float), size
    else:
        y = case.inverse_link(theta + np.sqrt(size) * rng.normal(size=len(rows)))
        size = size * y**2 if case.family == "log-normal" else size
    low, high, printed = (np.where(seen, y, np.nan) for _ in range(3))
    if hidden and (marked := (hidden[0] <= printed) & (printed <= hidden[1])).any():
        low[marked], printed = hidden[0], np.where(marked, "*", printed.astype(object))
        high[marked] = np.minimum(hidden[1], size[marked] if case.family == "binomial" else np.inf)
    rows = rows.assign(y=printed, low=low, high=high, size=size, people=people, truth=truth)
    return Case(case.family, case.formula, case.kinds, rows, case.adjacent, hidden, finite)
