"""Bias, coverage and ranks with unknown covariates, for docs/calibration.md.

    python benchmarks/unknown_ranks.py [--sets 300] [--stream 0] [MODEL ...]

The models whose names begin with "ranks" draw their parameters from proper priors. The others have
default priors and a fixed truth. All simulate with NumPy alone.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from ranks import read_arguments, uniformity
from scipy import special

import bayesgam as bg

ROWS = 300
GRID = np.linspace(-1.8, 1.8, 25)
Generator = np.random.Generator


def has_gap(generator: Generator, response: Any) -> Any:
    """About 30% of the rows, mostly those with a high response."""
    scores = (response - response.mean()) / response.std()
    return generator.random(len(response)) < special.expit(2 * scores - 1.35)


def rows_of(generator: Generator, curve: Callable[[Any], Any], noise: float) -> pd.DataFrame:
    z = generator.normal(size=ROWS)
    x = generator.normal(z / 2)
    return pd.DataFrame({"z": z, "x": x, "y": generator.normal(curve(x) + z / 2, noise)})


def slopes(fit: Any, simple: Any) -> dict[str, float]:
    """The error of a slope whose truth is 1, and whether its interval holds that."""
    found = {}
    for title, each in (("", fit), ("simple ", simple)):
        name = next(name for name in each.coefficients.index if "x" in name)
        row = each.hypothesis(pd.DataFrame([{name: 1}]), 1).iloc[0]
        found |= {f"{title}bias": row["mean"], f"{title}coverage": row["lower"] < 0 < row["upper"]}
    return found


def fitted(model: bg.GAM, seed: int, is_sampled: bool) -> Any:
    return model.sample(500, 2, seed, cores=1, progressbar=False) if is_sampled else model.fit()


def gaps(generator: Generator, seed: int, is_sampled: bool = False) -> dict[str, float]:
    rows = rows_of(generator, lambda x: x, 1)
    true = rows["x"][is_missing := has_gap(generator, rows["y"])]
    rows.loc[is_missing, "x"] = np.nan
    fit = fitted(bg.GAM(["y ~ mi(x) + z", "x | mi() ~ z"], rows), seed, is_sampled)
    values = fit.imputed("x")
    found = slopes(fit["y"], bg.GAM("y ~ x + z", rows.dropna()).fit())
    return found | {"values": np.mean((values["lower"] < true) & (true < values["upper"]))}


def counts(generator: Generator, seed: int) -> dict[str, float]:
    z = generator.normal(size=ROWS)
    x = generator.gamma(4, np.exp(0.3 * z) / 4)
    k = generator.poisson(np.exp(x - 0.3 * z))
    rows = pd.DataFrame({"z": z, "k": k, "x": np.where(has_gap(generator, k**0.5), np.nan, x)})
    fit = bg.GAM(["k ~ mi(x) + z", "x | mi() ~ z"], rows, ["poisson", "gamma"]).fit()
    return slopes(fit["k"], bg.GAM("k ~ x + z", rows.dropna(), "poisson").fit())


def factor(generator: Generator, seed: int) -> dict[str, float]:
    z = generator.normal(size=ROWS)
    x = generator.binomial(1, special.expit(z))
    y = generator.normal(x + z / 2)
    rows = pd.DataFrame({"z": z, "y": y, "x": np.where(has_gap(generator, y), np.nan, x)})
    fit = bg.GAM(["y ~ mi(x) + z", "x | mi() ~ z"], rows, ["gaussian", "binomial"]).fit()
    return slopes(fit["y"], bg.GAM("y ~ x + z", rows.dropna()).fit())


def error(generator: Generator, seed: int, is_sampled: bool = False) -> dict[str, float]:
    rows = rows_of(generator, lambda x: x, 1)
    rows["x"] = generator.normal(rows["x"], 0.6)
    fit = fitted(bg.GAM(["y ~ mi(x) + z", "x | mi(0.6) ~ z"], rows), seed, is_sampled)
    return slopes(fit["y"], bg.GAM("y ~ x + z", rows).fit())


def repeats(generator: Generator, seed: int) -> dict[str, float]:
    rows = rows_of(generator, lambda x: x, 1)
    rows["a"], rows["b"] = generator.normal(rows.pop("x"), 0.8, (2, ROWS))
    fit = bg.GAM(["y ~ mi(x) + z", "x | mi(repeats=cbind(a, b)) ~ z"], rows).fit()
    return slopes(fit["y"], bg.GAM("y ~ x + z", rows.assign(x=(rows["a"] + rows["b"]) / 2)).fit())


def limit(generator: Generator, seed: int) -> dict[str, float]:
    rows = rows_of(generator, lambda x: x, 1)
    rows = rows.assign(side=np.where(rows["x"] < -0.5, "left", "none"), x=rows["x"].clip(-0.5))
    fit = bg.GAM(["y ~ mi(x) + z", "x | mi() + cens(side) ~ z"], rows).fit()
    return slopes(fit["y"], bg.GAM("y ~ x + z", rows).fit())


def wiggly(
    generator: Generator, seed: int, pace: float, sd: float, is_sampled: bool = False
) -> dict[str, float]:
    """The curve sin(pace·x), with gaps or else with errors of this `sd`."""
    rows = rows_of(generator, lambda x: np.sin(pace * x), 0.25)
    rows["x"] = (
        generator.normal(rows["x"], sd) if sd else rows["x"].mask(has_gap(generator, rows["y"]))
    )
    model = bg.GAM(["y ~ s(mi(x), k=20) + z", f"x | mi({sd}) ~ z"], rows)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", bg.BayesGAMWarning)
        warnings.simplefilter("ignore", bg.ConvergenceWarning)
        fit = fitted(model, seed, is_sampled)
    band, truth = fit["y"].predict({"x": GRID, "z": 0 * GRID}), np.sin(pace * GRID)
    covered = np.mean((band["lower"] < truth) & (truth < band["upper"]))
    return {
        "coverage": covered,
        "warned": bool(said),
        "coverage unwarned": np.nan if said else covered,
    }


def ranks(generator: Generator, seed: int, has_error: bool) -> dict[str, int]:
    """Of 60 rows: a line with errors, or else sin(2x), whose missing values have several modes."""
    import pymc as pm

    (a, b, c), (sigma, tau) = generator.normal(size=3), generator.lognormal(-0.4, 0.3, 2)
    x = generator.normal(c, tau, 60)
    y = generator.normal(a + b * (x if has_error else np.sin(2 * x)), sigma)
    # The first row always has a gap, since its value's rank is wanted.
    is_missing = has_gap(generator, y) | (np.arange(60) == 0)
    seen = generator.normal(x, 0.4) if has_error else np.where(is_missing, np.nan, x)
    term = "mi(x)" if has_error else "sin(2 * mi(x))"
    priors = {
        key: pm.Normal.dist(0, 1) for key in ("[y] (Intercept)", f"[y] {term}", "[x] (Intercept)")
    }
    priors |= {f"[{name}] sigma": pm.LogNormal.dist(-0.4, 0.3) for name in "yx"}
    formulas = [f"y ~ {term}", f"x | mi({0.4 * has_error}) ~ 1"]
    model = bg.GAM(formulas, {"y": y, "x": seen}, priors=priors)
    posterior = model.sample(990, 1, seed, progressbar=False)
    variables = posterior.idata["posterior"]
    draws = {
        "slope": (variables["y_beta"].values[0, :, 1], b),
        "sigma": (variables["y_sigma"].values[0], sigma),
        "mean of x": (variables["x_beta"].values[0, :, 0], c),
        "sd of x": (variables["x_sigma"].values[0], tau),
        "value": (posterior.imputed_draws("x").values[0, :, 0], x[0]),
    }
    return {name: int(np.sum(values[::10] < truth)) for name, (values, truth) in draws.items()}


MODELS: dict[str, Callable[[Generator, int], Any]] = {
    **{each.__name__: each for each in (gaps, counts, factor, error, repeats, limit)},
    "gaps-sampled": partial(gaps, is_sampled=True),
    "error-sampled": partial(error, is_sampled=True),
    "wiggly-gaps": partial(wiggly, pace=4, sd=0),
    "wiggly-gaps-sampled": partial(wiggly, pace=4, sd=0, is_sampled=True),
    "wiggly-error": partial(wiggly, pace=3, sd=0.4),
    "wiggly-hidden": partial(wiggly, pace=4, sd=0.6),
    "ranks-gaps": partial(ranks, has_error=False),
    "ranks-error": partial(ranks, has_error=True),
}


def main(titles: list[str], sets: int, stream: int) -> None:
    warnings.simplefilter("ignore", bg.BayesGAMWarning)  # as of chains that are short on purpose
    for title in titles:
        generator = np.random.default_rng([stream, len(title)])
        table = pd.DataFrame([MODELS[title](generator, k) for k in range(sets)])
        measure = uniformity if title.startswith("ranks") else pd.Series.mean
        figures = ", ".join(f"{name} {measure(table[name]):.3f}" for name in table)
        print(f"{title}, {sets} data sets: {figures}", flush=True)


if __name__ == "__main__":
    main(*read_arguments(__doc__, list(MODELS)))
