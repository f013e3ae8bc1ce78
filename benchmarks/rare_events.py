"""Coverage as events get rare: ``python -m benchmarks.rare_events [SAMPLES [SEED]]``.

Fifty Poisson areas with log-Normal exposures have a response, and ten more have none. Every sample
with an event counts, whatever its status or doubts. Fits use ``clones="limit"``.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import dcsae
from dcsae.parallel import replicate

SAMPLED, UNSAMPLED, REGIONS = 50, 10, 5
EVENTS, SPREADS = (0.05, 0.2, 1.0, 20.0), (0.3, 1.0, 1.5)
QUANTITIES = ("rows with data", "rows without data", "regional totals", "the whole total")


def sample(events: float, sd: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    warnings.simplefilter("ignore")
    area = np.arange(SAMPLED + UNSAMPLED)
    n, seen = rng.lognormal(np.log(1e4) - 0.32, 0.8, len(area)), area < SAMPLED
    truth = 1e-4 * events * rng.lognormal(-0.5 * sd**2, sd, len(area))
    y = np.where(seen, rng.poisson(n * truth), np.nan)
    if not y[seen].any():
        return {"covered": np.full(len(QUANTITIES), np.nan), "total": np.array(np.nan)}
    table = pd.DataFrame({"area": area, "region": area % REGIONS, "n": n, "y": y})
    options = {"area": "area", "family": "poisson", "exposure": "n", "accept": "totals"}
    fit = dcsae.FayHerriot("y ~ 1", table, **options).fit("limit", seed=int(rng.integers(2**31)))
    rows, adding = fit.predict(), {"statistic": "total", "draws": 1000}
    scored = (
        (rows[seen], truth[seen]),
        (rows[~seen], truth[~seen]),
        (fit.aggregate("region", **adding), np.bincount(table["region"], n * truth)),
        (fit.aggregate(**adding), n @ truth),
    )
    covered = [((found["lower"] <= t) & (t <= found["upper"])).mean() for found, t in scored]
    total = rows["estimate"][seen] @ n[seen] / y[seen].sum()
    return {"covered": np.array(covered), "total": np.array(total)}


def run(samples: int, seed: int) -> Iterator[str]:
    yield f"| events an area | sd | {' | '.join(QUANTITIES)} | worst total, off the count by |"
    yield "|---" * (len(QUANTITIES) + 3) + "|"
    for number, (events, sd) in enumerate((e, s) for e in EVENTS for s in SPREADS):
        runs = replicate(partial(sample, events, sd), samples, seed=100 * seed + number)
        covered = pd.DataFrame(runs["covered"])
        cells = map("{:.3f} ({:.0f})".format, covered.mean(), 1000 * covered.sem())
        worst = np.nanmax(np.abs(runs["total"] - 1.0))
        yield f"| {events:g} | {sd:g} | {' | '.join(cells)} | {worst:.1%} |"


if __name__ == "__main__":
    for line in run(*map(int, [*sys.argv[1:], *("1000", "1")[len(sys.argv) - 1 :]])):
        print(line, flush=True)
