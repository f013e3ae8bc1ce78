import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsae import FayHerriot, InputError
from tests.models.clustered.tables import model_of, three_groups
from tests.shared import shared_csv


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        (
            "grapes",
            "grape_hectares ~ farm_hectares + workdays",
            {"clusters": 4, "standardize": False},
        ),
        ("nhanes_waist_areas", "waist_cm ~ bmi", {"clusters": 7}),
    ],
)
def test_wards_method_gives_the_clusters_of_r(name, formula, options):
    table = shared_csv(f"data/{name}.csv")
    model = FayHerriot(formula, table, area="area", variance="variance", **options)
    assert model.clusters["cluster"].astype(int).tolist() == table["cluster"].tolist()


@pytest.mark.parametrize("criterion", ["wss", "silhouette"])
@pytest.mark.parametrize("method", ["ward", "kmeans"])
def test_auto_finds_three_groups_and_keeps_its_evidence(method, criterion):
    table = three_groups()
    model = model_of(table, clusters="auto", cluster_method=method, cluster_criterion=criterion)
    assert model.clusters["cluster"].tolist() == list("1" * 40 + "2" * 40 + "3" * 40)
    choice = model.cluster_choice
    assert choice.index[choice["chosen"]].tolist() == [3] == [choice["silhouette"].idxmax()]
    within = (table.x - table.groupby("group").x.transform("mean")).var() / table.x.var()
    assert choice["within_ss"][[1, 3]].tolist() == pytest.approx([1, within])
    assert "3 clusters, of 40, 40, 40" in model.notes[0]


@given(
    seed=st.integers(0, 10**6),
    unit=st.sampled_from([1e-5, 1e4]),
    method=st.sampled_from(["ward", "kmeans"]),
    clusters=st.sampled_from([6, "auto"]),
)
def test_clusters_and_merges_ignore_order_names_and_units(seed, unit, method, clusters):
    table = three_groups(seed=seed).round({"x": 1, "z": 0})  # full of ties
    table.loc[::13, "y"] = np.nan
    changed = table.assign(
        area=-table.area,
        y=table.y * unit,
        size=table["size"] * unit**2,
        x=table.x * 1e6,
        z=table.z + 2000,
    ).sample(frac=1, random_state=seed)
    plain, moved = (
        model_of(t, "y ~ x + z", clusters=clusters, cluster_method=method, combine=True).clusters
        for t in (table, changed)
    )
    moved = moved.set_axis(changed.index).sort_index()
    pd.testing.assert_frame_equal(plain.drop(columns="area"), moved.drop(columns="area"))


def test_unsampled_areas_join_their_neighbours_and_move_nothing():
    table = three_groups()
    extra = pd.DataFrame({"area": [-1, 500, 501], "x": [1.1, -40, 900]})
    plain, extended = (model_of(t, clusters=3) for t in (table, pd.concat([table, extra])))
    assert extended.clusters["cluster"].tolist() == [*plain.clusters["cluster"], "2", "1", "3"]
    pd.testing.assert_frame_equal(plain.cluster_choice, extended.cluster_choice)
    fit = extended.fit("limit", seed=1)
    pd.testing.assert_frame_equal(fit.summary(), plain.fit("limit", seed=1).summary())
    assert fit.predict("plugin")["mspe"][120] == pytest.approx(
        fit.summary().estimate["sigma2_u[2]"]
    )


def test_standardising_is_what_keeps_a_large_covariate_from_deciding_alone():
    table = three_groups().assign(z=lambda t: 1000 * t.z)
    on_z = model_of(table, clusters=3, cluster_on="z").clusters["cluster"]
    for standardize in (True, False):
        model = model_of(table, "y ~ z + x", clusters=3, standardize=standardize)
        assert model.clusters["cluster"].equals(on_z) != standardize
        assert ("not standardised" in model.notes[0]) != standardize


@pytest.mark.parametrize(
    ("formula", "on"), [("y ~ z", ["GROUP"]), ("y ~ poly(x, 3)", None), ("y ~ x * C(half)", None)]
)
def test_what_is_clustered_on(formula, on):
    table = three_groups().assign(half=lambda t: t.area % 2)
    clusters = model_of(table, formula, clusters=3, cluster_on=on).clusters["cluster"]
    assert clusters.nunique() == 3 and (clusters.groupby(table.group).nunique() == 1).all()


def test_a_lone_area_is_absorbed_by_auto_and_warned_of_under_a_given_count():
    table = three_groups()
    table.loc[119, "x"] = 5
    assert model_of(table, clusters="auto").clusters["cluster"].value_counts().min() >= 3
    given_count = model_of(table, clusters=4)
    assert any("one or two areas" in w and "'4'" in w for w in given_count.fit("limit").warnings)
    assert given_count.moment_estimates()["status"].iloc[3] != "ok"
    with pytest.warns(UserWarning) as caught:
        given_count.moment_eblup()
    assert "one or two areas" in str(caught[0].message)
    assert given_count.with_clustering("combined").moment_estimates()["areas"].min() >= 3


def test_one_cluster_is_the_plain_model():
    table = three_groups()
    one, plain = model_of(table, clusters=1, combine=True), model_of(table)
    pd.testing.assert_frame_equal(one.fit("limit").summary(), plain.fit("limit").summary())
    assert plain.cluster_choice is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": "gruop"}, "Did you mean 'group'"),
        ({"clusters": "area"}, "'area' has 120 clusters"),
        ({"clusters": 0}, "between 1 and 59"),
        ({"clusters": 2.5}, "column name, a count"),
        ({"clusters": True}, "column name, a count"),
        ({"clusters": np.arange(120) % 2}, "column name, a count"),
        ({"clusters": {1: "a"}}, "column of the table"),
        ({"clusters": 4, "cluster_on": "group"}, "only 3 distinct"),
        ({"clusters": 2, "cluster_on": "y"}, "on the response"),
        ({"clusters": 2, "cluster_on": []}, "at least one column"),
        ({"clusters": 2, "cluster_on": "holes"}, r"'holes' is missing in row 7 \(area 7\)"),
        ({"clusters": "holes"}, r"'holes' is empty in row 7 \(area 7\)"),
        ({"clusters": "alone"}, r"no sampled area.* row 3 \(area 3\)"),
        ({"clusters": 2, "formula": "y ~ group"}, "no numeric covariate"),
        ({"clusters": 2, "cluster_method": "single"}, "cluster_method must be"),
        ({"clusters": 2, "cluster_criterion": "silhouette"}, 'needs clusters="auto"'),
        ({"clusters": "group", "cluster_method": "kmeans"}, "clusters of covariates"),
        ({"combine": True}, "needs clusters="),
        ({"clusters": 2, "combine": "no"}, "combine must be"),
        ({"clusters": 2, "combine": True, "combine_alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_refused(options, message):
    table = three_groups().assign(
        holes=lambda t: t.group.mask(t.area == 7), alone=lambda t: t.area == 3
    )
    table.loc[3, "y"] = np.nan
    with pytest.raises(InputError, match=message):
        model_of(table[::-1], **options)
