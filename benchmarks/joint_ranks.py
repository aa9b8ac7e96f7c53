"""Simulation-based calibration of joint models, for docs/calibration.md.

    python benchmarks/joint_ranks.py [--sets 300] [--stream 0] [MODEL ...]

The first two draw their parameters from proper priors. The others have default priors and a fixed
truth, so they give the coverage of 95% intervals. All simulate with NumPy alone.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from ranks import draw_sd, read_arguments, uniformity
from scipy import special

import bayesgam as bg

GROUPS = 15
GROUP = np.repeat(np.arange(GROUPS), 6)
SD = bg.PC(1.5)
Generator = np.random.Generator


def ranks_of(posterior: Any, truth: dict[tuple[str, int], float]) -> dict[str, int]:
    """The truth's ranks among 99 draws. Each key has a variable, and a place in it."""
    variables = posterior.idata["posterior"]
    draws = {key: variables[key[0]].values.reshape(990, -1)[::10, key[1]] for key in truth}
    return {name: int((draws[name, k] < value).sum()) for (name, k), value in truth.items()}


def loading(generator: Generator, seed: int) -> dict[str, int]:
    a, b, weight = generator.normal([1, 0, 0.5], [0.5, 0.5, 1])
    u = generator.normal(0, tau := draw_sd(SD, generator), GROUPS)[GROUP]
    seen = generator.binomial(1, special.expit(b + weight * u))
    rows = pd.DataFrame({"g": GROUP, "k": generator.poisson(np.exp(a + u)), "seen": seen})
    priors = {
        "[k] (Intercept)": pm.Normal.dist(1, 0.5),
        "[seen] (Intercept)": pm.Normal.dist(0, 0.5),
        "[u] (1 | g)": SD,
        "loading [seen] shared(u)": pm.Normal.dist(0.5, 1),
    }
    formulas = ["k ~ shared(u)", "seen ~ shared(u)", "u ~ (1 | g)"]
    model = bg.GAM(formulas, rows, ["poisson", "binomial"], priors=priors)
    truth = {("seen_loading [seen] shared(u)", 0): weight, ("k_tau", 0): tau}
    truth |= {("k_beta", 0): a, ("seen_beta", 1): weight * u[0]}
    return ranks_of(model.sample(990, 1, seed, progressbar=False), truth)


def correlation(generator: Generator, seed: int) -> dict[str, int]:
    (a, b), rho = generator.normal([1, 0], 0.5), 2 * generator.beta(2, 2) - 1  # the LKJ(2) prior
    sds, sigma = [draw_sd(SD, generator) for _ in range(2)], generator.lognormal(-0.5, 0.3)
    effects = generator.multivariate_normal([0, 0], [[1, rho], [rho, 1]], GROUPS)[GROUP] * sds
    k, y = generator.poisson(np.exp(a + effects[:, 0])), generator.normal(b + effects[:, 1], sigma)
    rows = pd.DataFrame({"g": GROUP, "k": k, "y": np.where(GROUP < 3, np.nan, y)})
    priors = {
        "[k] (Intercept)": pm.Normal.dist(1, 0.5),
        "[y] (Intercept)": pm.Normal.dist(0, 0.5),
        "[k] (1 | g)": SD,
        "[y] (1 | g)": SD,
        "[y] sigma": pm.LogNormal.dist(-0.5, 0.3),
    }
    formulas = ["k ~ (1 | p | g)", "y ~ (1 | p | g)"]
    model = bg.GAM(formulas, rows, ["poisson", "gaussian"], priors=priors)
    truth = {("correlation", 0): rho, ("k_tau", 0): sds[0], ("y_tau", 0): sds[1]}
    truth |= {("y_sigma", 0): sigma, ("y_beta", 1): effects[0, 1]}  # of a group without any y
    return ranks_of(model.sample(990, 1, seed, progressbar=False), truth)


def covered(table: pd.DataFrame, truth: Any) -> float:
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def marker(generator: Generator, seed: int) -> dict[str, float]:
    """The hazard is 0.1·exp(0.8·u), with u = b + c·t. The last 20 patients are predicted."""
    count = 170
    b, c = generator.normal([0, 0.2], [1, 0.2], (count, 2)).T
    rate, growth = 0.1 * np.exp(0.8 * b), 0.8 * c
    with np.errstate(invalid="ignore"):
        ends = np.log1p(generator.exponential(size=count) * growth / rate) / growth
    ends = np.where(np.isnan(ends), np.inf, ends)
    patients = pd.DataFrame({"id": range(count), "t": ends.clip(max=8), "died": ends < 8})
    visits = pd.DataFrame({"id": np.arange(count).repeat(8), "t": np.tile(np.arange(8.0), count)})
    visits = visits[visits["t"] < ends[visits["id"]]]
    visits["y"] = generator.normal(b[visits["id"]] + c[visits["id"]] * visits["t"], 0.4)
    formulas = ["y ~ shared(u)", "Surv(t, died) ~ shared(u)", "u ~ t + (1 + t | id)"]
    model = bg.GAM(formulas, [visits[visits["id"] < 150], patients[:150]], ["gaussian", "cox"])
    posterior = model.sample(500, 2, seed, progressbar=False)
    new = np.flatnonzero((ends > 2) & (np.arange(count) >= 150))
    history = visits[visits["id"].isin(new) & (visits["t"] <= 2)]
    survival = np.exp(-rate * (np.exp(5 * growth) - np.exp(2 * growth)) / growth)[new]
    found = {"survival": covered(posterior.survival({"id": new}, 5, history=history), survival)}
    for name, fit in {"loading": posterior, "loading at the mode": model.fit()}.items():
        found[name] = covered(fit.variance_components().filter(like="loading", axis=0), 0.8)
    return found


def factors(generator: Generator, seed: int) -> dict[str, float]:
    """Counts of 12 species at 40 sites, with two factors."""
    loadings = generator.normal(0, 0.6, (12, 2))
    site, species = np.divmod(np.arange(480), 12)
    effects = np.sum(loadings[species] * generator.normal(size=(40, 2))[site], axis=1)
    names = np.array(list("abcdefghijkl"))[species]
    rows = pd.DataFrame({"site": site, "sp": names, "k": generator.poisson(np.exp(1 + effects))})
    model = bg.GAM("k ~ sp + rr(0 + sp | site, d=2)", rows, "poisson")
    sds = np.linalg.norm(loadings, axis=1)
    correlations = (loadings @ loadings.T / sds / sds[:, None])[np.tril_indices(12, -1)]
    found = {}
    for name, fit in {"": model.sample(500, 2, seed), " at the mode": model.fit()}.items():
        table = fit.variance_components()
        found[f"sds{name}"] = covered(table[:12], sds)
        found[f"correlations{name}"] = covered(table[12:], correlations)
    return found


MODELS: dict[str, tuple[Callable[[Generator, int], Any], Callable[[Any], float]]] = {
    "loading": (loading, uniformity),
    "correlation": (correlation, uniformity),
    "marker": (marker, np.mean),
    "factors": (factors, np.mean),
}


def main(titles: list[str], sets: int, stream: int) -> None:
    warnings.simplefilter("ignore", bg.ConvergenceWarning)  # of chains that are short on purpose
    for title in titles:
        generator, (one, measure) = np.random.default_rng([stream, len(title)]), MODELS[title]
        table = pd.DataFrame([one(generator, k) for k in range(sets)])
        figures = ", ".join(f"{name} {measure(table[name]):.2f}" for name in table)
        print(f"{title}, {sets} data sets: {figures}", flush=True)


if __name__ == "__main__":
    main(*read_arguments(__doc__, list(MODELS)))
