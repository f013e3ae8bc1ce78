import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import dcsae
from dcsae import FayHerriot, InputError
from dcsae.clustering import forming, merging
from tests.models.clustered.tables import model_of, three_groups
from tests.shared import shared_csv, shared_json

REFERENCES = {
    "milk": "expenditure ~ C(major_area)",
    "grapes": "grape_hectares ~ farm_hectares + workdays",
    "nhanes_waist": "waist_cm ~ bmi",
}


@pytest.mark.parametrize("method", ["ML", pytest.param("REML", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", REFERENCES)
def test_grouped_references(name, method):
    reference = shared_json(f"reference/{name}_fh_grouped.json")
    table, group = shared_csv(f"data/{reference['data']}"), reference["model"]["group"]
    model = FayHerriot(REFERENCES[name], table, area="area", variance="variance", clusters=group)
    fit, answer = model.fit(method=method.lower(), seed=1), reference["answers"][method]
    summary, edge = fit.summary(), ["sigma2_u[3]"] if name == "milk" else []
    assert fit.status == ("boundary" if edge else "converged")
    assert summary.index[summary["status"] == "boundary"].tolist() == edge == answer["at_boundary"]
    errors = pd.Series(reference["own_checks"]["ML"]["observed_information_std_errors"]).dropna()
    errors = errors.drop(edge, errors="ignore")
    gaps = (summary["estimate"] - pd.Series(answer["estimates"])).drop(edge) / errors
    assert (gaps.abs() < 0.1).all()
    assert fit.log_likelihood == pytest.approx(answer["loglik"], abs=0.01)
    if method == "ML":
        np.testing.assert_allclose(summary["se"][errors.index], errors, rtol=0.1)
        own = reference["own_checks"]["ML"]
        np.testing.assert_allclose(fit.predict("plugin")["estimate"], own["prediction"], rtol=2e-3)
    predictions = fit.predict()
    assert (predictions["upper"] > predictions["lower"]).all()


def test_nhanes_from_persons_to_clustered_predictions():
    table = dcsae.area_means(
        "waist_cm ~ bmi", shared_csv("data/nhanes_waist_persons.csv"), area="area"
    )
    model = FayHerriot(
        "waist_cm ~ bmi", table, area="area", variance="variance", clusters="auto", combine=True
    )
    fit = model.fit(seed=1)
    predictions = fit.predict()
    assert model.homogeneity_test().p_value < 1e-3
    assert fit.status == "converged" and 1 < model.clusters["parameter"].nunique() < 7
    assert len(predictions) == 856 and (predictions["mspe"] < table["variance"]).mean() > 0.99


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_count_variances_and_their_test_match_quadrature(family):
    table = three_groups((0.15, 0.15, 1.2), family=family)
    model = model_of(table, family=family, clusters="group")
    z = np.linspace(-7, 7, 351)
    log_weights = stats.norm.logpdf(z) + np.log(z[1] - z[0])
    x, y, size = (table[[name]].to_numpy() for name in ("x", "y", "size"))

    def maximum(group):
        def loss(point):
            eta = point[0] + point[1] * x + point[2:][group][:, None] * z
            if family == "binomial":
                log_density = y * eta + size * np.log(expit(-eta))
            else:
                log_density = y * eta - size * np.exp(eta)
            return -logsumexp(log_density + log_weights, axis=1).sum()

        return minimize(loss, [-2, 0.3, *[0.6] * (group.max() + 1)], method="L-BFGS-B", tol=1e-13)

    separate, common = maximum(np.arange(120) // 40), maximum(np.zeros(120, int))
    estimates = model.fit("limit").summary()["estimate"]
    np.testing.assert_allclose(estimates, [*separate.x[:2], *separate.x[2:] ** 2], atol=3e-3)
    test = model.homogeneity_test()
    assert (test.statistic, test.df) == (
        pytest.approx(2 * (common.fun - separate.fun), abs=0.01),
        2,
    )


@pytest.mark.parametrize("family", ["normal", "binomial", "poisson"])
def test_equal_clusters_merge_and_the_account_says_why(family):
    table = three_groups((0.15, 0.15, 1.5), per_group=80, family=family)
    model = model_of(table, family=family, clusters="group", combine=True)
    by_hand = model_of(table.replace({"a": "a+b", "b": "a+b"}), family=family, clusters="group")
    pd.testing.assert_frame_equal(model.fit("limit").summary(), by_hand.fit("limit").summary())
    assert model.notes[0].startswith("The 3 clusters were merged into 2: a+b, c.")
    account = model.explain_merging()
    assert account.count("gap between") == 2 and account.count("so they part") == 1
    assert model.homogeneity_test() == model.with_clustering("complete").homogeneity_test()


def test_homogeneous_clusters_merge_into_the_plain_model():
    model = model_of(three_groups((1, 1, 1)), clusters="group", combine=True)
    assert model.homogeneity_test().p_value > 0.05
    assert model.moment_estimates().index.tolist() == ["sigma2_u"]
    lenient = model_of(three_groups((1, 1, 1)), clusters="group", combine=True, combine_alpha=0.999)
    assert len(lenient.moment_estimates()) == 3


def test_the_papers_test_and_its_merging():
    model = model_of(three_groups(), clusters=6, combine="paper")
    test = model.homogeneity_test("paper")
    assert test.df == 3 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 3))
    assert f"statistic = {test.statistic:.2f}" in model.explain_merging()
    with pytest.raises(InputError, match="leaves none for 3 clusters"):
        model_of(three_groups(), clusters=3).homogeneity_test("paper")


@pytest.mark.parametrize(
    ("family", "replicates"),
    [("normal", 999), pytest.param("poisson", 99, marks=pytest.mark.slow)],
)
def test_the_bootstrap_agrees_with_the_chi_square_law_in_large_clusters(family, replicates):
    model = model_of(three_groups((0.5, 0.6, 0.7), 60, family), family=family, clusters="group")
    plain, bootstrap = (
        model.homogeneity_test(),
        model.homogeneity_test("bootstrap", replicates=replicates, seed=1),
    )
    assert bootstrap.statistic == plain.statistic
    assert bootstrap.p_value == pytest.approx(plain.p_value, abs=1.5 / replicates**0.5)
    again = [model.homogeneity_test("bootstrap", replicates=9, seed=2) for _ in range(2)]
    assert again[0] == again[1]


def test_the_normal_likelihood_ratio_is_that_of_two_reml_fits():
    model = model_of(three_groups(), clusters="group")
    fits = [m.fit("limit", method="reml") for m in (model, model.with_clustering("simple"))]
    expected = 2 * (fits[0].log_likelihood - fits[1].log_likelihood)
    assert model.homogeneity_test("likelihood_ratio").statistic == pytest.approx(expected)


def test_moment_tables_follow_the_users_rows_and_flag_negative_estimates():
    table = three_groups((0, 0.5, 2)).sample(frac=1, random_state=0, ignore_index=True)
    table.loc[table.group == "a", "size"] *= 3
    model = model_of(table, clusters="group")
    residual = table.y - np.polyval(np.polyfit(table.x, table.y, 1), table.x)
    moments = model.moment_estimates()
    np.testing.assert_allclose(
        moments["raw"], (residual**2 - table["size"]).groupby(table.group).mean()
    )
    assert moments["status"].tolist() == ["negative", "ok", "ok"]
    with pytest.warns(UserWarning, match=r"sigma2_u\[a\]' is negative"):
        eblup = model.moment_eblup(level=0.9)
    sigma2 = moments["estimate"][model.clusters["parameter"]].to_numpy()
    np.testing.assert_allclose(eblup["g1"], sigma2 * table["size"] / (sigma2 + table["size"]))
    np.testing.assert_allclose(stats.norm.cdf(eblup.upper, eblup.estimate, eblup.mspe**0.5), 0.95)


def test_the_moment_eblup_is_transformed_back():
    table = three_groups()
    raw = table.assign(y=np.exp(table.y), size=table["size"] * np.exp(2 * table.y))
    logs = model_of(table, clusters=3, combine=True).moment_eblup()
    back = model_of(raw, clusters=3, combine=True, transform="log").moment_eblup()
    np.testing.assert_allclose(back["estimate"], np.exp(logs.estimate + logs.mspe / 2), rtol=1e-4)
    np.testing.assert_allclose(back["upper"], np.exp(logs["upper"]), rtol=1e-3)


@pytest.mark.parametrize("method", ["moment", "reml"])
def test_the_comparison_is_that_of_three_separate_models(method):
    table = three_groups()
    models = [model_of(table, **o) for o in ({}, {"clusters": 3}, {"clusters": 3, "combine": True})]
    simple, complete, combined = (
        (
            m.moment_eblup()
            if method == "moment"
            else m.fit("limit", method=method, seed=1).predict()
        ).mspe
        for m in models
    )
    comparison = models[1].compare_clusterings(method, clones="limit", seed=1)
    assert comparison.loc["mean", "simple/complete"] == pytest.approx((simple / complete).mean())
    assert comparison.loc["50%", "simple/combined"] == pytest.approx((simple / combined).median())
    assert comparison.loc["maximum", "combined/complete"] == pytest.approx(
        (combined / complete).max()
    )


def test_a_loaded_fit_never_clusters_or_merges_again(tmp_path, monkeypatch):
    table = three_groups().sample(frac=1, random_state=0)
    fit = model_of(table, clusters="auto", cluster_on=["x"], combine=True).fit("limit", seed=1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delattr(forming, "_from_covariates")
    monkeypatch.delattr(merging, "find_groups")
    loaded = dcsae.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    pd.testing.assert_frame_equal(loaded.model.clusters, fit.model.clusters)
    pd.testing.assert_frame_equal(loaded.model.cluster_choice, fit.model.cluster_choice)
    assert loaded.model.explain_merging() == fit.model.explain_merging()
    assert (loaded.model.notes, loaded.warnings) == (fit.model.notes, fit.warnings)


def test_saved_clusters_of_another_table_are_refused():
    saved = model_of(three_groups(), clusters=3)._arguments["clusters"]
    for table, clusters in [
        (three_groups(per_group=30), saved),
        (three_groups(), saved | {"index": saved["index"] + 1}),
    ]:
        with pytest.raises(InputError, match="do not belong"):
            model_of(table, clusters=clusters)


def test_methods_that_do_not_apply_say_so():
    counts = model_of(three_groups(family="poisson"), family="poisson", clusters=3)
    plain = model_of(three_groups())
    for call, message in [
        (counts.moment_estimates, "for Normal data"),
        (lambda: counts.homogeneity_test("score"), "for Normal data"),
        (plain.homogeneity_test, "only one cluster"),
        (plain.compare_clusterings, "has no clusters"),
        (lambda: plain.homogeneity_test("levene"), "must be one of"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_to_pymc_gives_each_area_its_clusters_variance():
    model = model_of(three_groups(), clusters="group", combine=True).to_pymc()
    assert model.coords[model.named_vars_to_dims["sigma2_u"][0]] == ("a+b", "c")
    values = {"beta": np.zeros(2), "sigma2_u": np.array([4.0, 9.0]), "area_effect": np.ones(120)}
    theta = model["theta"].eval({model[k]: v for k, v in values.items()}, mode="FAST_COMPILE")
    np.testing.assert_allclose(theta, np.repeat([2, 2, 3], 40))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_two_engines_agree(method):
    model = model_of(three_groups((0.4, 0.8, 2), per_group=15), clusters="group")
    collapsed, replicated = (
        model.fit([8], engine=engine, method=method, seed=1).summary()
        for engine in ("collapse", "replicate")
    )
    # A draw's spread is se / sqrt(8), so this is several Monte Carlo errors of their mean.
    assert ((replicated["estimate"] - collapsed["estimate"]).abs() < 0.1 * collapsed["se"]).all()
    np.testing.assert_allclose(replicated["se"], collapsed["se"], rtol=0.2)
