"""Example tables. All are simulated by this package; none describes real people or places."""

import numpy as np
import pandas as pd

from dcsae.models.rao_yu import RaoYu

# The estimates that Torabi and Shokoohi report for childhood asthma in Manitoba (their Table 15).
HEALTH_PANEL_TRUTH = {"Intercept": -5.089, "sigma2_v": 0.237, "sigma2_e": 0.067, "rho": 0.881}


def health_panel(seed: int = 1) -> pd.DataFrame:
    """Simulate yearly counts of a childhood illness in 56 areas over 10 years.

    The counts follow the binomial Rao-Yu model ``cases ~ 1`` with `HEALTH_PANEL_TRUTH`.

    Parameters
    ----------
    seed : int

    Returns
    -------
    DataFrame
        ``area``, ``year``, ``children``, ``cases``, and the true rate as ``truth``.
    """
    generator = np.random.default_rng([seed, 0])
    areas, years = 56, np.arange(2000, 2010)
    size = generator.lognormal(np.log(2500.0), 1.0, (areas, 1))
    growth = generator.normal(0.0, 0.01, (areas, 1)) * (years - years.mean())
    table = pd.DataFrame(
        {
            "area": np.repeat([f"A{number:02d}" for number in range(1, areas + 1)], len(years)),
            "year": np.tile(years, areas),
            "children": np.ceil(size * np.exp(growth)).astype(int).ravel(),
            "cases": 0,
        }
    )
    model = RaoYu(
        "cases ~ 1", table, area="area", time="year", family="binomial", trials="children"
    )
    return model.simulate(HEALTH_PANEL_TRUTH, seed).astype({"cases": int})
