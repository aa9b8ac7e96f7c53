"""Time joint models, for docs/speed.md.

    python benchmarks/joint.py

Each job has a process of its own.
"""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd
from jobs import load_sampler, timed
from scipy import special
from speed import REPEATS, measure, median_run, print_header, print_row, seconds_of

import bayesgam as bg


def marker() -> tuple[Any, ...]:
    formulas = [
        "log(bili) ~ shared(u)",
        "Surv(years, outcome == 'death') ~ drug + age + shared(u)",
        "u ~ years + (1 + years | id)",
    ]
    return formulas, [bg.datasets.load("pbcseq"), bg.datasets.load("pbc")], ["gaussian", "cox"]


def sites() -> tuple[Any, ...]:
    generator = np.random.default_rng(0)
    g, x = generator.integers(2000, size=20_000), generator.random(20_000)
    effects = generator.multivariate_normal([1, 2], [[0.5, 0.2], [0.2, 0.2]], 2000)[g]
    k = generator.poisson(np.exp(effects[:, 0] + np.sin(6 * x)))
    rows = pd.DataFrame({"g": g, "x": x, "k": k, "mass": generator.gamma(5, np.exp(effects[:, 1]))})
    return ["k ~ s(x) + (1 | p | g)", "mass ~ (1 | p | g)"], rows, ["poisson", "gamma"]


def field() -> tuple[Any, ...]:
    generator = np.random.default_rng(0)
    east, north = generator.random((2, 10_000))
    u = np.sin(9 * east) * np.cos(7 * north) + np.sin(20 * east * north) / 2
    rows = pd.DataFrame({"east": east, "north": north, "k": generator.poisson(np.exp(1 + u))})
    rows["seen"] = generator.binomial(1, special.expit(1.5 * u - 1))
    formulas = ["k ~ shared(u)", "seen ~ shared(u)", "u ~ s(east, north, bs='spde', k=1500)"]
    return formulas, [rows[:2000], rows[2000:]], ["poisson", "binomial"]


def species() -> tuple[Any, ...]:
    generator = np.random.default_rng(0)
    site, sp = np.divmod(np.arange(3000), 30)
    effects = generator.normal(0, 0.6, (30, 2))[sp] * generator.normal(size=(100, 2))[site]
    k = generator.poisson(np.exp(1 + effects.sum(axis=1)))
    rows = pd.DataFrame({"site": site, "sp": [f"s{number}" for number in sp], "k": k})
    return "k ~ sp + rr(0 + sp | site, d=2)", rows, "poisson"


MODELS = {each.__name__: each for each in (marker, sites, field, species)}


def job(name: str, method: str) -> dict[str, Any]:
    arguments = MODELS[name]()
    if method == "fit":
        return timed(lambda: bg.GAM(*arguments).fit())
    load_sampler()

    def least_mixed() -> Any:
        posterior = bg.GAM(*arguments).sample(seed=1)
        if not isinstance(posterior, bg.JointPosterior):
            return posterior
        each = [posterior[response] for response in posterior]
        return min(each, key=lambda one: one._convergence.table["ess_tail"].min())

    return timed(least_mixed)


def main() -> None:
    print_header("model", "`fit()`, s", "`sample()`, s", "MB", "draws")
    for name in MODELS:
        fit, sample = (
            median_run([measure(name, method, script="joint.py") for _ in range(REPEATS)])
            for method in ("fit", "sample")
        )
        megabytes = f"{sample['megabytes']:,.0f}"
        print_row(name, seconds_of(fit), seconds_of(sample), megabytes, sample["line"])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(job(*sys.argv[1:])))
    else:
        main()
