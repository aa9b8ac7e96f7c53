"""The figures of docs/regression.md: coverage by simulation, and the errors of wavelets.

python benchmarks/regression_figures.py [losses] [sandwich] [selection] [local] [wavelets]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats
from signals import blocks, bumps

import bayesgam as bg

ROWS = 400
GRID = pd.DataFrame({"x": np.linspace(0.02, 0.98, 49)})


def curve(x):
    return np.sin(2 * np.pi * x) + 2 * x


def holds(band, truth):
    return ((band["lower"] <= truth) & (truth <= band["upper"])).to_numpy()


def expectile_of(noise, probability):
    def balance(value):
        above = noise.expect(lambda y: y - value, lb=value)
        return probability * above - (1 - probability) * (above + value - noise.mean())

    return optimize.brentq(balance, -5, 5)


def growing(x):
    return 0.15 + 0.7 * x


def level(x):
    return 0.5 + 0 * x


# The family, the noise and its size, and where the family's target lies in that noise.
LOSSES = {
    "huber, normal": ("huber", stats.norm(), level, 0),
    "huber, t2": ("huber", stats.t(2), level, 0),
    "huber, t2, growing": ("huber", stats.t(2), growing, 0),
    "expectile(0.9), normal": ("expectile(0.9)", stats.norm(), level, 0.9),
    "expectile(0.9), normal, growing": ("expectile(0.9)", stats.norm(), growing, 0.9),
    "expectile(0.9), exponential": ("expectile(0.9)", stats.expon(), level, 0.9),
}


def loss_coverage(case, repeats, sampled=False):
    """The share of the grid's points that the band holds, in each data set."""
    family, noise, size, probability = LOSSES[case]
    target = expectile_of(noise, probability) if probability else 0
    truth = curve(GRID["x"]) + target * size(GRID["x"])
    found = []
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        x = np.append(generator.random(ROWS - 2), [0, 1])
        y = curve(x) + size(x) * noise.rvs(ROWS, random_state=generator)
        model = bg.GAM("y ~ s(x)", {"x": x, "y": y}, family)
        fit = model.sample(500, 2, seed=seed) if sampled else model.fit()
        found.append(holds(fit.predict(GRID), truth))
    return np.array(found)


def sandwich_coverage(repeats):
    """Of a curve, and of a slope that differs only between the 40 clusters."""
    rows = []
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        g = np.arange(ROWS) // 10
        x, z = np.append(generator.random(ROWS - 2), [0, 1]), generator.normal(size=40)[g]
        noise = generator.normal(0, 0.3, 40)[g] + growing(x) * generator.normal(size=ROWS)
        fit = bg.GAM("y ~ s(x) + z", {"x": x, "z": z, "g": g, "y": curve(x) + z + noise}).fit()
        fits = {"own": fit, "HC1": fit.robust(cluster="g"), "HC3": fit.robust("HC3", "g")}
        for name, each in fits.items():
            on_curve = holds(each.predict(GRID.assign(z=0)), curve(GRID["x"])).mean()
            rows.append((name, on_curve, holds(each.hypothesis("z = 1"), 0)[0]))
    return pd.DataFrame(rows, columns=["covariance", "curve", "slope"]).groupby("covariance").mean()


def selection_coverage(repeats):
    """Of the slopes that BIC chooses among eight independent columns, in 100 rows."""
    slopes = pd.Series([0.5, 0.2, 0.1, 0.1, 0, 0, 0, 0], [f"x{k}" for k in range(8)])
    found = {"same rows": [], "holdout=0.5": []}
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        data = pd.DataFrame(generator.normal(size=(100, 8)), columns=slopes.index)
        data["y"] = data @ slopes + generator.normal(size=100)
        model = bg.GAM("y ~ " + " + ".join(slopes.index), data)
        for name, options in zip(found, ({}, {"holdout": 0.5, "seed": seed}), strict=True):
            summary = bg.step(model, "BIC", "forward", **options).model.fit().summary()
            table = summary.tables["Parametric coefficients"][1:]
            found[name] += list(holds(table, slopes[table.index]))
    return pd.Series({name: np.mean(values) for name, values in found.items()})


def local_coverage(repeats):
    found = []
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        x = np.append(generator.random(ROWS - 2), [0, 1])
        y = curve(x) + growing(x) * generator.normal(size=ROWS)
        found.append(holds(bg.local_polynomial(x, y, at=GRID["x"]), curve(GRID["x"])))
    return np.array(found)


def wavelet_rivals(name):
    wavelet = f"s(x, bs='wavelet', xt=list(wavelet='{name}'), k={{}})"
    return {
        "tp": "s(x, k=512)",
        "ad": "s(x, bs='ad', k=512, m=30)",
        "512, fit": wavelet.format(512),
        "512, sample": wavelet.format(512),
        "1024, fit": wavelet.format(1024),
    }


def wavelet_errors(repeats):
    """Root mean squared errors at 1,024 rows with noise of sd 1, and the seconds taken."""
    rows = []
    for seed in range(repeats):
        generator = np.random.default_rng(seed)
        designs = {"even": (np.arange(1024) + 0.5) / 1024, "random": generator.random(1024)}
        for design, x in designs.items():
            for signal, name in ((blocks, "haar"), (bumps, "db2")):
                data = {"x": x, "y": signal(x) + generator.normal(size=1024)}
                for how, term in wavelet_rivals(name).items():
                    start = time.perf_counter()
                    model = bg.GAM(f"y ~ {term}", data)
                    fit = model.sample(seed=seed) if "sample" in how else model.fit()
                    seconds, band = time.perf_counter() - start, fit.predict()
                    error = np.sqrt(np.mean((band["mean"] - signal(x)) ** 2))
                    is_clean = fit.check().findings["ok"].iloc[0]
                    figures = error, holds(band, signal(x)).mean(), seconds, is_clean
                    rows.append((signal.__name__, design, how, *figures))
    names = ["signal", "design", "how", "rmse", "coverage", "seconds", "clean"]
    return pd.DataFrame(rows, columns=names).groupby(names[:3], sort=False).mean()


def main(parts):
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    if "losses" in parts:
        for case in LOSSES:
            mode, posterior = loss_coverage(case, 200), loss_coverage(case, 60, sampled=True)
            print(
                f"{case}: mode {mode.mean():.3f} (first and last fifth {mode[:, :10].mean():.3f}, "
                f"{mode[:, -10:].mean():.3f}), posterior {posterior.mean():.3f}",
                flush=True,
            )
    if "sandwich" in parts:
        print(sandwich_coverage(500).round(3))
    if "selection" in parts:
        print(selection_coverage(400).round(3))
    if "local" in parts:
        print(f"local polynomial: {local_coverage(300).mean():.3f}")
    if "wavelets" in parts:
        print(wavelet_errors(3).round(2))


if __name__ == "__main__":
    main(sys.argv[1:] or ["losses", "sandwich", "selection", "local", "wavelets"])
