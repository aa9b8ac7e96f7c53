"""Simulation-based calibration of the routes that large models take, for docs/calibration.md.

    python benchmarks/route_ranks.py [--sets 200] [--stream 0] [MODEL ...]

The sizes from which a route is taken are lowered, so that small models take it. Each model draws
its parameters from proper priors, and simulates a response with NumPy alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pedigrees
import pymc as pm
from ranks import draw_sd, read_arguments, uniformity
from scipy.sparse.linalg import spsolve_triangular

import bayesgam as bg
from bayesgam.assembly import plan
from bayesgam.linalg import rounding
from bayesgam.predictors import cell_choice
from bayesgam.sampling import settings
from bayesgam.sampling.correction import split
from bayesgam.sampling.whitening.cells import parts
from bayesgam.terms import relatives

SD = bg.PC(1.5)
Generator = np.random.Generator


@dataclass
class Simulated:
    """A model and its truth. The first row is the hardest, and `eta` is its linear predictor."""

    formula: str
    family: str
    data: pd.DataFrame
    eta: float
    truths: dict[str, float]  # by the name of a variable in `idata`, whose first element it is
    priors: dict[str, Any]
    context: dict[str, Any] = field(default_factory=dict)


def tariff(generator: Generator, family: str) -> Simulated:
    """3,000 rows, with a skewed covariate and levels of 3 to 1,500 rows."""
    level = np.repeat(np.arange(8), [3, 7, 20, 70, 200, 400, 800, 1500])
    x = np.sort(np.random.default_rng(0).lognormal(-1.5, 1, len(level)))[::-1]
    (intercept, slope), sd = generator.normal(0, 0.5, 2), draw_sd(SD, generator)
    eta = intercept + slope * x + generator.normal(0, sd, 8)[level]
    truths = {"beta": intercept, "tau": sd}
    priors = {"parametric": pm.Normal.dist(0, 0.5), "(1 | level)": SD}
    means = np.exp(eta)
    if family == "negative_binomial":
        truths["theta"] = theta = generator.lognormal(0.7, 0.4)
        priors["theta"], means = pm.LogNormal.dist(0.7, 0.4), generator.gamma(theta, means / theta)
    data = pd.DataFrame({"y": generator.poisson(means), "x": x, "level": level})
    return Simulated("y ~ x + (1 | level)", family, data, eta[0], truths, priors)


def grouped(generator: Generator, family: str, terms: str, sd: float, effects: Any) -> Simulated:
    """The response about an intercept and some effects, of which the first term has this sd."""
    intercept = generator.normal(0, 0.5)
    eta, truths = intercept + effects, {"beta": intercept, "tau": sd}
    priors: dict[str, Any] = {"parametric": pm.Normal.dist(0, 0.5)}
    if family == "gaussian":
        truths["sigma"] = generator.lognormal(0, 0.3)
        priors["sigma"], y = pm.LogNormal.dist(0, 0.3), generator.normal(eta, truths["sigma"])
    else:
        y = generator.poisson(np.exp(eta)) if family == "poisson" else generator.logistic(eta) > 0
    return Simulated(f"y ~ {terms}", family, pd.DataFrame({"y": y}), eta[0], truths, priors)


def crossed(generator: Generator, family: str) -> Simulated:
    """2,400 rows, of 120 by 60 groups."""
    a, b = np.arange(2400) % 120, np.random.default_rng(0).permutation(2400) % 60
    sds = draw_sd(SD, generator, 2)
    effects = generator.normal(0, sds[0], 120)[a] + generator.normal(0, sds[1], 60)[b]
    model = grouped(generator, family, "(1 | a) + (1 | b)", sds[0], effects)
    model.data["a"], model.data["b"] = a, b
    model.priors |= {"(1 | a)": SD, "(1 | b)": SD}
    return model


def series(generator: Generator, family: str) -> Simulated:
    """150 times."""
    sd, rho, t = draw_sd(SD, generator), generator.uniform(-1, 1), np.arange(150)
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(t, t)))
    model = grouped(generator, family, "s(t, bs='ar1')", sd, sd * root @ generator.normal(size=150))
    model.data["t"], model.priors["s(t)"], model.truths["term_rho"] = t, SD, rho
    return model


def pedigree(generator: Generator, family: str) -> Simulated:
    """300 animals, with two records each."""
    root, sd = pedigrees.pedigree(np.random.default_rng(0), 300, 5), draw_sd(SD, generator)
    merit = sd * spsolve_triangular(root, generator.normal(size=300))
    term = "s(animal, bs='re', xt=list(S=list(S)))"
    model = grouped(generator, family, term, sd, np.tile(merit, 2))
    model.data["animal"], model.priors["s(animal)"] = np.arange(600) % 300, SD
    model.context["S"] = root.T @ root
    return model


MODELS: dict[str, tuple[Callable[[Generator, str], Simulated], str]] = {
    "split rows": (tariff, "poisson"),
    "split rows, with a scalar": (tariff, "negative_binomial"),
    "crossed": (crossed, "gaussian"),
    "crossed, binary": (crossed, "binomial"),
    "series": (series, "poisson"),
    "pedigree": (pedigree, "gaussian"),
}


def take_the_routes_of_large_models() -> None:
    settings._WIDE = relatives.MANY_GROUPS = cell_choice.MANY_EFFECTS = 100
    cell_choice.SIZEABLE = cell_choice.MANY_CROSSED = split._CHEAP_ROWS = 30
    rounding.LARGE = 100
    plan.FEWEST_ROWS_TO_COUNT_EVENTS = np.inf
    plan.MOST_QUICK_WORK = parts._MOST_WORK = parts._CHEAP_WORK = 0


def ranks_in_one(model: Simulated, seed: int) -> dict[str, int]:
    """The truth's ranks among 99 posterior draws, and whether those were weighted."""
    options = {"priors": model.priors, "context": model.context}
    gam = bg.GAM(model.formula, model.data, model.family, **options)
    posterior = gam.sample(990, 1, seed, cores=1, progressbar=False)
    variables = posterior.idata["posterior"]
    pairs = {k: (variables[k].values.reshape(990, -1)[:, 0], v) for k, v in model.truths.items()}
    pairs["first row"] = posterior.predict_draws(model.data[:1], "link").values.ravel(), model.eta
    ranks = {name: int((draws[::10] < truth).sum()) for name, (draws, truth) in pairs.items()}
    return ranks | {"weighted": bool(posterior._convergence.draws.correction)}


def main(titles: list[str], sets: int, stream: int) -> None:
    take_the_routes_of_large_models()
    for title in titles:
        simulate, family = MODELS[title]
        generator = np.random.default_rng([stream, list(MODELS).index(title)])
        table = pd.DataFrame([ranks_in_one(simulate(generator, family), k) for k in range(sets)])
        weighted = table.pop("weighted").sum()
        figures = ", ".join(f"{name} {uniformity(table[name]):.2f}" for name in table)
        print(f"{title}, {sets} data sets, {weighted} weighted: {figures}", flush=True)


if __name__ == "__main__":
    main(*read_arguments(__doc__, list(MODELS)))
