"""Five small posteriors, by bayesgam and by plain PyMC, for speed.py. Each prints a line of JSON.

Nothing is imported here that a user's script would not import, since the clock runs from the start
of the process to the printed summary.
"""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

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


def read(folder: str, name: str) -> pd.DataFrame:
    return pd.read_csv(next(Path(folder).rglob(f"{name}.csv")))


def quality(idata: Any, names: list[str]) -> dict[str, float]:
    import arviz as az

    bulk = az.ess(idata, var_names=names)
    tail = az.ess(idata, var_names=names, method="tail", prob=(0.05, 0.95))
    statistics = idata["sample_stats"]
    return {
        "ess": min(float(bulk[name].min()) for name in names),
        "tail": min(float(tail[name].min()) for name in names),
        "divergences": int(statistics["diverging"].sum()),
        "steps": float(statistics["n_steps"].mean()),
    }


def time_nutpie() -> list[float]:
    """From here on, collect the seconds that each run of nutpie takes, tuning included."""
    from bayesgam.sampling.nuts.sampler import Sampler

    seconds, trace = [], Sampler.trace

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = trace(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    Sampler.trace = timed
    return seconds


def bayesgam(folder: str, name: str) -> dict[str, float]:
    response, right, family = MODELS[name]
    seconds = time_nutpie()
    posterior = bg.GAM(f"{response} ~ {right}", read(folder, name), family).sample(seed=1)
    print(posterior.summary(), flush=True)
    times = {"printed_at": time.time(), "sampling": sum(seconds)}
    return times | quality(posterior.idata, ["beta", "tau", *["sigma"] * (family == "gaussian")])


def pymc(folder: str, name: str) -> dict[str, float]:
    """The usual non-centred model, with the same bases and priors."""
    import arviz as az
    import nutpie
    import pymc as pm

    response, right, family = MODELS[name]
    data = read(folder, name)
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
    seconds = time.perf_counter() - start
    print(az.summary(idata, var_names=names), flush=True)
    return {"printed_at": time.time(), "sampling": seconds} | quality(idata, names)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    print(json.dumps({"bayesgam": bayesgam, "pymc": pymc}[sys.argv[1]](*sys.argv[2:])))
