"""Time real tables, huge crossed groupings, a covariance and a pedigree, for docs/speed.md.

    python benchmarks/hierarchies.py tables DATA_FOLDER   sample() against gam
    python benchmarks/hierarchies.py crossed              fit() against GPBoost, and sample()
    python benchmarks/hierarchies.py covariance           fit() against glmmTMB
    python benchmarks/hierarchies.py pedigree

Each job has a process of its own. The peers need gpboost, and R with mgcv, glmmTMB and jsonlite.
"""

import json
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pedigrees
from jobs import load_sampler, timed
from speed import REPEATS, measure, median_run, megabytes_of, print_header, print_row, seconds_of

import bayesgam as bg

RATING = "factor(veh_age) + gender + area + factor(agecat)"
TARIFF = f"numclaims ~ s(veh_value) + (1 | veh_body) + {RATING} + offset(log(exposure))"
TABLES = [
    ("car", TARIFF, "poisson"),
    ("car", TARIFF, "negative_binomial"),
    ("car", f"clm ~ s(veh_value) + s(exposure) + veh_body + {RATING}", "binomial"),
    (
        "credit",
        "I(Status == 'bad') ~ s(Seniority) + s(Age) + s(Income) + s(Assets) + s(Amount) + s(Price)"
        " + (1 | Home) + Records + Job",
        "binomial",
    ),
    (
        "lending",
        "I(Class == 'bad') ~ s(int_rate) + s(annual_inc) + s(funded_amnt) + s(revol_util) + term"
        " + (1 | addr_state) + (1 | sub_grade)",
        "binomial",
    ),
    (
        "hotel",
        "avg_price_per_room ~ s(lead_time) + s(arrival_date_num, k=20) + s(historical_adr) + adults"
        " + meal + market_segment + (1 | country) + (1 | agent) + (1 | reserved_room_type)",
        "gamma(log)",
    ),
    (
        "housing",
        "median_house_value ~ s(longitude, latitude, k=60) + s(median_income) + s(population)"
        " + s(total_rooms) + s(housing_median_age) + ocean_proximity",
        "gamma(log)",
    ),
]
CROSSED = {"small": (200_000, 10_000, 5_000), "large": (10**6, 50_000, 20_000)}
ours = partial(measure, "job", script="hierarchies.py")


def crossed_rows(size: str, family: str) -> pd.DataFrame:
    generator, (rows, *levels) = np.random.default_rng(0), CROSSED[size]
    s, i = (generator.integers(count, size=rows) for count in levels)
    x = generator.normal(size=rows)
    eta = x / 2 + generator.normal(0, 0.8, levels[0])[s] + generator.normal(0, 0.6, levels[1])[i]
    y = generator.normal(eta) if family == "gaussian" else 1.0 * (generator.logistic(eta) > 0)
    return pd.DataFrame({"y": y, "x": x, "s": s, "i": i})


def solved(method: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    """The seconds include building the model."""
    if method == "sample":
        load_sampler()
    fits = []

    def solve() -> Any:
        model = bg.GAM(*arguments, **options)
        fits.append(model.fit() if method == "fit" else model.sample(seed=1))
        return fits[0]

    return timed(solve) | {"sds": fits[0].variance_components()["mean"].tolist()}


def gpboost(size: str, family: str) -> dict[str, Any]:
    from gpboost import GPModel

    data, start = crossed_rows(size, family), time.perf_counter()
    likelihood = "gaussian" if family == "gaussian" else "bernoulli_logit"
    model = GPModel(group_data=data[["s", "i"]].to_numpy(), likelihood=likelihood)
    model.fit(y=data["y"].to_numpy(), X=np.column_stack([np.ones(len(data)), data["x"]]))
    variances = model.get_cov_pars().to_numpy()[0]
    return {"seconds": time.perf_counter() - start, "sds": np.sqrt(variances[-2:]).tolist()}


def job(kind: str, method: str, *words: str) -> dict[str, Any]:
    if method == "gpboost":
        return gpboost(*words)
    if kind == "crossed":
        return solved(method, "y ~ x + (1 | s) + (1 | i)", crossed_rows(*words), words[1])
    if kind == "table":
        return solved(method, words[1], pd.read_csv(words[0]), words[2])
    generator = np.random.default_rng(0)
    root = pedigrees.pedigree(generator, int(words[0]))
    records = pedigrees.records(generator, root)
    return solved(method, pedigrees.FORMULA, records, context={"S": root.T @ root})


def report(*names: str, run: dict[str, Any]) -> None:
    sds = ", ".join(f"{sd:.4f}" for sd in run.get("sds", [])[:2])
    print_row(*names, seconds_of(run), megabytes_of(run), sds, run.get("line", ""))


def tables(folder: str) -> None:
    for name, formula, family in TABLES:
        words = next(Path(folder).rglob(f"{name}.csv.gz")), formula, family
        report(name, family, "gam", run=measure("gam_table", *words))
        report(name, family, "sample", run=ours("table", "sample", *words))


def crossed() -> None:
    for size, family in [("small", "gaussian"), ("large", "gaussian"), ("large", "binomial")]:
        report(size, family, "GPBoost", run=ours("crossed", "gpboost", size, family, threads=2))
        for method in ("fit", "sample"):
            report(size, family, method, run=ours("crossed", method, size, family, patience=1800))


def covariance() -> None:
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        words = "table", "fit", file.name, "count ~ spp * mined + (0 + spp | site)", "poisson"
        rounds = [(measure("salamanders", file.name), ours(*words)) for _ in range(REPEATS)]
    for name, runs in zip(("glmmTMB", "fit"), zip(*rounds, strict=True), strict=True):
        report("Salamanders", "poisson", name, run=median_run(list(runs)))


def pedigree() -> None:
    for animals in ("1000", "20000"):
        for method in ("fit", "sample"):
            report(animals, "gaussian", method, run=ours("pedigree", method, animals))


if __name__ == "__main__":
    warnings.simplefilter("default", bg.BayesGAMWarning)
    if sys.argv[1] == "job":
        print(json.dumps(job(*sys.argv[2:])))
    else:
        print_header("case", "family", "job", "seconds", "MB", "sds", "draws")
        studies = {study.__name__: study for study in (tables, crossed, covariance, pedigree)}
        studies[sys.argv[1]](*sys.argv[2:])
