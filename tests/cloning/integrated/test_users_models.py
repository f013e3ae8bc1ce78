"""Models as users write them: the right answer, whatever the start, the unit and the prior."""

import runpy

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import sparse, stats

import dcsae
from benchmarks import pymc_answers, pymc_users
from dcsae.graph import batch_rules
from dcsae.graph.density import ClonedDensity
from dcsae.graph.integral import Integral
from tests.shared import shared_path

NONE = np.nan
# From each file's docstring: the estimates, their errors, the log-likelihood, and a warning.
ANSWERS = {
    "threshold_classes": (
        [0.5691, 1.9772, 3.0087, 2.5451],
        [0.0364, 0.1198, 0.1277, 0.154],
        -753.754,
        "",
    ),
    "responders": (
        [0.4666, 0.9653, 0.4908, 2.5488, 0.9953],
        [0.0644, 0.0477, 0.029, 0.287, 0.0274],
        -974.831,
        "",
    ),
    "occupancy_in_metres": ([0.4987, 1.4368, -0.003629], [0.0272, 0.4141, 0.001202], -267.512, ""),
    "sorted_knots": ([0.977, 7.003, 0.2555], [0.0305, 0.0557, 0.0181], -5.426, ""),
    "tight_prior": (
        [1.2297, 0.4253, 1.1655, 0.9292],
        [0.2767, 0.0944, 0.2081, 0.0735],
        -156.371,
        "prior of 'b' is so narrow",
    ),
    "bounded_prior": ([NONE, 2.0, NONE], [NONE] * 3, -199.438, "prior of 'sd' stops sd at 2"),
    "coal_switchpoint": (
        [NONE, 3.0976, 0.9014],
        [NONE] * 3,
        -168.576,
        "runs from 1891 to 1892",
    ),
    "bambi_forgotten_factor": ([NONE] * 2, [NONE] * 2, NONE, "'period' is not in params"),
    "bambi_intercept": ([NONE, 0.6602, 2.031], [NONE, 0.0628, 0.797], -217.016, "centres the cov"),
    "hsgp": ([0.6896, 1.0089, 0.2919], [0.1027, 0.2683, 0.0224], -46.302, ""),
    "ricker_scan": (
        [0.61, 0.006103, 0.1988],
        [0.128, 0.001331, 0.0308],
        -178.292,
        "'x0' is not in",
    ),
    "hidden_markov": (
        [0.95, 0.7637, 2.4785, 5.7654],
        [0.0397, 0.1569, 0.225, 0.9384],
        -206.168,
        "labels",
    ),
    "dense_series": ([0.7979, 0.3221, 0.7144], [NONE] * 3, -99.323, ""),
}
SLOW = ("hidden_markov", "dense_series", "bambi_intercept", "responders")


def users_file(name):
    return runpy.run_path(str(shared_path(f"pymc-models/{name}.py")))


