import pandas as pd
import pytest

from tests.models.clustered.tables import three_groups

FIT = "fit fay-herriot t.csv --formula 'y ~ x' --area area --variance size --clones limit --out out"


@pytest.fixture(autouse=True)
def table_file(tmp_path):
    table = three_groups().replace({"a": "01", "b": "1", "c": "NA"})
    table.to_csv(tmp_path / "t.csv", index=False)


def variances():
    return pd.read_csv("out/estimates.csv")["parameter"].tolist()[2:]


def test_a_column_of_clusters_keeps_its_labels(dcsae_command):
    code, out, _ = dcsae_command(f"{FIT} --clusters group")
    assert code == 0 and "2 degrees of freedom" in out
    assert variances() == ["sigma2_u[01]", "sigma2_u[1]", "sigma2_u[NA]"]
    assert pd.read_csv("out/homogeneity.csv")["p_value"].item() < 0.001


@pytest.mark.parametrize(
    "flags", ["3", "auto --cluster-method kmeans --cluster-on x --no-standardize"]
)
def test_clusters_of_covariates_are_merged_and_written(dcsae_command, flags):
    code, out, _ = dcsae_command(f"{FIT} --combine --clusters {flags}")
    assert code == 0 and "Is there a gap" in out
    assert variances() == ["sigma2_u[1+2]", "sigma2_u[3]"]
    assert pd.read_csv("out/clusters.csv")["cluster"].value_counts().tolist() == [40, 40, 40]
    assert pd.read_csv("out/cluster_choice.csv").query("chosen")["clusters"].item() == 3
    assert pd.read_csv("out/merging.csv")["account"].iloc[-1] in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--combine", "--clusters"), ("--clusters gruop", "'group'"), ("--clusters -2", "between 1")],
)
def test_bad_flags_exit_2(dcsae_command, flags, message):
    code, _, errors = dcsae_command(f"{FIT} {flags}")
    assert code == 2 and message in errors
