"""Tables with known truths, and with gaps that depend on the response."""

import numpy as np
import pandas as pd
from scipy import special


def table(rows=200, seed=0, curve=lambda x: x, noise=1.0):
    """y = curve(x) + z/2 + noise. `x` is missing more often where y is high, and `true` is all."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=rows)
    x = 0.5 * z + rng.normal(size=rows)
    y = curve(x) + 0.5 * z + noise * rng.normal(size=rows)
    is_missing = rng.random(rows) < special.expit(2 * (y - y.mean()) / y.std() - 1.35)
    return pd.DataFrame(
        {
            "y": y,
            "x": np.where(is_missing, np.nan, x),
            "z": z,
            "true": x,
            "k": rng.poisson(np.exp(0.5 * curve(x) + 0.3 * z)),
            "w": x + 0.6 * rng.normal(size=rows),
            "w2": x + 0.6 * rng.normal(size=rows),
            "g": [f"g{k}" for k in rng.integers(0, 12, rows)],
        }
    )


def rich_table(rows=150, seed=0):
    """That table with more responses, and more covariates that are each missing in a fifth."""
    data, rng = table(rows, seed), np.random.default_rng(seed + 1000)
    x, z = data["true"].to_numpy(), data["z"].to_numpy()
    columns = {
        "second": 0.4 * x + rng.normal(size=rows),
        "dose": rng.gamma(4, np.exp(0.3 * z) / 4),
        "share": rng.beta(3, 4, rows),
        "flag": 1.0 * (rng.random(rows) < special.expit(z)),
        "kind": rng.choice(["a", "b", "c"], rows).astype(object),
        "stage": np.digitize(z + rng.logistic(size=rows), [-1, 1]) + 1.0,
    }
    for name, values in columns.items():
        data[name] = np.where(rng.random(rows) < 0.2, None if name == "kind" else np.nan, values)
    times = rng.exponential(np.exp(-0.7 * x))
    return data.assign(
        time=np.minimum(times, 2.5),
        event=times < 2.5,
        cause=pd.Categorical(
            np.where(times < 2.5, rng.choice(["a", "b"], rows), "none"), ["none", "a", "b"]
        ),
        choice=np.where(x + rng.logistic(size=rows) > 1, "p", rng.choice(["q", "r"], rows)),
        level=rng.normal(size=12)[data["g"].str[1:].astype(int)] + data["y"],
        many=rng.integers(0, rows // 2, rows).astype(str),
        exposure=rng.uniform(0.5, 2, rows),
    )