def assert_close(fit, estimates, errors, height):
    """A value that an answer does not give is NaN, and fails no comparison."""
    found = fit.summary().iloc[: len(estimates)]
    assert found["estimate"][np.isfinite(estimates)].notna().all()
    assert not (abs(found["estimate"] - estimates) > 0.05 * found["se"].fillna(0.0)).any()
    assert not (abs(found["se"].fillna(0.0) / errors - 1.0) > 0.035).any()
    assert np.isfinite(fit.log_likelihood) and not abs(fit.log_likelihood - height) > 0.05


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in ANSWERS]
)
def test_the_models_that_were_wrong_or_slow(name):
    case, (*answer, warning) = users_file(name), ANSWERS[name]
    fit = dcsae.clone(case["model"], case["params"], seed=1)
    assert fit.engine == "collapse" and (fit.result.is_sound or name == "coal_switchpoint")
    assert_close(fit, *answer)
    assert warning in " ".join(fit.warnings) if warning else not fit.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "share", "estimates", "errors"),
    [
        (12, 0.6, [0.0884, 0.5403, 1.0], [0.0305, 0.0736, NONE]),
        (13, 0.4, [0.0676, 0.5264, 1.0], [0.0293, 0.0668, NONE]),
        (3, 0.3, [0.0463, 0.5138, 0.0], [0.0801, 0.0644, NONE]),
    ],
)
def test_a_spatial_share_on_either_edge_stays_on_the_fast_engine(seed, share, estimates, errors):
    """The tables of bym2_on_the_edge.py, whose own pseudo-inverse fails with some rounding."""
    rng, cells = np.random.default_rng(seed), np.array(np.divmod(np.arange(49), 7)).T
    links = (np.abs(cells[:, None] - cells).sum(axis=2) == 1).astype(int)
    spatial = np.linalg.inv(np.diag(links.sum(axis=1)) - links + 1 / 49) - 1 / 49
    scale, expected = stats.gmean(np.diag(spatial)), rng.uniform(10, 40, 49)
    root = 0.5 * np.linalg.cholesky((1 - share) * np.eye(49) + share * spatial / scale)
    y = rng.poisson(expected * np.exp(0.1 + root @ rng.normal(size=49)))
    with pm.Model() as model:
        level, sd, rho = pm.Normal("level"), pm.HalfNormal("sd"), pm.Beta("rho", 0.5, 0.5)
        own = pm.math.sqrt(1 - rho) * pm.Normal("own", shape=49)
        shared = pm.math.sqrt(rho / scale) * pm.ICAR("shared", W=links)
        pm.Poisson("y", expected * pm.math.exp(level + sd * (own + shared)), observed=y)
    fit = dcsae.clone(model, ["level", "sd", "rho"], engine="collapse", seed=1)
    assert fit.status == "boundary" and "prior" not in " ".join(fit.warnings)
    assert_close(fit, estimates, errors, NONE)


def test_an_error_at_a_trial_point_is_no_crash():
    case = users_file("lookup_table")
    fit = dcsae.clone(case["model"], ["mu", "s", "sigma"], seed=1)
    assert_close(fit, np.polyfit(case["x"], case["y"], 1) * [10, 1], [NONE] * 2, NONE)


@pytest.mark.parametrize(
    ("prior", "seed", "rise"),
    [
        (lambda: pm.Normal("at", 20, 3), 1, 6),
        (lambda: pm.Flat("at", initval=20.0), 1, 6),
        *((lambda: pm.Uniform("at", 0, 59), seed, 0) for seed in (5, 6)),
    ],
)
def test_a_switchpoint_is_found_however_faint_or_far(prior, seed, rise):
    time = np.arange(60)
    y = np.random.default_rng(seed).poisson(3 + rise * (time > 50))
    with pm.Model() as model:
        rates = pm.Exponential("rates", 0.3, shape=2)
        pm.Poisson("y", pm.math.switch(time < prior(), rates[0], rates[1]), observed=y)
    fit = dcsae.clone(model, ["at", "rates"], engine="collapse", seed=1)
    splits = (np.split(y, [k]) for k in time[1:])
    best = max(sum(stats.poisson.logpmf(part, part.mean()).sum() for part in s) for s in splits)
    assert fit.status == "not_estimable" and fit.log_likelihood == pytest.approx(best, abs=0.05)


def test_data_with_named_dimensions_and_a_shared_sparse_matrix_are_read():
    import pymc.dims as named
    import pytensor.sparse

    y = np.random.default_rng(1).normal(2, 1, 10)
    with pm.Model(coords={"row": range(10)}) as with_dims:
        mean = named.HalfNormal("mean", 10) * named.Data("x", np.ones(10), dims="row")
        named.Normal("y", mean, 1.0, observed=named.as_xtensor(y, dims=("row",)))
    with pm.Model() as with_sparse:
        design = pytensor.shared(sparse.csr_matrix(np.ones((10, 1))))
        mean = pytensor.sparse.structured_dot(design, pm.Normal("mean", 0, 10, shape=(1, 1)))
        pm.Normal("y", mean[:, 0], observed=y)
    for model in (with_dims, with_sparse):
        assert_close(dcsae.clone(model, "mean", seed=1), [y.mean()], [10**-0.5], NONE)


