"""Are the bands calibrated? Writes the tables of docs/calibration.md.

python benchmarks/calibration.py coverage [--sets 200]
python benchmarks/calibration.py quantile [--sets 100]
python benchmarks/calibration.py anova [--sets 1000]
"""

import argparse
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesgam as bg

Quantiles = Callable[[Any, Any], Any]  # the true ones, at covariates and probabilities

TRUTHS = {
    "wiggly": lambda x: 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10,
    "linear": lambda x: 3 * x,
    "null": lambda x: 0 * x,
}
STRENGTHS = {"gaussian": 1.0, "poisson": 0.2, "binomial": 0.5}


def respond(family: str, eta: Any, sigma: float, generator: np.random.Generator) -> Any:
    if family == "gaussian":
        return generator.normal(eta, sigma)
    if family == "poisson":
        return generator.poisson(np.exp(eta))
    return generator.binomial(1, special.expit(eta))


def score(table: pd.DataFrame, truth: Any) -> Any:
    return (table["lower"] <= truth) & (truth <= table["upper"])


def coverage_of_one(family: str, n: int, seed: int) -> Iterator[dict[str, Any]]:
    generator = np.random.default_rng([seed, n, len(family)])
    data = pd.DataFrame({name: generator.random(n) for name in TRUTHS})
    centres = {name: truth(data[name]).mean() for name, truth in TRUTHS.items()}
    eta = STRENGTHS[family] * sum(f(data[name]) - centres[name] for name, f in TRUTHS.items())
    data["y"] = respond(family, eta + (family == "poisson"), 2.0, generator)
    model = bg.GAM("y ~ s(wiggly, k=20) + s(linear) + s(null)", data, family)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bg.ConvergenceWarning)
        fits = {"REML": model.fit(), "NUTS": model.sample(seed=seed, cores=1, progressbar=False)}
    for method, fit in fits.items():
        for name, f in TRUTHS.items():
            x = np.linspace(data[name].min(), data[name].max(), 100)
            term, at, truth = f"s({name})", {name: x}, STRENGTHS[family] * (f(x) - centres[name])
            table = fit.effect(term, at)
            yield {
                "family": family,
                "n": n,
                "term": name,
                "method": method,
                "pointwise": score(table, truth).mean(),
                "intercept": score(fit.effect(term, at, intercept=True), truth).mean(),
                "simultaneous": score(fit.effect(term, at, simultaneous=True), truth).all(),
                "rmse": np.sqrt(np.mean((table["mean"] - truth) ** 2)),
                "warned": any(issubclass(w.category, bg.ConvergenceWarning) for w in caught),
            }


def coverage(sets: int) -> None:
    print("| family | n | term | pointwise | with intercept | simultaneous | rmse | warned |")
    print("| --- " * 8 + "|")
    for family in STRENGTHS:
        for n in (100, 400):
            rows = pd.DataFrame([r for s in range(sets) for r in coverage_of_one(family, n, s)])
            means = rows.drop(columns=["family", "n"]).groupby(["term", "method"]).mean()
            for term in TRUTHS:
                reml, nuts = means.loc[term, "REML"], means.loc[term, "NUTS"]
                cells = [
                    f"{100 * reml[key]:.1f} / {100 * nuts[key]:.1f}"
                    for key in ("pointwise", "intercept", "simultaneous")
                ]
                cells += [
                    f"{reml['rmse']:.3f} / {nuts['rmse']:.3f}",
                    f"{sets * nuts['warned']:.0f}",
                ]
                print(f"| {family} | {n} | {term} | {' | '.join(cells)} |", flush=True)


def one_shape(noise: Any, growing: bool) -> Quantiles:
    def quantiles(x: Any, p: Any) -> Any:
        spread = 0.2 + 0.8 * x if growing else 0.5
        return np.sin(2 * np.pi * x) + spread * noise.ppf(p)

    return quantiles


def changing_shape(x: Any, p: Any) -> Any:
    """Exponential noise, whose long tail points up at x = 0 and down at x = 1."""
    return np.sin(2 * np.pi * x) + (x * np.log(p) - (1 - x) * np.log(1 - p)) / 2


