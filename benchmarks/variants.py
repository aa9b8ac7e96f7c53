"""One ordinary change at a time to `y ~ s(x) + s(z)`, and three hierarchical surfaces."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import bayesgam as bg

PLAIN = "y ~ s(x) + s(z)"
CONVEX = "bowl ~ s(x, shape='convex') + s(z)"
VARIANTS: dict[str, dict[str, Any]] = {
    "plain": {"formula": PLAIN},
    "a formula for sigma": {"formula": ["fanned ~ s(x) + s(z)", "sigma ~ s(z)"]},
    "ordinal": {"formula": "grade ~ s(x) + s(z)", "family": "ordinal"},
    "gev": {"formula": "maximum ~ s(x) + s(z)", "family": "gev"},
    "a user's family": {"formula": "lifetime ~ s(x) + s(z)", "family": "weibull"},
    "ar1": {"formula": "serial ~ s(x) + s(z) + ar1(time)"},
    "a PyMC prior": {"formula": PLAIN},
    "sz with four levels": {"formula": "by_level ~ s(x) + s(z) + s(x, f, bs='sz')"},
    "ad in two covariates": {"formula": "y ~ s(x, z, bs='ad')"},
    "convex": {"formula": CONVEX},
    "convex, 3,000 rows": {"formula": CONVEX},
    "concave": {"formula": "I(-bowl) ~ s(x, shape='concave') + s(z)"},
    "monotone te": {"formula": "ramp ~ te(x, z, shape=c('increasing', 'none'))"},
}

_MARGINS = 'week, latitude, bs=c("cc","tp"), k=c(10,10)'
SURFACES = {
    "a te for each species": f"count ~ species + te({_MARGINS}, by=species, m=2)",
    "a global te, and deviations": (
        f"count ~ species + te({_MARGINS}, m=2) + te({_MARGINS}, by=species, m=1)"
    ),
    "t2": 'count ~ t2(week, latitude, species, bs=c("cc","tp","re"), k=c(10,10,6), m=2, full=TRUE)',
}


class Weibull(bg.Family):
    name = "weibull"
    links = ("log",)
    extras = (bg.Parameter("shape", link="log", prior_mean=0, prior_sd=1),)

    def log_density(self, ops: Any, data: Any, at: Any) -> Any:
        z = at["shape"] * (np.log(data.y) - at["eta"])
        return data.weights * (ops.log(at["shape"]) - np.log(data.y) + z - ops.exp(z))


def arguments_of(name: str) -> dict[str, Any]:
    """Those of `bg.GAM` for a variant."""
    arguments = VARIANTS[name] | {"data": simulate(3000 if "3,000" in name else 500)}
    if name == "a user's family":
        bg.register_family(Weibull)
    if name == "a PyMC prior":
        import pymc as pm

        arguments["priors"] = {"s(x)": pm.Gamma.dist(2, 0.5)}
    return arguments


def simulate(rows: int) -> pd.DataFrame:
    generator = np.random.default_rng(0)
    x, z = generator.random((2, rows))
    f = generator.choice(list("abcd"), rows)
    noise = generator.normal(0, 0.3, rows)
    eta = np.sin(2 * np.pi * x) + z**2
    responses = {
        "y": eta + noise,
        "fanned": eta + noise * np.exp(z - 0.5),
        "grade": np.digitize(generator.logistic(2 * eta), [-1, 0.5, 2]),
        "maximum": generator.gumbel(eta, 0.3),
        "lifetime": np.exp(eta) * generator.weibull(2, rows),
        "serial": eta + signal.lfilter([0.8], [1, -0.6], noise),
        "by_level": eta + (f == "a") * np.cos(3 * x) + noise,
        "bowl": 6 * (x - 0.5) ** 2 + z**2 + noise,
        "ramp": x * (1 + z) + np.sin(3 * z) + noise,
    }
    return pd.DataFrame({"x": x, "z": z, "f": f, "time": np.arange(rows)} | responses)