def test_effects_that_are_normal_only_near_the_maximum_are_not_taken_as_normal():
    y = np.random.default_rng(1).normal(0, 2, 30)
    y -= y.mean()
    with pm.Model() as model:
        mean, u = pm.Normal("mean", 0, 10), pm.Normal("u", 0, pm.HalfNormal("sd", 3), shape=30)
        pm.Normal("y", mean + u + pm.math.maximum(mean - 0.5, 0) * pm.math.tanh(u), observed=y)
    assert "quadrature" in dcsae.clone(model, ["mean", "sd"], seed=1).engine_reason


def test_a_variance_at_zero_does_not_blame_its_prior():
    with pm.Model() as model:
        spread = pm.math.sqrt(pm.HalfNormal("variance") + np.linspace(2, 3, 20))
        pm.Normal("y", pm.Normal("mean"), spread, observed=np.linspace(-1, 1, 20))
    fit = dcsae.clone(model, ["mean", "variance"], seed=1)
    assert fit.status == "boundary" and "prior" not in " ".join(fit.warnings)


@pytest.mark.parametrize("family", ["gaussian", "categorical"])
def test_bambis_centring_is_undone_for_factors_and_for_several_outcomes(family):
    import bambi

    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(5, 1, 200), "c": rng.choice([*"abc"], 200)})
    y = table["x"] + rng.normal(0, 2, 200)
    table["y"] = y if family == "gaussian" else pd.cut(y, [-99, 4, 6, 99], labels=[*"pqr"])
    specs = (bambi.Model("y ~ x + c", table, family, center_predictors=c) for c in (True, False))
    centred, plain = (dcsae.clone(spec, seed=1).summary() for spec in specs)
    assert list(centred.index) == list(plain.index)
    assert (abs(centred["estimate"] - plain["estimate"]) < 0.015 * plain["se"]).all()


def test_the_model_is_left_as_it_was():
    case = users_file("ricker_scan")
    model = case["model"]
    before = pytensor.dprint(model.basic_RVs, file="str")
    ClonedDensity(model, case["params"]).links()
    assert pytensor.dprint(model.basic_RVs, file="str") == before
    assert model.dlogp().ndim == 1


def test_a_bambi_model_gives_its_coefficients_on_the_users_scale(tmp_path):
    spec = users_file("bambi_intercept")["spec"]
    built = spec.backend.model
    fit = dcsae.clone(spec, seed=1)
    assert spec.backend.model is built and built["Intercept"] in built.free_RVs
    found = fit.summary().loc[["Intercept", "age", "Sex[Male]"]]
    np.testing.assert_allclose(found["se"], [0.867, 0.0628, 0.797], rtol=0.012)
    assert (abs(found["estimate"] - [15.558, 0.6602, 2.031]) < 0.015 * found["se"]).all()
    assert (len(fit.summary()), fit.warnings) == (6, ())
    fit.save(tmp_path / "fit.nc")
    assert len(dcsae.load(tmp_path / "fit.nc", model=spec).predict("1|Subject", draws=200)) == 27


@pytest.mark.parametrize(("unit", "start"), [(1e-3, 0.5), (1.0, 9.5), (1e4, 5.0)])
def test_a_fit_depends_on_neither_the_start_nor_the_unit(unit, start):
    rng = np.random.default_rng(5)
    dose, x = rng.uniform(0, 10, 300), rng.normal(2, 1, 300)
    y = rng.poisson(
        2 + (rng.uniform(size=300) < stats.logistic.cdf(x - 2)) * 3 * np.logaddexp(dose - 3, 0)
    )
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 5), pm.Normal("b", 0, 5)
        onset, slope = pm.Uniform("onset", 0, 10, initval=start), pm.HalfNormal("slope", 5)
        z = pm.Bernoulli("z", logit_p=a + b * x * unit)
        pm.Poisson("y", 2 + z * slope * pm.math.log1pexp(dose - onset), observed=y)

    def direct(values):
        a, b, onset, slope = values
        chance, mean = (
            stats.logistic.cdf(a + b * x * unit),
            2 + slope * np.logaddexp(dose - onset, 0),
        )
        return np.log(
            chance * stats.poisson.pmf(y, mean) + (1 - chance) * stats.poisson.pmf(y, 2)
        ).sum()

    fit = dcsae.clone(model, ["a", "b", "onset", "slope"], seed=1)
    errors = pymc_answers.errors(direct, fit)
    assert fit.status == "converged" and errors["estimate_error"] < 0.015
    assert fit.log_likelihood > direct([-2.0, 1.0 / unit, 3.0, 3.0])