def zeros_and_amounts(zeros: Callable[[Any], Any]) -> Quantiles:
    """Zero with the probability zeros(x), and otherwise gamma of shape 3."""

    def quantiles(x: Any, p: Any) -> Any:
        within = np.maximum(p - zeros(x), 0) / (1 - zeros(x))
        return (2 + np.sin(2 * np.pi * x)) * stats.gamma.ppf(within, 3) / 3

    return quantiles


def quantile_coverage(quantiles: Quantiles, level: float, seed: int) -> list[float]:
    """Of the mode's band and of the posterior's."""
    x, p = np.random.default_rng(seed).random((2, 400))
    model = bg.GAM("y ~ s(x)", {"x": x, "y": quantiles(x, p)}, f"quantile({level})")
    grid = np.linspace(x.min(), x.max(), 100)
    fits = model.fit(), model.sample(400, 2, seed, tune=200, cores=1, progressbar=False)
    return [score(fit.predict({"x": grid}), quantiles(grid, level)).mean() for fit in fits]


def quantile(sets: int) -> None:
    noises = {
        "normal": stats.norm(),
        "skewed": stats.gamma(3, -np.sqrt(3), 1 / np.sqrt(3)),
        "t₃": stats.t(3),
    }
    settings = {
        name + ", growing" * growing: one_shape(noise, growing)
        for name, noise in noises.items()
        for growing in (False, True)
    }
    settings["changing shape"] = changing_shape
    settings["30% zeros"] = zeros_and_amounts(lambda x: 0.3)
    settings["0 to 60% zeros"] = zeros_and_amounts(lambda x: 0.6 * x)
    print("| noise | 0.5 | 0.9 | 0.1 |\n" + "| --- " * 4 + "|")
    for name, quantiles in settings.items():
        cells = []
        for level in (0.5, 0.9, 0.1):
            covered = [quantile_coverage(quantiles, level, seed) for seed in range(sets)]
            cells.append("{:.1f} / {:.1f}".format(*100 * np.mean(covered, axis=0)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def subjects(family: str, count: int, effect: float, seed: int) -> pd.DataFrame:
    """Five rows for each subject, of whom half are treated."""
    generator, subject = np.random.default_rng(seed), np.repeat(np.arange(count), 5)
    treated = subject % 2
    eta = effect * treated + generator.normal(size=count)[subject]
    y = respond(family, eta, 0.5, generator)
    return pd.DataFrame({"set": seed, "subject": subject, "treated": treated, "y": y})


def lme4_p_values(tables: list[pd.DataFrame], family: str) -> Any:
    """NaN where R is not installed."""
    if not shutil.which("Rscript"):
        return np.full(len(tables), np.nan)
    command = ["Rscript", str(Path(__file__).with_name("anova.R")), family]
    text = pd.concat(tables).to_csv(index=False)
    printed = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return np.array(printed.stdout.split(), dtype=float)


def anova(sets: int) -> None:
    formulas = ("y ~ (1 | subject)", "y ~ treated + (1 | subject)")
    print("| family | subjects | size | power |\n" + "| --- " * 4 + "|")
    for family, count in (("gaussian", 20), ("gaussian", 60), ("poisson", 60), ("binomial", 60)):
        cells = []
        for effect in (0, 6 / np.sqrt(count)):
            tables = [subjects(family, count, effect, seed) for seed in range(sets)]
            own = [
                bg.anova([bg.GAM(f, table, family).fit() for f in formulas])["p_value"].iloc[-1]
                for table in tables
            ]
            found = np.array([own, lme4_p_values(tables, family)])
            rejected = np.where(np.isnan(found), np.nan, found < 0.05)
            cells.append("{:.1f} / {:.1f}".format(*100 * rejected.mean(axis=1)))
        print(f"| {family} | {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    studies = {"coverage": coverage, "quantile": quantile, "anova": anova}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--sets", type=int, help="data sets per setting")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bg.BayesGAMWarning)
    studies[arguments.study](
        arguments.sets or {"coverage": 200, "quantile": 100, "anova": 1000}[arguments.study]
    )
