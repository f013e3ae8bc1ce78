"""Data cloning as a PyMC user would write it: K copies of the data, and ``pm.sample``."""

import time
from typing import Any

import arviz
import numpy as np
import pymc as pm
from cases import Case

NAMES = ["Intercept", "sigma2_v", "sigma2_e", "rho"]


def run(case: Case, wanted: int) -> dict[str, Any]:
    """Sample two chains, anew and for longer, until every parameter's ESS reaches ``wanted``.

    Only the last run is timed, so PyTensor's cache is warm if there was an earlier one.
    """
    assert case.clones is not None
    wide = case.table.pivot(index="area", columns="time")
    y, size = (np.tile(wide[name].to_numpy(), (case.clones, 1)) for name in ("y", "size"))
    with pm.Model():
        intercept = pm.Normal("Intercept", 0, 10)
        sd_v, sd_e = (pm.math.sqrt(pm.Exponential(name, 0.2)) for name in NAMES[1:3])
        rho = pm.Uniform("rho", -1, 1)
        noise = pm.Normal("noise", shape=y.shape)
        series = [noise[:, 0] / pm.math.sqrt(1 - rho**2)]
        for period in range(1, y.shape[1]):
            series.append(rho * series[-1] + noise[:, period])
        area = sd_v * pm.Normal("area", shape=(len(y), 1))
        theta = intercept + area + sd_e * pm.math.stack(series, axis=1)
        if case.family == "normal":
            pm.Normal("y", theta, np.sqrt(size), observed=y)
        else:
            pm.Binomial("y", size, logit_p=theta, observed=y)
        count, reached = 1000, 0.0
        while reached < wanted:
            started = time.perf_counter()
            trace = pm.sample(
                count,
                tune=500,
                chains=2,
                cores=2,
                var_names=NAMES,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
            seconds = time.perf_counter() - started
            draws = {name: trace.posterior[name].to_numpy() for name in NAMES}
            reached = min(float(arviz.ess(values)) for values in draws.values())
            count = int(count * min(1.2 * wanted / reached, 8))
    return {
        "seconds": seconds,
        "ess": reached,
        "version": pm.__version__,
        "estimate": {name: values.mean() for name, values in draws.items()},
        "se": {name: values.std() * np.sqrt(case.clones) for name, values in draws.items()},
    }
