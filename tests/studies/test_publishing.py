import pytest

from dcsae.studies import publishing


@pytest.mark.slow
def test_what_is_published_covers_and_residuals_are_calibrated():
    tables = publishing.run(12, workers=1)
    coverage, residuals = tables["coverage"], tables["residuals"]
    assert len(coverage) == 15
    # Twelve samples hold hundreds of intervals for these, but only 60 for the others.
    many = coverage[
        coverage["quantity"].isin(["regional total", "area's change", "exact benchmark"])
    ]
    assert many["coverage"].between(0.9, 0.99).all()
    assert many["mspe_ratio"].between(0.7, 1.4).all()
    assert residuals["variance"].between(0.9, 1.1).all()
    by_model = tables["transformations"].query("data == 'model'")
    assert (by_model["relative_bias"].abs() < 4 * by_model["relative_bias_se"]).all()
    assert (by_model["naive_bias"] < by_model["relative_bias"]).all()
