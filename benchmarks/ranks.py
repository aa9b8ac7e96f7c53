"""Simulation-based calibration: is the posterior computed correctly? For docs/calibration.md.

python benchmarks/ranks.py [--sets 500] [--again MODEL]

Each model draws its parameters from proper priors, and simulates a response with NumPy alone.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import bayesgam as bg

ROWS = 80
TAU, SIGMA = bg.PC(2.0), bg.PC(3.0)
UNIT = pm.Normal.dist(0, 1)
Generator = np.random.Generator


def draw_sd(prior: bg.PC, generator: Generator, size: int | None = None) -> Any:
    return generator.exponential(-prior.upper / np.log(prior.probability), size)


class Curve:
    """An intercept and one smooth, with unit normal priors wherever the penalty is zero."""

    def __init__(self, right: str, data: pd.DataFrame) -> None:
        predictor = bg.Predictor(right, data)
        term = predictor.terms[1]
        self.right = right
        self.design = predictor.basis().to_numpy()
        self.penalties = np.array(list(predictor.penalties(term).values()))
        self.priors = {term: TAU, "parametric": UNIT, "null_space": UNIT}

    def draw_tau(self, generator: Generator) -> Any:
        return draw_sd(TAU, generator, len(self.penalties))

    def draw_coefficients(self, tau: Any, generator: Generator) -> Any:
        precision = np.pad(np.tensordot(tau**-2, self.penalties, 1), (1, 0))
        precision += np.diag(np.diag(precision) == 0)
        root = np.linalg.cholesky(precision).T
        return np.linalg.solve(root, generator.standard_normal(len(precision)))


@dataclass
class Simulated:
    """A model, its response, and the truth of whatever it has beside the curve."""

    formula: str | list[str]
    family: str
    columns: dict[str, Any]
    priors: dict[str, Any] = field(default_factory=dict)
    truths: dict[str, float] = field(default_factory=dict)  # by scalar's or coefficient's name


@dataclass
class Truth:
    curve: Curve
    tau: Any
    beta: Any
    z: Any  # the other covariate

    @property
    def eta(self) -> Any:
        return self.curve.design @ self.beta


def gaussian(truth: Truth, generator: Generator) -> Simulated:
    sigma = draw_sd(SIGMA, generator)
    columns = {"y": generator.normal(truth.eta, sigma)}
    formula = f"y ~ {truth.curve.right}"
    return Simulated(formula, "gaussian", columns, {"sigma": SIGMA}, {"sigma": sigma})


def binomial(truth: Truth, generator: Generator) -> Simulated:
    columns = {"y": generator.binomial(1, special.expit(truth.eta))}
    return Simulated(f"y ~ {truth.curve.right}", "binomial", columns)


def zero_inflated(truth: Truth, generator: Generator) -> Simulated:
    """Negative binomial counts, whose chance of an extra zero changes with z."""
    theta = generator.lognormal(1, 0.5)
    level, slope = generator.normal(size=2)
    counts = generator.negative_binomial(theta, theta / (theta + 5 * np.exp(truth.eta)))
    is_kept = generator.random(ROWS) > special.expit(level + slope * truth.z)
    return Simulated(
        formula=[f"y ~ {truth.curve.right} + offset(log(effort))", "zi ~ z"],
        family="zero_inflated_negative_binomial",
        columns={"y": counts * is_kept, "effort": 5.0},
        priors={"theta": pm.LogNormal.dist(1, 0.5)},
        truths={"theta": theta, "z.1": slope},
    )


def censored(truth: Truth, generator: Generator) -> Simulated:
    """Each row has its own two limits, and half of those between them are known only to be so."""
    sigma = draw_sd(SIGMA, generator)
    latent = generator.normal(truth.eta, sigma)
    low, high = np.sort(generator.normal(0, 2, (2, ROWS)), axis=0)
    cases = [latent < low, latent > high, generator.random(ROWS) < 0.5]
    columns = {
        "y": np.select(cases, [low, high, low], latent),
        "side": np.select(cases, ["left", "right", "interval"], "none"),
        "upper": high,
    }
    formula = f"y | cens(side, upper) ~ {truth.curve.right}"
    return Simulated(formula, "gaussian", columns, {"sigma": SIGMA}, {"sigma": sigma})


def weibull(truth: Truth, generator: Generator) -> Simulated:
    """Times given survival to a delayed entry, with censoring."""
    shape = generator.lognormal(0.3, 0.3)
    scale, entry = np.exp(truth.eta), generator.uniform(0, 0.5, ROWS)
    time = scale * ((entry / scale) ** shape + generator.exponential(size=ROWS)) ** (1 / shape)
    end = entry + generator.exponential(3, ROWS)
    return Simulated(
        formula=f"Surv(entry, exit, event) ~ {truth.curve.right}",
        family="weibull",
        columns={"entry": entry, "exit": np.minimum(time, end), "event": time <= end},
        priors={"shape": pm.LogNormal.dist(0.3, 0.3)},
        truths={"shape": shape},
    )


def cox(truth: Truth, generator: Generator) -> Simulated:
    """Follow-up ends at the 60th event, so the partial likelihood is that of the ranks."""
    time = generator.exponential(np.exp(-truth.eta))
    end = np.sort(time)[59]
    columns = {"time": np.minimum(time, end), "event": time <= end}
    return Simulated(f"Surv(time, event) ~ {truth.curve.right}", "cox.ph", columns)


def categorical(truth: Truth, generator: Generator) -> Simulated:
    """Three categories, between any two of which the log odds have the curve's prior.

    The true curve is that of b against a. Given it, that of c is normal about half of it.
    """
    fresh = truth.curve.design @ truth.curve.draw_coefficients(truth.tau, generator)
    scores = np.column_stack([np.zeros(ROWS), truth.eta, truth.eta / 2 + np.sqrt(0.75) * fresh])
    chosen = np.argmax(scores + generator.gumbel(size=scores.shape), axis=1)
    columns = {"y": pd.Categorical.from_codes(chosen, list("abc"))}
    return Simulated(f"y ~ {truth.curve.right}", "categorical", columns)


MODELS: dict[str, tuple[str, Callable[[Truth, Generator], Simulated]]] = {
    "Gaussian": ("s(x, k=8)", gaussian),
    "binomial": ("s(x, k=8)", binomial),
    "tensor product": ("te(x, z, k=4)", gaussian),
    "zero-inflated": ("s(x, k=8)", zero_inflated),
    "censored": ("s(x, k=8)", censored),
    "Weibull": ("s(x, k=8)", weibull),
    "cox.ph": ("s(x, k=8)", cox),
    "categorical": ("s(x, k=8)", categorical),
}
COLUMNS = ["intercept", "f at one row", "τ", "size of f", "family's scalar", "slope of zi"]


def ranks_in_one(model: Simulated, truth: Truth, data: pd.DataFrame, seed: int) -> dict[str, int]:
    """The truth's ranks among 99 posterior draws."""
    priors = truth.curve.priors | model.priors
    has_intercept = model.family != "cox.ph"
    if not has_intercept:
        del priors["parametric"]
    gam = bg.GAM(model.formula, data.assign(**model.columns), model.family, priors=priors)
    posterior = gam.sample(990, 1, seed, progressbar=False)
    variables = posterior.idata["posterior"]
    draws = {name: variables[name].values[0, ::10] for name in variables.data_vars}
    first = 0 if has_intercept else 1
    design, beta = truth.curve.design[:, first:], truth.beta[first:]
    curves = draws["beta"][:, : len(beta)] @ design.T
    pairs = {
        "f at one row": (curves[:, 0], design[0] @ beta),
        "τ": (draws["tau"][:, 0], truth.tau[0]),
        "size of f": (curves.std(axis=1), np.std(design @ beta)),
    }
    if has_intercept:
        pairs["intercept"] = (draws["beta"][:, 0], beta[0])
    for name, value in model.truths.items():
        if name in draws:
            pairs["family's scalar"] = (draws[name], value)
        else:
            place = posterior.coefficients.index.get_loc(name)
            pairs["slope of zi"] = (draws["beta"][:, place], value)
    return {name: int((sample < value).sum()) for name, (sample, value) in pairs.items()}


