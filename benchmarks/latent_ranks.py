"""Simulation-based calibration of latent series and fields, for docs/calibration.md.

    python benchmarks/latent_ranks.py [--sets 200] [--stream 0] [MODEL ...]

Each model draws its parameters from proper priors, and its Poisson counts from a dense covariance.
"""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from ranks import draw_sd, read_arguments, uniformity

import bayesgam as bg
from bayesgam.sampling.whitening.cells import drift, parts

SD, RANGE = bg.PC(1.5), bg.PC(0.15)
FIELD = 's(east, north, bs="spde", k=120)'
# The term, its rows, and its times. The third is sampled as a field of thousands of nodes would be.
MODELS = {
    "series": ('s(t, bs="ar1")', 100, 100),
    "field": (FIELD, 150, 1),
    "field, fixed factor": (FIELD, 150, 1),
    "field by year": ('te(east, north, t, bs=c("spde", "ar1"), d=c(2, 1), k=c(50, NA))', 240, 4),
}


def field_correlation(term: str, data: pd.DataFrame, reach: float) -> Any:
    """Between the rows, under the term's own mesh. The tests hold that to Matérn's formula."""
    structure = bg.GAM(
        f"y ~ {term}", data.assign(y=data.index), "poisson"
    )._model.assembly.structure
    process = structure.penalized[0].term.processes[0]
    functions = process.functions(data[["east", "north"]].to_numpy()).toarray()
    return functions @ np.linalg.solve(process.precision(np.log([reach])).toarray(), functions.T)


def ranks_in_one(title: str, data: pd.DataFrame, seed: int, generator: Any) -> dict[str, int]:
    """The truth's ranks among 99 posterior draws."""
    term = MODELS[title][0]
    label = bg.Predictor(term, data).terms[1]
    truth = {"intercept": generator.normal(1.5, 0.5), "sd": draw_sd(SD, generator)}
    priors = {"parametric": pm.Normal.dist(1.5, 0.5), label: SD}
    correlation = np.ones((len(data), len(data)))
    if "ar1" in term:
        truth["rho"] = generator.uniform(-1, 1)  # the default prior
        correlation *= truth["rho"] ** np.abs(np.subtract.outer(*[data["t"].to_numpy()] * 2))
    if "spde" in term:
        truth["range"] = -RANGE.upper * np.log(RANGE.probability) / generator.exponential()
        priors[f"range {label}"] = RANGE
        correlation *= field_correlation(term, data, truth["range"])
    values, vectors = np.linalg.eigh(correlation)
    latent = truth["sd"] * vectors @ (np.sqrt(values.clip(0)) * generator.normal(size=len(data)))
    truth["f at one row"] = truth["intercept"] + latent[0]
    y = generator.poisson(np.exp(np.minimum(truth["intercept"] + latent, 20)))
    if not 0 < y.max() < 1e5:  # a rule on the data alone keeps the ranks uniform
        return {}

    model = bg.GAM(f"y ~ {term}", data.assign(y=y), "poisson", priors=priors)
    posterior = model.sample(495, 1, seed, tune=200, progressbar=False)
    variables = posterior.idata["posterior"]
    names = {"intercept": "beta", "sd": "tau", "rho": "term_rho", "range": "term_range"}
    draws = {key: variables[name].values[0, :, 0] for key, name in names.items() if key in truth}
    draws["f at one row"] = posterior.predict_draws(data[:1], "link").values.ravel()
    return {name: int((draws[name][::5] < value).sum()) for name, value in truth.items()}


def main(titles: list[str], sets: int, stream: int) -> None:
    for title in titles:
        generator = np.random.default_rng([stream, list(MODELS).index(title)])
        _, rows, times = MODELS[title]
        data = pd.DataFrame(generator.random((rows, 2)), columns=["east", "north"])
        data["t"] = np.arange(rows) % times
        limits = parts._CHEAP_WORK, parts._MOST_WORK, drift._TOLERATED
        if "fixed factor" in title:
            parts._CHEAP_WORK = parts._MOST_WORK = drift._TOLERATED = 0
        found = [ranks_in_one(title, data, seed, generator) for seed in range(sets)]
        parts._CHEAP_WORK, parts._MOST_WORK, drift._TOLERATED = limits
        table = pd.DataFrame(filter(None, found))
        figures = ", ".join(f"{name} {uniformity(table[name]):.2f}" for name in table)
        print(f"{title}, {len(table)} data sets: {figures}", flush=True)


if __name__ == "__main__":
    main(*read_arguments(__doc__, list(MODELS)))
