"""One small model of each kind. Each returns the model's params and any further options."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

Y = np.array([0.3, -1.2, 0.8, 2.1, 1.4, -0.4])
COUNTS = np.array([1, 0, 3, 5, 2, 1])
GROUP = np.array([0, 0, 1, 1, 2, 2])
RING = np.roll(np.eye(6, dtype=int), 1, axis=0) + np.roll(np.eye(6, dtype=int), -1, axis=0)


def vector_and_transformed_parameters():
    beta = pm.Normal("beta", shape=2)
    weights = pm.Dirichlet("weights", np.ones(3))
    sigma = pm.HalfNormal("sigma")
    u = pm.Normal("u", weights, sigma, shape=3)
    pm.Poisson("y", pm.math.exp(beta[0] + beta[1] * Y + u[GROUP]), observed=COUNTS)
    return {"beta", "weights", "sigma"}, {"params": ["beta", "weights", "sigma"]}


def transformed_latents():
    shape, top = pm.Exponential("shape", 1), pm.Gamma("top", 3, 1)
    frailty, share = pm.Gamma("frailty", shape, shape, shape=6), pm.Uniform("share", 0, top)
    pm.Poisson("y", frailty * share, observed=COUNTS)
    return {"shape", "top"}, {"params": ["shape", "top"]}


def autoregression_and_random_walk():
    rho, sigma = pm.Uniform("rho", -1, 1), pm.HalfNormal("sigma")
    x = pm.AR("x", rho=[rho], sigma=sigma, init_dist=pm.Normal.dist(), shape=(2, 3))
    walk = pm.GaussianRandomWalk("walk", sigma=sigma, init_dist=pm.Normal.dist(), shape=6)
    pm.Normal("y", x.ravel() + walk, 1, observed=Y)
    return {"rho", "sigma"}, {"params": ["rho", "sigma"]}


def data_dims_and_two_responses():
    pm.modelcontext(None).add_coords({"row": range(6), "group": ["a", "b", "c"]})
    x, group = pm.Data("x", Y[::-1], dims="row"), pm.Data("index", GROUP, dims="row")
    b, sigma = pm.Flat("b"), pm.HalfFlat("sigma")
    z = pm.Normal("z", dims="group")
    pm.Normal("y", b * x + sigma * z[group], 1, observed=pm.Data("response", Y), dims="row")
    pm.Binomial("k", 6, logit_p=z[group], observed=COUNTS, dims="row")
    return {"b", "sigma"}, {"params": ["b", "sigma"]}


def missing_covariate():
    centre, b = pm.Normal("centre"), pm.Normal("b")
    x = pm.Normal("x", centre, 1, observed=np.where(GROUP == 1, np.nan, Y))
    pm.Poisson("y", pm.math.exp(b * x), observed=COUNTS)
    return {"centre", "b"}, {"params": ["centre", "b"]}


def partly_observed_vectors():
    mu = pm.Normal("mu", shape=2)
    pairs = np.where(np.arange(6) == 3, np.nan, Y).reshape(3, 2)
    pm.MvNormal("y", mu, np.array([[1.0, 0.5], [0.5, 1.0]]), observed=pairs)
    return {"mu"}, {"params": ["mu"]}


def potentials():
    mu, sigma = pm.Normal("mu"), pm.HalfNormal("sigma")
    u = pm.Normal("u", mu, sigma, shape=6)
    pm.Potential("likelihood", pm.logp(pm.StudentT.dist(4, mu=u), Y))
    pm.Potential("censored", 2 * pm.logcdf(pm.Normal.dist(mu, sigma), -1.0))
    pm.Potential("penalty", -(mu**4))
    stated = {"censored": "likelihood", "penalty": "prior"}
    return {"mu", "sigma", "penalty"}, {"params": ["mu", "sigma"], "potentials": stated}


def no_latents_and_a_hyperprior():
    spread = pm.HalfNormal("spread")
    mu, tau = pm.Normal("mu", 0, spread), pm.Gamma("tau", 2, 1)
    pm.Normal("y", mu, pm.Deterministic("sigma", tau**-0.5), observed=Y)
    return {"spread", "mu", "tau"}, {"params": ["mu", "sigma"]}


def correlated_effects():
    root, _, _ = pm.LKJCholeskyCov("cov", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
    u = pm.MvNormal("u", pt.zeros(2), chol=root, shape=(3, 2))
    pm.Normal("y", u.ravel(), 1, observed=Y)
    return {"cov"}, {"params": ["cov_corr", "cov_stds"]}


def spatial():
    alpha, tau = pm.Uniform("alpha", 0, 1), pm.Gamma("tau", 2, 1)
    u = pm.CAR("u", np.zeros(6), W=RING, alpha=alpha, tau=tau)
    pm.Poisson("y", pm.math.exp(u + pm.ZeroSumNormal("v", shape=6)), observed=COUNTS)
    return {"alpha", "tau"}, {"params": ["alpha", "tau"]}


def sparse_matrix():
    from pytensor import sparse
    from scipy.sparse import csr_matrix

    sigma = pm.HalfNormal("sigma")
    u = pm.Normal("u", 0, sigma, shape=(6, 1))
    mean = sparse.structured_dot(sparse.as_sparse(csr_matrix(RING * 1.0)), u)
    pm.Normal("y", mean[:, 0], 1, observed=Y)
    return {"sigma"}, {"params": ["sigma"]}


KINDS = (
    vector_and_transformed_parameters,
    transformed_latents,
    autoregression_and_random_walk,
    data_dims_and_two_responses,
    missing_covariate,
    partly_observed_vectors,
    potentials,
    no_latents_and_a_hyperprior,
    correlated_effects,
    spatial,
    sparse_matrix,
)
