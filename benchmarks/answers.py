"""Time and memory of the questions on many rows, and what a pilot from a user's model gains.

python benchmarks/answers.py [ROWS]

Each question runs in a process of its own, whose peak memory includes the imports and the data.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from posteriors import quality

import bayesgam as bg

FORMULA = "y ~ s(x) + s(z) + f + (1 | g)"
QUESTIONS = {
    "average, by 20 levels": lambda fit, rows: fit.average(rows, by="year", total=True),
    "average, by 100,000 levels": lambda fit, rows: fit.average(rows, by="cell"),
    "average over the population": lambda fit, rows: fit.average(rows, groups="population"),
    "contrast": lambda fit, rows: fit.contrast("f", data=rows),
    "slope": lambda fit, rows: fit.slope("x", rows),
}


def simulate(rows):
    generator = np.random.default_rng(0)
    x, z = generator.random((2, rows))
    x[:2] = z[:2] = 0, 1
    f, g, year = (generator.integers(count, size=rows) for count in (2, 30, 20))
    mean = np.exp(2 + np.sin(6 * x) + z**2 + 0.3 * f + 0.5 * np.sin(g))
    columns = {"x": x, "z": z, "f": f, "g": g, "year": year, "cell": np.arange(rows) % 100_000}
    return pd.DataFrame(columns | {"y": generator.poisson(mean)})


def ask(name, path, rows):
    fit, data = bg.load(path), simulate(int(rows))
    start = time.perf_counter()
    QUESTIONS[name](fit, data)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}: {time.perf_counter() - start:.0f} s, {peak:.0f} MB", flush=True)


def compare_pilots():
    import pymc as pm

    data = simulate(1000)

    def build(predictor):
        with pm.Model() as model:
            pm.Poisson("y", pm.math.exp(predictor.prior("f")), observed=data["y"])
        return model

    plain = bg.Predictor(FORMULA.removeprefix("y ~"), data)
    start = time.perf_counter()
    whitened = plain.whitened(build(plain))
    print(f"finding the pilot: {time.perf_counter() - start:.0f} s")
    for name, predictor in {"non-centred": plain, "whitened": whitened}.items():
        start = time.perf_counter()
        idata = pm.sample(chains=4, model=build(predictor), random_seed=1, progressbar=False)
        seconds = time.perf_counter() - start
        found = quality(idata, ["f_beta"])
        print(
            f"{name}: {seconds:.0f} s, {found['steps']:.0f} steps per draw, "
            f"least ESS {found['ess']:.0f} (tail {found['tail']:.0f}), "
            f"{found['divergences']} divergences"
        )


def sample(path):
    bg.GAM(FORMULA, simulate(2000), "poisson").sample(seed=1).save(path)


def main(rows="1000000"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        # Not here, since a child would count its parent's peak memory as its own.
        subprocess.run([sys.executable, __file__, "sample", path], check=True)
        for name in QUESTIONS:
            subprocess.run([sys.executable, __file__, "ask", name, path, rows], check=True)
    compare_pilots()


if __name__ == "__main__":
    if len(sys.argv) > 2:
        {"ask": ask, "sample": sample}[sys.argv[1]](*sys.argv[2:])
    else:
        main(*sys.argv[1:])
