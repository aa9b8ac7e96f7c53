"""The Python jobs that speed.py times. Each prints one line of JSON."""

import json
import runpy
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from many_rows import arguments, simulate
from posteriors import read
from scipy.spatial import Delaunay
from variants import SURFACES, arguments_of

import bayesgam as bg


def modes(folder: str) -> dict[str, Any]:
    shared, seconds = Path(folder), {}
    build = runpy.run_path(str(shared / "reference" / "check.py"))["build"]
    for case in json.loads((shared / "reference" / "cases.json").read_text()):
        runs = []
        for _ in range(2):
            start = time.perf_counter()
            build(case, [shared / "data"]).fit()
            runs.append(time.perf_counter() - start)
        seconds[case["name"]] = min(runs)
    return {"seconds": seconds}


def timed(work: Any) -> dict[str, Any]:
    start, result = time.perf_counter(), work()
    seconds = time.perf_counter() - start
    found = {"seconds": seconds, "edf": getattr(result, "edf_total", None)}
    if isinstance(result, bg.Posterior):
        found["line"] = result._convergence.line
        found["correction"] = result._convergence.draws.correction
    return found


def fit(terms: str, family: str, rows: str) -> dict[str, Any]:
    data = simulate(family, rows)
    return timed(lambda: bg.GAM(*arguments(terms, family, data)).fit())


def write_rows(family: str, rows: str, path: str) -> dict[str, Any]:
    simulate(family, rows).to_numpy().T.tofile(path)
    return {}


def load_sampler() -> None:
    """Before the clock starts, as library() loads mgcv."""
    bg.GAM(*arguments("cr", "gaussian", simulate("gaussian", 500))).sample(20, seed=1)


def variant(name: str) -> dict[str, Any]:
    load_sampler()
    options = arguments_of(name)
    return timed(lambda: bg.GAM(**options).sample(seed=1))


def surface(folder: str, name: str) -> dict[str, Any]:
    load_sampler()
    data, knots = read(folder, "bird_move"), {"week": [0, 52]}
    return timed(lambda: bg.GAM(SURFACES[name], data, "poisson", knots=knots).sample(seed=1))


def sample(terms: str, family: str, rows: str) -> dict[str, Any]:
    load_sampler()
    data = simulate(family, rows)
    return timed(lambda: bg.GAM(*arguments(terms, family, data)).sample(seed=1))


def predict(terms: str, family: str, rows: str) -> dict[str, Any]:
    posterior = bg.GAM(*arguments(terms, family, simulate(family, 5000))).sample(seed=1)
    new = simulate(family, rows)
    return timed(lambda: posterior.predict(new))


def write_groups(folder: str) -> dict[str, Any]:
    """100,000 rows in 5,000 groups, and in 3,000 regions: the cells around random points."""
    generator = np.random.default_rng(0)
    points = generator.random((3000, 2))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    links = pd.DataFrame({"from": np.repeat(np.arange(3000), np.diff(starts)), "to": neighbours})
    links.to_csv(Path(folder) / "links.csv", index=False)
    waves = np.sin(8 * points[:, 0]) * np.cos(5 * points[:, 1]) / 2
    effects = {"groups": generator.normal(0, 0.5, 5000), "field": generator.normal(waves, 0.1)}
    for term, values in effects.items():
        g, (x, z) = np.arange(100_000) % len(values), generator.random((2, 100_000))
        eta = np.sin(2 * np.pi * x) + z**2 + values[g]
        responses = {"gaussian": generator.normal(eta), "poisson": generator.poisson(np.exp(eta))}
        responses["distributional"] = eta + (responses["gaussian"] - eta) * np.exp(z - 0.5)
        data = pd.DataFrame({"x": x, "z": z, "g": g} | responses)
        data.to_csv(Path(folder) / f"{term}.csv", index=False)
    return {}


def grouped_model(folder: str, family: str, term: str) -> Callable[[], bg.GAM]:
    """What builds the model, once its data are read."""
    data = read(folder, term)
    nb = read(folder, "links").groupby("from")["to"].agg(list).to_dict()
    last = "(1 | g)" if term == "groups" else "s(g, bs='mrf', xt=list(nb=nb))"
    formulas = [f"{family} ~ s(x) + s(z) + {last}"]
    if family == "distributional":
        formulas.append("sigma ~ s(z)")
    response = "poisson" if family == "poisson" else "gaussian"
    return partial(bg.GAM, formulas, data, response, context={"nb": nb})


def groups(folder: str, family: str, term: str, method: str) -> dict[str, Any]:
    build = grouped_model(folder, family, term)
    return timed(lambda: build().fit() if method == "fit" else build().sample(seed=1))


def microseconds(work: Callable[[], Any]) -> float:
    return 1e6 * float(np.median(timeit.repeat(work, number=20, repeat=21))) / 20


def gradient(folder: str, term: str, rows: str) -> dict[str, Any]:
    """One gradient of the Poisson model, and one dot product over as many bytes as it reads."""
    from bayesgam.sampling.prepared import Prepared

    model = grouped_model(folder, "poisson", term)()
    route = Prepared(model._model.assembly, model._model.problem)
    density = (route.sampler if rows == "merged" else route.fallback).compiled.logp_func
    program, point = density.program, density.start(0)
    words = sum(values.nbytes for values in program._constants.values()) // 8
    memory = np.ones(words + program._workspace.size)
    return {
        "gradient": microseconds(lambda: density(point)),
        "pass": microseconds(lambda: memory @ memory),
        "bytes": memory.nbytes,
    }


def cluster(terms: str, family: str, rows: str) -> dict[str, Any]:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        for part in range(int(rows) // 500_000):
            simulate(family, 500_000, part).to_parquet(Path(folder) / f"{part}.parquet")
        with LocalCluster(n_workers=2, memory_limit="1GB", **options) as workers, Client(workers):
            return timed(lambda: bg.GAM(*arguments(terms, family, dd.read_parquet(folder))).fit())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    jobs = (
        modes,
        variant,
        surface,
        write_rows,
        fit,
        sample,
        predict,
        write_groups,
        groups,
        gradient,
        cluster,
    )
    print(json.dumps({job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])))