@pytest.mark.parametrize(
    ("effect", "warns"),
    [
        (lambda sd: sd * pm.Normal("u", shape=3), False),
        (lambda sd: sd * pm.ZeroSumNormal("u", shape=3)[[0, 1, 1]].cumsum(), False),
        (lambda sd: pm.Normal("u", 0, sd, shape=3), False),
        (lambda sd: sd + np.ones((3, 3)) @ pm.Normal("u", 0, 10, shape=3), True),
        (lambda sd: sd * pm.math.exp(pm.Normal("u", shape=3)), True),
        (lambda sd: sd * pm.HalfNormal("u", shape=3), True),
    ],
)
def test_a_vector_with_no_unknown_in_its_law_draws_a_warning(effect, warns):
    with pm.Model() as model:
        sd = pm.HalfNormal("sd")
        pm.Normal("y", effect(sd), sd, observed=[1.0, 2.0, 3.0])
    assert ("'u' is not in params" in " ".join(ClonedDensity(model, ["sd"]).notes)) == warns


def test_a_sum_of_many_parts_that_was_written_in_a_loop():
    y = np.random.default_rng(1).normal(1, 1, 40)
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 10)
        pm.Potential("data", 2 * sum(-0.25 * (mu - each) ** 2 for each in y))
    assert_close(fit := dcsae.clone(model, "mu", seed=1), [y.mean()], [40**-0.5], -20 * y.var())
    assert fit.status == "converged"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Data in .* contains missing")
@pytest.mark.parametrize("name", pymc_users.MODELS)
def test_further_models_as_users_write_them(name):
    found = pymc_users.trial(name)
    assert (found["status"], found["engine"]) == ("converged", "collapse")
    assert found["estimates"] < 0.015 and found["errors"] < 0.012 and found["log_likelihood"] < 0.05


def counts_model():
    y = np.random.default_rng(1).poisson(np.exp(np.random.default_rng(2).normal(0, 1.5, 150)) / 3)
    with pm.Model() as model:
        effect = pm.Normal("effect", pm.Normal("mean", 0, 5), pm.HalfNormal("sd", 2), shape=150)
        pm.Poisson("y", pm.math.exp(effect), observed=y)
    return model


def test_a_shortcut_that_is_wrong_away_from_the_start_is_given_up(monkeypatch):
    y = np.random.default_rng(1).poisson(5000, 30)
    with pm.Model() as model:
        pm.Poisson("y", pm.math.log1pexp(pm.Normal("a", 0, 1e4, initval=1.0)), observed=y)
    right = batch_rules._elementwise

    def wrong(op):
        function = right(op)
        if type(op).__name__ == "Softplus":
            return lambda x: function(x) * np.where(x > 100.0, 1.1, 1.0)
        return function

    monkeypatch.setattr(batch_rules, "_elementwise", wrong)
    assert dcsae.clone(model, "a", seed=1).summary()["estimate"].item() == pytest.approx(
        y.mean(), 1e-4
    )


def test_a_state_that_breaks_a_distribution_is_never_summed_in_silence():
    y, gain = np.random.default_rng(1).binomial(9, 0.6, 40), np.append(0.9, np.full(39, 0.2))
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=40)
        pm.Binomial("y", 9, pm.Uniform("p") + gain * z, observed=y)
    fit = dcsae.clone(model, "p", seed=1)
    assert fit.status == "not_converged" and "differs from PyMC's own" in " ".join(fit.warnings)


@pytest.mark.parametrize("is_broken", [False, True])
def test_check_sees_a_wrong_integral_that_its_refits_share(monkeypatch, is_broken):
    if is_broken:
        logs = Integral.logs
        monkeypatch.setattr(
            Integral, "logs", lambda self, points, *a: logs(self, points, *a) + 0.03 * points[:, 0]
        )
    found = dcsae.clone(counts_model(), ["mean", "sd"], seed=1).check(runs=1)
    assert found.runs["distance"].max() < 0.05
    assert (
        found.agrees != is_broken and ("not the maximum" in " ".join(found.warnings)) == is_broken
    )
