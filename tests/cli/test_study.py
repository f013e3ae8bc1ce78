import pandas as pd

import dcsae
from tests.table.tables import normal_table


def test_a_study_of_a_saved_fit_resumes_to_the_same_tables(dcsae_command, tmp_path):
    model = dcsae.RaoYu("y ~ x", normal_table(), area="area", time="year", variance="v")
    model.fit("limit").save("fit.nc")
    line = "study design fit.nc --truth rho=0.2 --workers 1 --samples {} --out {}"
    for samples, out in [(3, "resumed"), (6, "resumed"), (6, "fresh")]:
        assert dcsae_command(line.format(samples, out))[0] == 0
    for name in ("overall.csv", "areas.csv", "parameters.csv"):
        assert (tmp_path / "resumed" / name).read_text() == (tmp_path / "fresh" / name).read_text()
    assert pd.read_csv("fresh/parameters.csv", index_col="parameter").truth["rho"] == 0.2


def test_a_study_does_not_replace_the_results_of_a_fit(dcsae_command, tmp_path):
    (tmp_path / "fit.json").write_text("{}")
    code, _, errors = dcsae_command("study rao-yu --out .")
    assert code == 2
    assert "own --out" in errors
