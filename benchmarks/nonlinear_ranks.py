"""Simulation-based calibration of non-linear models, for docs/calibration.md.

    python benchmarks/nonlinear_ranks.py [--sets 200] [--stream 0] [MODEL ...]

Each model draws its parameters from proper priors, and simulates a response with NumPy alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from ranks import draw_sd, read_arguments, uniformity
from scipy import signal, special

import bayesgam as bg

GROUPS, TIMES = 8, 10
GROUP = np.repeat(np.arange(GROUPS), TIMES)
TIME = np.tile(np.linspace(0.3, 10, TIMES), GROUPS)
SD, SIGMA = bg.PC(0.7), (-1.5, 0.3)  # the mean and sd of log σ
Generator = np.random.Generator
Truth = dict[str, float]


@dataclass
class Model:
    """`normals` has the prior of each intercept. `respond` takes the truth and groups' effects."""

    formulas: list[str]
    family: str
    normals: dict[str, tuple[float, float]]
    grouped: str  # the parameter that has groups
    respond: Callable[[Generator, Truth, Any], Any]


def doses(generator: Generator, truth: Truth, effects: Any) -> Any:
    ka, ke = np.exp(truth["log(ka)"]), np.exp(truth["log(ke)"])
    size = 4 * ka * ke / (ka - ke) / np.exp(truth["log(cl)"] + effects)
    return generator.normal(size * (np.exp(-ke * TIME) - np.exp(-ka * TIME)), truth["sigma"])


def counts(generator: Generator, truth: Truth, effects: Any) -> Any:
    z = (TIME - truth["mid"] - effects) / np.exp(truth["log(width)"])
    return generator.poisson(np.exp(truth["top"] * special.expit(z)))


def series(generator: Generator, truth: Truth, effects: Any) -> Any:
    steps = generator.normal(0, truth["sigma"], (GROUPS, TIMES))
    steps[:, 1:] *= np.sqrt(1 - 0.6**2)
    errors = signal.lfilter([1], [1, -0.6], steps).ravel()
    return (truth["top"] + effects) * TIME / (np.exp(truth["log(half)"]) + TIME) + errors


MODELS = {
    "oral doses": Model(
        ["y ~ oral_dose(t, 4, ka, ke, cl)", "log(ka) + log(ke) ~ 1", "log(cl) ~ (1 | g)"],
        "gaussian",
        {"log(ka)": (0.5, 0.3), "log(ke)": (-2, 0.3), "log(cl)": (-2, 0.3)},
        "log(cl)",
        doses,
    ),
    "logistic counts": Model(
        ["y ~ logistic(t, top, mid, width)", "top + log(width) ~ 1", "mid ~ (1 | g)"],
        "poisson",
        {"top": (3, 0.4), "mid": (5, 1), "log(width)": (0, 0.3)},
        "mid",
        counts,
    ),
    "serial errors": Model(
        ["y ~ top * t / (half + t) + ar1(1 | g, rho=0.6)", "log(half) ~ 1", "top ~ (1 | g)"],
        "gaussian",
        {"top": (4, 1), "log(half)": (0.5, 0.5)},
        "top",
        series,
    ),
}


def ranks_in_one(model: Model, generator: Generator, seed: int) -> dict[str, int]:
    """The truth's ranks among 99 posterior draws."""
    truth = {name: generator.normal(*prior) for name, prior in model.normals.items()}
    priors = {name: pm.Normal.dist(*prior) for name, prior in model.normals.items()}
    truth["tau"], priors[f"[{model.grouped}] (1 | g)"] = draw_sd(SD, generator), SD
    if model.family == "gaussian":
        truth["sigma"], priors["sigma"] = generator.lognormal(*SIGMA), pm.LogNormal.dist(*SIGMA)
    effects = generator.normal(0, truth["tau"], GROUPS)[GROUP]
    rows = pd.DataFrame({"t": TIME, "g": GROUP, "y": model.respond(generator, truth, effects)})
    gam = bg.GAM(model.formulas, rows, model.family, nonlinear=True, priors=priors)
    variables = gam.sample(990, 1, seed, progressbar=False).idata["posterior"]

    def draws(name: str) -> Any:
        if name in model.normals:
            return variables["beta"].sel(coefficient=f"[{name}] (Intercept)")
        return variables[name]

    return {name: int((draws(name).values.ravel()[::10] < x).sum()) for name, x in truth.items()}


def main(titles: list[str], sets: int, stream: int) -> None:
    for title in titles:
        generator = np.random.default_rng([stream, list(MODELS).index(title)])
        table = pd.DataFrame([ranks_in_one(MODELS[title], generator, k) for k in range(sets)])
        figures = ", ".join(f"{name} {uniformity(table[name]):.2f}" for name in table)
        print(f"{title}, {sets} data sets: {figures}", flush=True)


if __name__ == "__main__":
    main(*read_arguments(__doc__, list(MODELS)))
