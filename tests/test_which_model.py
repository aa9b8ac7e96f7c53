"""Every formula that the manual's guide suggests can be fitted as it stands."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

PAGE = Path(__file__).parents[1] / "docs" / "which-model.md"


def suggestions():
    """The formulas and the family of each row of the page's tables."""
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        cells = " ".join(line.split(" | ")[1:])
        codes = [html.unescape(code) for code in re.findall(r"(?:`|<code>)(.*?)(?:`|</)", cells)]
        if not line.startswith("| ") or codes in ([], ["family="]):
            continue
        if len(codes) == 1:
            yield [f"y ~ {codes[0]}"], "gaussian"
        else:
            yield codes[:-1], codes[-1].strip('"')


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    rows = np.arange(400)
    x, z, east, north = generator.random((4, 400))
    g, t = rows % 20, rows // 20
    effect = 2 * x + np.sin(g) / 2
    mean = np.exp(effect)
    won = generator.binomial(5, mean / (3 + mean))
    columns = {
        "y": generator.normal(effect + np.sin(t / 2) + np.sin(6 * east)),
        "y2": generator.normal(z),
        "amount": generator.gamma(20, mean / 20),
        "claims": generator.gamma(generator.poisson(mean), 1),
        "count": generator.poisson(mean),
        "catch": generator.poisson(2 * mean) * (generator.random(400) < 0.6),
        "died": generator.random(400) < 0.7,
        "share": generator.beta(2 + mean, 4),
        "grade": 1 + won // 2,
        "choice": generator.choice(["a", "b", "c"], 400),
        "days": generator.exponential(mean),
        "side": generator.choice(["none", "left"], 400, p=[0.9, 0.1]),
    }
    table = pd.DataFrame(columns).assign(won=won, lost=5 - won, effort=1 + z, error=1 + z)
    table = table.assign(x=x, z=z, east=east, north=north, g=g, t=t, region=g, row=rows)
    return table.assign(f=np.where(g < 10, "a", "b"), month=rows % 12, year=rows % 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out 5 of 400 rows")
@pytest.mark.parametrize(("formulas", "family"), list(suggestions()), ids=str)
def test_a_suggested_model_fits(formulas, family, data):
    if "lagged" in formulas[0]:
        data = bg.lagged(data, "x", 5, time="row")
    ring = {region: [(region - 1) % 20, (region + 1) % 20] for region in range(20)}
    assert bg.GAM(formulas, data, family, context={"nb": ring}).fit().converged