def ranks_of(title: str, sets: int, stream: int) -> pd.DataFrame:
    """A row for each data set. Leaving out those that are refused keeps the ranks uniform."""
    right, respond = MODELS[title]
    generator = np.random.default_rng(stream)
    data = pd.DataFrame({"x": generator.random(ROWS), "z": generator.random(ROWS)})
    curve = Curve(right, data)
    found = []
    for seed in range(sets):
        tau = curve.draw_tau(generator)
        truth = Truth(curve, tau, curve.draw_coefficients(tau, generator), data["z"].to_numpy())
        try:
            found.append(ranks_in_one(respond(truth, generator), truth, data, seed))
        except bg.DataError:  # such as a category with no rows
            continue
    return pd.DataFrame(found)


def uniformity(ranks: Any) -> float:
    return float(stats.chisquare(np.bincount(ranks // 10, minlength=10)).pvalue)


def read_arguments(description: str | None, models: list[str]) -> tuple[list[str], int, int]:
    """The models, the number of data sets and the random stream, for the other rank studies."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", default=models, metavar="MODEL")
    parser.add_argument("--sets", type=int, default=200, help="data sets per model")
    parser.add_argument("--stream", type=int, default=0, help="another one gives fresh data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    return arguments.models, arguments.sets, arguments.stream


def repeat(title: str, sets: int) -> None:
    """One model on fresh data sets, to tell a chance p-value from a fault."""
    table = ranks_of(title, sets, len(MODELS))
    for name in table:
        print(f"{name}: {uniformity(table[name]):.2f}")


def main(sets: int) -> None:
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(
        len(MODELS), len(COLUMNS), figsize=(11, 11), sharex=True, sharey=True, layout="constrained"
    )
    print(f"| model | data sets | {' | '.join(COLUMNS)} |\n" + "| --- " * (len(COLUMNS) + 2) + "|")
    for stream, (axes, title) in enumerate(zip(grid, MODELS, strict=True)):
        table = ranks_of(title, sets, stream)
        cells = [f"{uniformity(table[name]):.2f}" if name in table else "" for name in COLUMNS]
        print(f"| {title} | {len(table)} | {' | '.join(cells)} |", flush=True)
        axes[0].set_ylabel(title)
        for ax, name in zip(axes, COLUMNS, strict=True):
            if name in table:
                ax.axhspan(*stats.binom.ppf([0.005, 0.995], len(table), 0.1), color="0.85")
                ax.hist(table[name], np.arange(0, 101, 10), histtype="step", color="#0072B2")
    for ax, name in zip(grid[0], COLUMNS, strict=True):
        ax.set_title(name, fontsize="medium")
    figure.supxlabel("rank of the true value among 99 draws", fontsize="medium")
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "ranks.png", dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sets", type=int, default=500, help="data sets per model")
    parser.add_argument("--again", choices=MODELS, help="repeat one model on fresh data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    if arguments.again:
        repeat(arguments.again, arguments.sets)
    else:
        main(arguments.sets)
