"""A table of many kinds of column, new rows that are awkward, and formulas that read them."""

from functools import cache

import numpy as np
import pandas as pd

import bayesgam as bg
from bayesgam.errors import collected_warnings


def table(rows, seed):
    generator = np.random.default_rng(seed)
    x, z, u = generator.random((3, rows))
    seconds = generator.integers(0, 1500 * 86_400, rows)
    data = pd.DataFrame(
        {
            "x": x,
            "z": 4 * z - 2,
            "u": 0.1 + 9 * u,
            "n": generator.integers(1, 8, rows),
            "tenth": generator.integers(1, 5, rows) * 0.1,
            "f": generator.choice(["a", "b", "c.d"], rows),
            "g": generator.choice([f"g{k}" for k in range(8)], rows),
            "code": pd.Categorical(generator.choice([10, 20, 30], rows)),
            "flag": generator.random(rows) < 0.5,
            "day": pd.Timestamp("2019-01-01") + pd.to_timedelta(seconds, unit="s"),
        }
    )
    data["local"] = data["day"].dt.tz_localize("UTC").dt.tz_convert("Europe/London")
    eta = np.sin(6 * x) * z + 0.3 * (data["f"] == "b") + 0.3 * np.sin(data["g"].str[1].astype(int))
    return data.assign(
        y=generator.normal(3 + eta, 0.3),
        amount=generator.gamma(8, np.exp(eta / 2) / 8),
        count=generator.poisson(np.exp(1 + eta)) * (generator.random(rows) < 0.8),
        won=generator.random(rows) < 0.4 + 0.2 * eta,
        grade=np.digitize(generator.logistic(eta), [-0.5, 1]) + 1,
    )


DATA = table(400, 0)


def awkward_rows():
    """Ordinary rows, and rows that are beyond the data, missing, unseen or undefined."""
    rows = table(44, 1).astype({"flag": "boolean", "n": "Int64"})
    rows["code"] = rows["code"].cat.add_categories([40])
    changes = {
        "x": [-0.7, 2.5, np.nan, 0.0, 0.5, 1e-300],
        "z": [-30.0, 9.0, np.nan, 0.0],
        "u": [-1.0, 0.0, 40.0],
        "n": [0, 12, pd.NA],
        "tenth": [0.3, 0.35],
        "f": ["new", None, "A"],
        "g": ["new", None],
        "code": [40, np.nan],
        "flag": [pd.NA],
        "day": [pd.NaT, *pd.to_datetime(["1961-03-01", "2024-02-29", "2100-03-01", "2020-12-31"])],
    }
    changes["local"] = [pd.NaT]
    place = 0
    for name, values in changes.items():
        for value in values:
            rows.loc[place, name] = value
            place += 1
    return rows


@cache
def fit_of(formulas, family="gaussian", link=None):
    with collected_warnings():
        return bg.GAM(formulas.split(";"), DATA, family, link=link).fit()


TERMS = [
    "s(x) + s(z, bs='ts') + s(u, bs='cr') + s(n, bs='cs', k=5) + f",
    "s(x, bs='ps') + s(z, bs='bs', m=c(5, 2)) + s(u, bs='tent') + s(n, bs='ps', m=c(-1, 1), k=4)",
    "s(x, bs='cc') + s(z, bs='cp', period=5) + s(u, bs='ad', k=12, m=2)",
    "s(x, m=3) + s(z, m=c(2, 0)) + s(u, m=1)",
    "s(x, bs='ds', m=c(1, 0)) + s(z, bs='gp') + s(u, bs='gp', m=c(1, 4))",
    "s(x, z, bs='gp', m=c(2, 1, 1.5), k=12) + s(u, n, bs='ds', m=c(1, 0.5), k=10)",
    "s(x, shape='increasing') + s(z, shape='convex')",
    "s(x, z, k=20) + s(u, n, m=c(2, 0), k=10)",
    "f + s(x, by=f, k=5) + s(z, by=u, k=5) + s(u, by=ordered(code), k=4)",
    "te(x, z) + ti(u, n, k=3, bs=c('ps', 'cr'))",
    "t2(x, z, k=4) + te(u, n, x, k=3)",
    "te(x, z, bs='tp', k=4) + te(x, u, n, d=c(2, 1), k=c(5, 3))",
    "f * z + C(code, sum) * flag + ordered(n) + u:x",
    "0 + f + f:code + C(g, helmert) + relevel(factor(n), '3') + factor(tenth)",
    "log(u) + sqrt(x) + I(z^2) + I(n / 2) + I(1 / u) + offset(log1p(x) / 3) + I(u^z / 1e4)",
    "poly(x, 3) + ns(z, 3) + bs(u, df=5) + scale(n) + poly(tenth, 2, raw=TRUE):f",
    "cut(x, c(0, 0.5, 1, 2)) + cut(z, c(-Inf, 0, Inf), right=FALSE) + I(n > 3 & !flag)",
    "ifelse(z > 0, log(z), 0) + pmin(u, 5) + pmax(log(x), -2) + I(f == 'b' | n != 2)",
    "I(g %in% c('g1', 'g2')) + ifelse(flag, 'yes', f) + I(x - mean(x)) + as.numeric(code)",
    "interaction(f, flag) + factor(n, levels=1:7, labels=c(1, 1, 2, 2, 3, 3, 3)) + I(n %% 3)",
    "sin(z) + cos(u) + tanh(z) + atan(u) + asinh(z) + pnorm(z) + lgamma(u) + round(u) + abs(z)",
    "floor(z) + ceiling(u) + sign(z) + log10(u) + plogis(z) + expm1(x) + asin(x / 3) + I(n %/% 2)",
    "floor(log10(10^n)) + I(floor(2^n) == 8) + round(u, 1) + trunc(z) + bs(x, df=3, degree=2)",
    "(1 | g) + (z | f) + (1 | n:code) + s(flag, bs='re')",
    "s(g, bs='re') + s(g, f, bs='re') + s(code, z, bs='re') + s(x, g, bs='fs', k=4)",
    "s(x, k=5) + s(x, f, bs='sz', k=4) + ti(z, g, bs=c('cs', 're'), k=4)",
    "s(day, k=5) + I(day > '2021-01-01') + s(clamp(x), bs='cs') + log(clamp(u, 1, 8))",
    "s(yday(day), bs='cc', period=366) + factor(wday(day)) + month(day) + hour(day)",
    "hour(local) + yday(local) + s(clamp(local), k=4)",
]
FAMILIES = [
    *(("won ~ s(x) + z", "binomial", link) for link in ("logit", "probit", "cloglog", "cauchit")),
    *(("amount ~ x + z", "gamma", link) for link in ("log", "inverse", "sqrt", "identity")),
    ("amount ~ x + z", "inverse_gaussian", "1/mu^2"),
    ("count ~ x + z + offset(log(u))", "poisson", None),
    ("y ~ s(x); sigma ~ z", "gaussian", None),
    ("amount ~ x; sigma ~ z", "lognormal", None),
    ("amount ~ x; shape ~ tenth", "weibull", None),
    ("count ~ x + f; hu ~ z", "hurdle_poisson", None),
    ("count ~ x + f", "hurdle_negative_binomial", None),
    ("count ~ x + f; zi ~ z", "zero_inflated_poisson", None),
    ("grade ~ s(x) + z", "ordinal", None),
    ("f ~ s(x, k=4) + z + (1 | g)", "categorical", None),
]
