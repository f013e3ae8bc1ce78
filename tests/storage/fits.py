"""Saved fits with what they predicted: the committed fixtures, and the cross-version check.

`python -m tests.storage.fits write DIR` writes them and `... check DIR` verifies them.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import dcsae
from tests.table.tables import changed, count_table, normal_table

NUMBERS = ["estimate", "mspe", "lower", "upper"]


def rao_yu():
    table = changed(count_table(8, range(4)), 7, cases=np.nan)
    quarters = pd.period_range("2001Q3", periods=4, freq="Q")
    table = table.assign(year=quarters[table["year"]], g=table["g"].astype("category"))
    model = dcsae.RaoYu(
        "cases ~ x + g", table[::-1], area="area", time="year", family="binomial", trials="n"
    )
    return model.fit("limit", seed=1)


def rao_yu_covariance():
    table = normal_table(8, pd.date_range("2001-01-31", periods=4, freq="ME"))
    covariance = {area: 0.1 * np.eye(4) + 0.05 for area in table["area"]}
    model = dcsae.RaoYu("y ~ x", table, area="area", time="year", covariance=covariance)
    return model.fit("limit", method="reml", fixed={"rho": 0.4}, seed=1)


def fay_herriot():
    table = normal_table(18, [2001]).assign(
        area=["1001", "NA", *(f"0{1001 + i}" for i in range(16))]
    )
    return dcsae.FayHerriot("y ~ 1", table, area="area", variance="v").fit([10, 1000], seed=1)


def clustered():
    table = normal_table(40, [2001]).eval("y = y * (1 + 5 * (x > 0))")
    model = dcsae.FayHerriot("y ~ x", table, area="area", variance="v", clusters=3, combine=True)
    return model.fit("limit", seed=1)


def functional():
    table = normal_table(8, range(2001, 2009))
    return dcsae.Functional("y ~ x", table, area="area", time="year", variance="v").fit(
        "limit", seed=1
    )


def transformed():
    table = normal_table(12, [2001]).eval("y = exp(y / 4)").eval("v = v * y**2 / 16")
    model = dcsae.FayHerriot("y ~ x", table, area="area", variance="v", transform="log")
    return model.fit("limit", seed=1)


def linked_counts():
    table = count_table(8, range(2001, 2006))
    cut = int(table["cases"].quantile(0.25))
    table["cases"] = table["cases"].astype(object).mask(table["cases"] < cut, f"<{cut}")
    areas = sorted(set(table["area"]))
    options = {"area": "area", "time": "year", "family": "poisson", "exposure": "n"}
    options |= {"neighbours": list(pairwise(areas)), "period_effects": "random_walk"}
    options |= {"suppressed": [f"<{cut}"]}
    return dcsae.RaoYu("cases ~ x", table, time_effects="none", **options).fit("limit", seed=1)


def strata():
    table = count_table(12, range(3)).rename(columns={"year": "age"})
    options = {"area": "area", "strata": "age", "family": "negative_binomial", "exposure": "n"}
    return dcsae.FayHerriot("cases ~ C(age)", table, **options).fit("limit", seed=1)


def estimated_variances():
    table = normal_table(18, [2001]).assign(units=np.arange(18) % 9 + 3)
    model = dcsae.FayHerriot(
        "y ~ x + (1 | g)", table, area="area", variance="v", sample_size="units"
    )
    return model.fit("limit", seed=1)


def from_parts():
    effects = [dcsae.effects.Area(), dcsae.effects.Independent("x")]
    table = normal_table(8, range(2001, 2005))
    model = dcsae.Model("y ~ x", table, area="area", time="year", variance="v", effects=effects)
    return model.fit("limit", seed=1)


SINCE_VERSION_2 = (linked_counts, strata, estimated_variances, from_parts)
FITS = (
    *SINCE_VERSION_2,
    transformed,
    rao_yu,
    rao_yu_covariance,
    fay_herriot,
    clustered,
    functional,
)


COUNTS = [0, 2, 9, 4, 1, 14, 3, 6, 0, 7, 5, 11]


def gamma_risks():
    import pymc as pm

    with pm.Model() as model:
        mean, shape = pm.LogNormal("mean", 0, 2), pm.LogNormal("shape", 0, 2)
        pm.Poisson("y", pm.Gamma("risk", shape, shape / mean, shape=12), observed=COUNTS)
    return model


def answers(fit):
    """The estimates, then the plug-in and the default predictions, as one labelled table."""
    parts = {method: fit.predict(method, seed=5) for method in ("plugin", "hamilton")}
    parts = {name: part.set_index("area")[NUMBERS] for name, part in parts.items()}
    return pd.concat({"summary": fit.summary()[["estimate", "se"]], **parts})


def read_answers(path):
    text = pd.read_csv(path.with_suffix(".csv"), index_col=[0, 1], dtype=str, keep_default_na=False)
    return text.map(lambda number: float(number or "nan"))


def write(folder, makers=FITS):
    for make in makers:
        fit = make()
        fit.save(folder / f"{make.__name__}.nc")
        answers(fit).to_csv(folder / f"{make.__name__}.csv")


def check(folder):
    for make in FITS:
        path = folder / f"{make.__name__}.nc"
        found, expected = answers(dcsae.load(path)), read_answers(path)
        assert found.index.tolist() == expected.index.tolist()
        # The two environments may have different builds of NumPy and its linear algebra.
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=path.name)


if __name__ == "__main__":
    for action, name in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        {"write": write, "check": check}[action](Path(name))
