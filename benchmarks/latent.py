"""Time crossed groups, series and fields beside their peers, for docs/speed.md.

    python benchmarks/latent.py [CASE ...]    crossed, binary, series, field, years or growth

Each job has a process of its own. The peers need R with lme4, glmmTMB, mgcv and jsonlite.
"""

import json
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal
from speed import REPEATS, measure, median_run

import bayesgam as bg

Generator = np.random.Generator


def matern(generator: Generator, points: Any, reach: float, count: int = 1) -> Any:
    """Points by fields of sd 1 and smoothness 1, as sums of random waves. No mesh plays a part."""
    waves = 1000
    frequencies = generator.normal(size=(waves, 2)) * np.sqrt(8) / reach
    frequencies /= np.sqrt(generator.chisquare(2, (waves, 1)))
    cosines = np.cos(points @ frequencies.T + generator.uniform(0, 2 * np.pi, waves))
    return np.sqrt(2 / waves) * cosines @ generator.normal(size=(waves, count))


def binary(generator: Generator) -> pd.DataFrame:
    rows = 100_000
    subject, item = generator.integers(2000, size=rows), generator.integers(500, size=rows)
    x, z = generator.random((2, rows))
    effects = generator.normal(0, 0.8, 2000)[subject] + generator.normal(0, 0.6, 500)[item]
    y = generator.logistic(size=rows) < np.sin(6 * x) + z**2 + effects
    return pd.DataFrame({"y": 1 * y, "x": x, "z": z, "subject": subject, "item": item})


def series(generator: Generator, times: int = 5000) -> pd.DataFrame:
    latent = signal.lfilter([0.6], [1, -0.8], generator.normal(size=times + 100))[100:]
    return pd.DataFrame({"y": generator.poisson(np.exp(1 + 0.7 * latent)), "t": range(times)})


def field(generator: Generator) -> pd.DataFrame:
    points = generator.random((10_000, 2))
    y = generator.poisson(np.exp(0.5 + 0.8 * matern(generator, points, 0.25)[:, 0]))
    return pd.DataFrame({"y": y, "east": points[:, 0], "north": points[:, 1]})


def years(generator: Generator) -> pd.DataFrame:
    """250 new places a year. The response has the power 1.5 and the dispersion 1.5."""
    year = np.repeat(np.arange(20), 250)
    points = generator.random((len(year), 2))
    fields = matern(generator, points, 0.35, 20)
    for k in range(1, 20):
        fields[:, k] = 0.7 * fields[:, k - 1] + np.sqrt(1 - 0.7**2) * fields[:, k]
    root_mean = np.exp(0.5 + 0.8 * fields[np.arange(len(year)), year]) ** 0.5
    y = generator.gamma(generator.poisson(root_mean / 0.75), 0.75 * root_mean)
    return pd.DataFrame({"y": y, "east": points[:, 0], "north": points[:, 1], "year": year})


def nested(generator: Generator, pupils: int) -> pd.DataFrame:
    pupil = np.repeat(np.arange(pupils), 4)
    x = generator.random(len(pupil))
    effects = generator.normal(size=pupils)[pupil] + generator.normal(size=pupils)[pupil // 10]
    y = np.sin(6 * x) + effects + generator.normal(size=len(pupil))
    return pd.DataFrame({"y": y, "x": x, "pupil": pupil, "school": pupil // 10})


@dataclass(frozen=True)
class Case:
    formula: str
    family: str
    simulate: Callable[..., pd.DataFrame] | None  # None for lme4's InstEval, which R writes out
    peer: str | None


CASES = {
    "crossed": Case("y ~ service + (1 | s) + (1 | d) + (1 | dept)", "gaussian", None, "lmer"),
    "binary": Case("y ~ s(x) + s(z) + (1 | subject) + (1 | item)", "binomial", binary, "glmer"),
    "series": Case('y ~ s(t, bs="ar1")', "poisson", series, "glmmTMB"),
    "field": Case('y ~ s(east, north, bs="spde", k=2700)', "poisson", field, "bam"),
    "years": Case(
        'y ~ te(east, north, year, bs=c("spde", "ar1"), d=c(2, 1), k=c(500, NA))',
        "tweedie",
        years,
        None,
    ),
}
GROWING = {
    "groups": Case('y ~ s(x, bs="cr") + (1 | pupil)', "gaussian", nested, None),
    "nested": Case('y ~ s(x, bs="cr") + (1 | school) + (1 | pupil)', "gaussian", nested, None),
    "times": CASES["series"],
}


def job(method: str, name: str, path: str) -> dict[str, Any]:
    """The seconds include building the model."""
    case, data = CASES[name], pd.read_csv(path)
    start = time.perf_counter()
    model = bg.GAM(case.formula, data, case.family)
    fit = model.fit() if method == "fit" else model.sample(seed=1)
    seconds = time.perf_counter() - start
    line = "" if method == "fit" else fit._convergence.line
    return {"seconds": seconds, "line": line, **fit.variance_components()["mean"].round(5)}


def growth(name: str, size: str) -> dict[str, Any]:
    case = GROWING[name]
    assert case.simulate is not None
    data = case.simulate(np.random.default_rng(0), int(size))
    start = time.perf_counter()
    fit = bg.GAM(case.formula, data, case.family).fit()
    fitted = time.perf_counter()
    fit.predict(data)
    return {"fit": fitted - start, "predict": time.perf_counter() - fitted}


def compare(name: str, path: Path) -> None:
    """The peer and `fit()` take turns, so that a drift in the machine's speed affects both."""
    case = CASES[name]
    if case.simulate:
        case.simulate(np.random.default_rng(0)).to_csv(path, index=False)
    scripts = {case.peer: "latent_peers.R"} if case.peer else {}
    runs: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for _ in range(REPEATS if case.peer else 1):
        for method, script in (scripts | {"fit": "latent.py"}).items():
            runs[method].append(measure(method, name, path, script=script))
    runs["sample"].append(measure("sample", name, path, script="latent.py", patience=1800))
    for method, repeats in runs.items():
        run = median_run(repeats)
        seconds, megabytes = run.pop("seconds", np.nan), run.pop("megabytes")
        line = run.pop("line", "")
        estimates = ", ".join(f"{k} {v:.4f}" for k, v in run.items() if k != "whole")
        cells = [name, method, f"{seconds:.2f}", f"{megabytes:.0f}", estimates, line]
        print(f"| {' | '.join(cells)} |", flush=True)


def main(names: list[str]) -> None:
    print("| case | job | seconds | MB | estimates | draws |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in filter(CASES.__contains__, names):
            compare(name, Path(folder) / f"{name}.csv")
    for name in GROWING if "growth" in names else ():
        runs = pd.DataFrame(
            {"size": size, **measure("growth", name, size, script="latent.py")}
            for size in (5000, 50_000) * REPEATS
        )
        for step, (small, large) in runs.groupby("size")[["fit", "predict"]].median().items():
            print(f"{name}, {step}: {small:.3f} s, {large:.3f} s, {large / small:.1f} times")


if __name__ == "__main__":
    warnings.simplefilter("default", bg.BayesGAMWarning)
    words = sys.argv[1:]
    if words[:1] in (["fit"], ["sample"]):
        print(json.dumps(job(*words)))
    elif words[:1] == ["growth"] and len(words) == 3 and words[1] in GROWING:
        print(json.dumps(growth(*words[1:])))
    else:
        main(words or [*CASES, "growth"])
