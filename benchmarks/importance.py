"""Do the intervals of `importance` hold the truth? Gives the figures of docs/explaining.md.

python benchmarks/importance.py {gaussian,binomial} [--sets 300] [--sample]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayesgam as bg

ROWS = {"gaussian": 500, "binomial": 1500}
FORMULA = (
    "y ~ s(x) + z + s(u) + s(v) + s(w, bs='ts') + s(t, bs='ts') + factor(f) + factor(k) + (1 | g)"
    " + (1 | h) + (1 | m)"
)


def one_set(family: str, seed: int, is_sampled: bool) -> pd.DataFrame:
    """The importance of each term beside its truth. Those of u, w, f and h are useless."""
    generator, rows = np.random.default_rng(seed), ROWS[family]
    data = pd.DataFrame(generator.random((6, rows)).T, columns=list("xzuvwt"))
    data[list("fghk")] = generator.integers(20, size=(4, rows)).T
    data["m"] = np.minimum(generator.geometric(0.06, rows), 60)
    parts = {
        "s(x)": np.sin(6 * data["x"]),
        "z": data["z"] / 2,
        "(1 | g)": generator.normal(0, 0.4, 20)[data["g"]],
        "(1 | m)": generator.normal(0, 0.15, 61)[data["m"]],
        "s(v)": 0.2 * np.sin(5 * data["v"]),
        "factor(k)": generator.normal(0, 0.2, 20)[data["k"]],
        "s(t)": 0.3 * np.cos(4 * data["t"]),
    }
    eta = sum(parts.values())
    if family == "gaussian":
        data["y"] = generator.normal(eta)
    else:
        data["y"] = generator.binomial(1, special.expit(eta))
    model = bg.GAM(FORMULA, data, family)
    fit = model.sample(500, 2, seed=1, tune=200, cores=1) if is_sampled else model.fit()
    table = fit.importance()
    table["truth"] = [np.std(parts.get(label, 0)) for label in table.index]
    return table.assign(coverage=table["truth"].between(table["lower"], table["upper"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=ROWS)
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--sample", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    seeds = range(1000, 1000 + arguments.sets)
    tables = [one_set(arguments.family, seed, arguments.sample) for seed in seeds]
    print(pd.concat(tables).groupby("term").mean().round(3).to_string())


if __name__ == "__main__":
    main()
