"""The Python jobs that speed.py times. Each prints one line of JSON."""

import json
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay
from variants import SURFACES, arguments_of

import bayesgam as bg

MODELS = {
    "mcycle": ("accel", "s(times, k=20)", "gaussian"),
    "wesdr": ("ret", "s(dur) + s(gly) + s(bmi)", "binomial"),
    "sitka": ("log.size", "s(days) + s(days, by=ozone) + (1 | id.num)", "gaussian"),
    "mack": (
        "egg.count",
        "s(lon, lat, k=50) + s(sqrt(b.depth)) + offset(log(net.area))",
        "poisson",
    ),
    "chicago": (
        "death",
        "s(time, bs='cr', k=50) + s(o3median, bs='cr') + s(tmpd, bs='cr')",
        "poisson",
    ),
}
LARGE = "y ~ " + " + ".join(f"s(x{j}, bs='cr', k=10)" for j in range(4))


def read(folder: str, name: str) -> pd.DataFrame:
    return pd.read_csv(next(Path(folder).rglob(f"{name}.csv")))


def quality(idata: Any, names: list[str], seconds: float) -> dict[str, float]:
    import arviz as az

    ess, statistics = az.ess(idata, var_names=names), idata["sample_stats"]
    return {
        "sampling": seconds,
        "ess": min(float(ess[name].min()) for name in names),
        "divergences": int(statistics["diverging"].sum()),
        "steps": float(statistics["n_steps"].mean()),
    }


def time_nutpie() -> list[float]:
    """From here on, collect the seconds that each run of nutpie takes, tuning included."""
    from bayesgam.sampling.nuts import Sampler

    seconds, trace = [], Sampler._trace

    def timed(*arguments: Any) -> Any:
        start, result = time.perf_counter(), trace(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    Sampler._trace = timed
    return seconds


def bayesgam(folder: str, name: str) -> dict[str, float]:
    (response, right, family), seconds = MODELS[name], time_nutpie()
    idata = bg.GAM(f"{response} ~ {right}", read(folder, name), family).sample(seed=1).idata
    return quality(idata, ["beta", "tau", *["sigma"] * (family == "gaussian")], sum(seconds))


def pymc(folder: str, name: str) -> dict[str, float]:
    """The usual non-centred model, with the same bases and priors."""
    import nutpie
    import pymc as pm

    (response, right, family), data = MODELS[name], read(folder, name)
    y = data[response].to_numpy()
    spread = y.std() if family == "gaussian" else 1.0
    predictor = bg.Predictor(right, data, scale=spread)
    with pm.Model() as model:
        eta = predictor.prior("f")
        if family == "gaussian":
            pm.Normal("y", eta, pm.HalfStudentT("sigma", nu=3, sigma=2.5 * spread), observed=y)
        elif family == "binomial":
            pm.Bernoulli("y", logit_p=eta, observed=y)
        else:
            pm.Poisson("y", pm.math.exp(eta), observed=y)
    names = ["f_beta", "f_tau", *["sigma"] * (family == "gaussian")]
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    start = time.perf_counter()
    idata = nutpie.sample(compiled, tune=1000, chains=4, cores=2, seed=1, progress_bar=False)
    return quality(idata, names, time.perf_counter() - start)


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


def simulate(family: str, rows: str | int, seed: int = 0) -> pd.DataFrame:
    generator = np.random.default_rng(seed)
    x = generator.random((4, int(rows)))
    bumps = 0.1 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 5 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    eta = np.sin(np.pi * x[0]) + np.exp(2 * x[1]) / 2 + bumps - 4
    y = generator.normal(eta) if family == "gaussian" else 1.0 * (generator.logistic(eta) > 0)
    return pd.DataFrame({f"x{j}": x[j] for j in range(4)} | {"y": y}, copy=False)


def timed(work: Any) -> dict[str, Any]:
    start, result = time.perf_counter(), work()
    seconds = time.perf_counter() - start
    found = {"seconds": seconds, "edf": getattr(result, "edf_total", None)}
    if isinstance(result, bg.Posterior):
        found |= {
            "line": result._convergence.line,
            "correction": result._convergence.draws.correction,
        }
    return found


def fit(family: str, rows: str) -> dict[str, Any]:
    data = simulate(family, rows)
    return timed(lambda: bg.GAM(LARGE, data, family).fit())


def load_sampler() -> None:
    """Before the clock starts, as library() loads mgcv."""
    bg.GAM(LARGE, simulate("gaussian", 500)).sample(20, seed=1)


def variant(name: str) -> dict[str, Any]:
    load_sampler()
    arguments = arguments_of(name)
    return timed(lambda: bg.GAM(**arguments).sample(seed=1))


def surface(folder: str, name: str) -> dict[str, Any]:
    load_sampler()
    data, knots = read(folder, "bird_move"), {"week": [0, 52]}
    return timed(lambda: bg.GAM(SURFACES[name], data, "poisson", knots=knots).sample(seed=1))


def sample(family: str, rows: str) -> dict[str, Any]:
    load_sampler()
    data = simulate(family, rows)
    return timed(lambda: bg.GAM(LARGE, data, family).sample(seed=1))


def predict(family: str, rows: str) -> dict[str, Any]:
    posterior, new = (
        bg.GAM(LARGE, simulate(family, 5000), family).sample(seed=1),
        simulate(family, rows),
    )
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


def groups(folder: str, family: str, term: str, method: str) -> dict[str, Any]:
    data, nb = read(folder, term), read(folder, "links").groupby("from")["to"].agg(list).to_dict()
    last = "(1 | g)" if term == "groups" else "s(g, bs='mrf', xt=list(nb=nb))"
    formula = f"{family} ~ s(x, bs='cr') + s(z, bs='cr') + {last}"
    formulas = [formula, "sigma ~ s(z, bs='cr')"] if family == "distributional" else formula
    arguments = formulas, data, "poisson" if family == "poisson" else "gaussian"
    if method == "fit":
        return timed(lambda: bg.GAM(*arguments, context={"nb": nb}).fit())
    return timed(lambda: bg.GAM(*arguments, context={"nb": nb}).sample(seed=1))


def cluster(family: str, rows: str) -> dict[str, Any]:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        for part in range(int(rows) // 500_000):
            simulate(family, 500_000, part).to_parquet(Path(folder) / f"{part}.parquet")
        with LocalCluster(n_workers=2, memory_limit="1GB", **options) as workers, Client(workers):
            return timed(lambda: bg.GAM(LARGE, dd.read_parquet(folder), family).fit())


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    jobs = (
        bayesgam,
        pymc,
        modes,
        variant,
        surface,
        fit,
        sample,
        predict,
        write_groups,
        groups,
        cluster,
    )
    print(json.dumps({job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])))
