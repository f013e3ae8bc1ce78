"""Saved fits open in later releases, and under the other supported Python and PyMC."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dcsae
from tests.shared import ROOT
from tests.storage import fits

# Written by each release from simulated tables. Never regenerate them: users hold files like these.
VERSION_1 = Path(__file__).parent / "version_1"


KEPT = sorted(Path(__file__).parent.glob("version_*/*.csv"))


@pytest.mark.parametrize("answers", KEPT, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_every_version_still_open_and_predict(answers):
    path = answers.with_suffix(".nc")
    with pytest.warns(UserWarning, match=r"saved by dcsae 0\.[12]\.0, whose default predictor"):
        fit = dcsae.load(path)
    assert "whose default predictor" in " ".join(repr(fit).split())
    found, expected = fits.answers(fit), fits.read_answers(path)
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(found.loc["summary"], expected.loc["summary"])
    # The default predictor may be improved; the plug-in one follows from the estimates alone.
    np.testing.assert_allclose(found.loc["plugin"], expected.loc["plugin"], rtol=1e-3, atol=1e-5)


def test_a_version_1_fit_of_a_pymc_model_still_opens():
    """Six values with mean 2 and known standard deviation 1."""
    fit = dcsae.load(VERSION_1 / "pymc.nc")
    np.testing.assert_allclose(
        fit.summary().loc["mu", ["estimate", "se"]].tolist(), [2, 6**-0.5], rtol=0.05
    )
    assert fit.diagnostics.index.tolist() == [10, 100]


def test_a_version_2_fit_of_a_pymc_model_predicts_once_it_has_its_model():
    path = VERSION_1.with_name("version_2") / "pymc.nc"
    fit, counts = dcsae.load(path, model=fits.gamma_risks()), np.array(fits.COUNTS)
    mean, shape = fit.summary().estimate
    expected = (shape + counts) / (shape / mean + 1)  # the conjugate rule
    np.testing.assert_allclose(fit.predict("risk", method="plugin").estimate, expected, rtol=0.05)


@pytest.mark.slow
def test_fits_pass_between_python_versions(tmp_path):
    other = os.environ.get("DCSAE_OTHER_PYTHON")
    if not other:
        reason = "DCSAE_OTHER_PYTHON does not name a second interpreter with dcsae installed"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    ours.mkdir()
    theirs.mkdir()
    fits.write(ours)
    command = [other, "-m", "tests.storage.fits", "check", ours, "write", theirs]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    fits.check(theirs)
