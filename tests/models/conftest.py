import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def sites():
    """Responses with correlated effects of g, and others that share the curve sin(6x)."""
    generator, rows = np.random.default_rng(0), 300
    g = generator.integers(30, size=rows)
    effects = generator.multivariate_normal([0, 0], [[0.5, 0.2], [0.2, 0.16]], 30)[g]
    x, z = generator.random(rows), generator.normal(size=rows)
    counts = generator.poisson(np.exp(1 + 0.3 * z + effects[:, 0]))
    return pd.DataFrame(
        {
            "g": g,
            "x": x,
            "z": z,
            "f": generator.choice(list("abc"), rows),
            "w": generator.integers(1, 4, rows),
            "year": generator.integers(2000, 2020, rows),
            "k": counts,
            "thinned": counts * (generator.random(rows) > 0.3),
            "mass": generator.gamma(5, np.exp(2 + effects[:, 1]) / 5),
            "y": generator.normal(effects[:, 1], 0.4),
            "v": generator.normal(effects[:, 0], 0.6),
            "c": generator.poisson(np.exp(1 + np.sin(6 * x))),
            "seen": generator.binomial(1, 1 / (1 + np.exp(0.5 + 1.5 * np.sin(6 * x)))),
            "time": generator.exponential(np.exp(-effects[:, 0])),
        }
    )
