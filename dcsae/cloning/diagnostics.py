"""The convergence statistics of each rung."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd
from scipy.special import chdtri

from dcsae.arrays import Floats
from dcsae.cloning.mixing import mixing
from dcsae.cloning.target import Rung

MOST_R_HAT, LEAST_ESS, _MOST_DIVERGENT = 1.05, 100, 0.01  # of a rung that may give estimates
STUCK = 1.2  # an R-hat at which the chains are in different places


@dataclass(frozen=True)
class RungStatistics:
    """One row of the diagnostics table, but for the ratio to the first rung."""

    lambda_max: float
    ms_error: float
    r_squared: float
    r_hat: float
    ess: float
    divergences: int
    degrees: int  # of the chi-square; not in the table


def _varying(rung: Rung) -> Floats:
    """Return the draws of the parameters that move, standardised."""
    draws = rung.draws - rung.draws[0, 0]
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0.0]
    return (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))


def chi_square_pairs(rung: Rung) -> tuple[Floats, Floats, int]:
    """Return chi-square quantiles, the sorted squared Mahalanobis distances, and their degrees."""
    draws = _varying(rung)
    flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    count = len(flat)
    scores, sizes, _ = np.linalg.svd(flat, full_matrices=False)
    scores = scores[:, sizes > 1e-11 * sizes.max(initial=0.0)]
    degrees = scores.shape[1]
    observed = np.sort((count - 1) * (scores**2).sum(axis=1))
    return chdtri(degrees, 1.0 - (np.arange(count) + 0.5) / count), observed, degrees


def rung_statistics(rung: Rung) -> RungStatistics:
    """Measure one rung. ``r_hat`` and ``ess`` are those of the worst parameter."""
    lambda_max = float(np.linalg.eigvalsh(rung.covariance)[-1])
    expected, observed, degrees = chi_square_pairs(rung)
    if not degrees:
        return RungStatistics(lambda_max, np.nan, np.nan, np.nan, np.nan, rung.divergences, 0)
    r_hat, ess = mixing(_varying(rung))
    return RungStatistics(
        lambda_max=lambda_max,
        ms_error=float(np.mean((observed - expected) ** 2)),
        r_squared=float(1.0 - np.corrcoef(observed, expected)[0, 1] ** 2),
        r_hat=float(r_hat.max()),
        ess=float(ess.min()),
        divergences=rung.divergences,
        degrees=degrees,
    )


def diagnostics_table(rungs: Sequence[Rung]) -> pd.DataFrame:
    """Return the statistics of every rung, indexed by the number of clones."""
    table = pd.DataFrame(
        [asdict(rung_statistics(rung)) for rung in rungs],
        index=pd.Index([rung.clones for rung in rungs], name="clones", dtype="int64"),
        columns=[field.name for field in fields(RungStatistics)[:-1]],
    )
    largest = table["lambda_max"].to_numpy(dtype=float)
    with np.errstate(invalid="ignore"):
        table.insert(1, "lambda_ratio", largest / largest[:1])
    return table


def normality_limit(degrees: int, effective_size: float) -> float:
    """Return the ``r_squared`` that exactly Normal draws exceed about once in a thousand times."""
    size = max(effective_size, 20.0)
    return float((2.0 + 9.0 / degrees**0.8) * np.log(size) / size)


def sampling_faults(rung: Rung) -> list[str]:
    """Say in words how a rung falls short of well-mixed Normal draws."""
    statistics = rung_statistics(rung)
    degrees = statistics.degrees
    count = rung.draws.shape[0] * rung.draws.shape[1]
    faults = []
    if statistics.r_hat > MOST_R_HAT:
        faults.append(f"the chains disagree (R-hat {statistics.r_hat:.2f})")
    if statistics.ess < LEAST_ESS:
        faults.append(f"the effective sample size is only {statistics.ess:.0f}")
    if rung.divergences > _MOST_DIVERGENT * count:
        faults.append(f"{rung.divergences} of {count} draws diverged")
    # NUTS draws are antithetic, so squared distances mix about half as well as the draws do.
    effective = 0.5 * min(statistics.ess, count)
    if degrees and statistics.r_squared > normality_limit(degrees, effective):
        faults.append("the draws are not Normal")
    return faults
