"""A suppressed range ends in a cliff, which the sites' quadrature must not step over."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import dcsae


@pytest.mark.parametrize(("sd", "highest"), [(1.0, 4), (1.9, 9), (1.5, 19), (3.0, 9)])
def test_a_linked_model_of_mostly_hidden_counts_has_the_likelihood_of_a_fine_grid(sd, highest):
    rng, level = np.random.default_rng(1), np.log(0.4 * highest)
    y = rng.poisson(np.exp(level + sd * rng.normal(size=60).clip(max=1.5)))
    table = pd.DataFrame({"area": range(60), "y": np.where(y <= highest, "*", y.astype(str))})
    options = {"family": "poisson", "exposure": 1, "suppressed": {"*": (0, highest)}}
    line = [(k, k + 1) for k in range(59)]
    model = dcsae.FayHerriot("y ~ 1", table, area="area", neighbours=line, **options)
    # With phi at 0 the areas are independent, so the sites leave no error but their quadrature's.
    fit = model.fit("limit", fixed={"Intercept": level, "sigma2_b": sd**2, "phi": 0.0})

    scores, step = np.linspace(-9, 9, 6001, retstep=True)
    law = stats.poisson(np.exp(level + sd * scores))
    heights = np.where(y[:, None] <= highest, law.logcdf(highest), law.logpmf(y[:, None]))
    exact = logsumexp(heights + stats.norm.logpdf(scores), b=step, axis=1).sum()
    assert fit.log_likelihood == pytest.approx(exact, abs=0.005)
