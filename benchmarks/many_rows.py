"""The simulated tables of many rows, and the models that speed.py fits to them."""

import numpy as np
import pandas as pd

# The right sides are mgcv's too.
TERMS = {
    "default": "s(x0) + s(x1) + s(x2)",
    "surface": "s(x0, x1) + s(x2)",
    "cr": "s(x0, bs='cr') + s(x1, bs='cr') + s(x2, bs='cr') + s(x3, bs='cr')",
}
SECOND_FORMULAS = {"zero_inflated_poisson": "zi ~ s(x3)", "distributional": "sigma ~ s(x3)"}


def simulate(family: str, rows: str | int, seed: int = 0) -> pd.DataFrame:
    """Gu and Wahba's three test functions, and a fourth covariate that the mean ignores."""
    generator = np.random.default_rng(seed)
    x = generator.random((4, int(rows)))
    bumps = 0.1 * x[2] ** 11 * (10 * (1 - x[2])) ** 6 + 5 * (10 * x[2]) ** 3 * (1 - x[2]) ** 10
    eta = np.sin(np.pi * x[0]) + np.exp(2 * x[1]) / 2 + bumps - 4
    mean = np.exp(eta / 2 + 0.5)
    responses = {
        "gaussian": lambda: generator.normal(eta),
        "binomial": lambda: generator.logistic(eta) > 0,
        "negative_binomial": lambda: generator.negative_binomial(3, 3 / (3 + mean)),
        "tweedie": lambda: generator.gamma(generator.poisson(mean**0.5), mean**0.5),
        "zero_inflated_poisson": lambda: (
            generator.poisson(mean) * (generator.logistic(np.sin(5 * x[3]) - 1) < 0)
        ),
        "distributional": lambda: generator.normal(eta, np.exp(np.sin(5 * x[3]) / 2)),
    }
    columns = {f"x{j}": x[j] for j in range(4)}
    return pd.DataFrame(columns | {"y": 1.0 * responses[family]()}, copy=False)


def arguments(terms: str, family: str, data: object) -> tuple[list[str], object, str]:
    """Those of `GAM`."""
    formulas = [f"y ~ {TERMS[terms]}"]
    if family in SECOND_FORMULAS:
        formulas.append(SECOND_FORMULAS[family])
    return formulas, data, "gaussian" if family == "distributional" else family
