"""A soap film's known boundary values, its k for each loop, and its two parts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam.bases import BASES

KNOTS = {"x": [0.3, 0.7, 0.5], "z": [0.3, 0.3, 0.7]}
SQUARE = {"x": [0, 1, 1, 0], "z": [0, 0, 1, 1]}
SADDLE = SQUARE | {"f": [2, 2, 5, 2]}  # 2 + 3xz, which solves Laplace's equation
FILM = "s(x, z, bs='{}', xt=list(bnd=bnd, nmax=41){})"


@pytest.fixture(scope="module")
def rows():
    generator = np.random.default_rng(0)
    x, z, t = generator.uniform(size=(3, 100))
    return pd.DataFrame({"x": x, "z": z, "t": t, "y": generator.normal(2 + 3 * x * z + t, 0.1)})


def model(formula, rows, loop):
    return bg.GAM(formula, rows, knots=KNOTS, context={"bnd": [loop]})


def test_known_values_belong_to_the_term(rows):
    fit = model(f"y ~ 0 + offset(t) + {FILM.format('so', ', sp=1e12')}", rows, SADDLE).fit()
    new = rows[:10]
    film = 2 + 3 * new.x * new.z

    def assert_close(table, expected):
        np.testing.assert_allclose(table["mean"], expected, atol=0.02)

    assert_close(fit.predict()[:10], film + new.t)
    assert_close(fit.predict(new, exclude="offset"), film)
    assert_close(fit.predict(new[["t"]], exclude="s(x,z)"), new.t)
    assert_close(fit.effect("s(x,z)", new), film)
    assert_close(fit.effect("s(x,z)", new, scale="response", others="given"), film + new.t)
    assert_close(fit.derivative("s(x,z)", {"x": [0.5], "z": [0.4]}, along="x"), 1.2)
    assert fit.scale == pytest.approx(0.01, rel=0.3)


def test_the_two_parts_add_up_to_the_film(rows):
    whole = model(f"y ~ t + {FILM.format('so', '')}", rows, SQUARE).fit()
    parts = model(f"y ~ t + {FILM.format('sf', '')} + {FILM.format('sw', '')}", rows, SQUARE).fit()
    np.testing.assert_allclose(parts.predict(), whole.predict(), atol=1e-3)


@pytest.mark.parametrize(
    ("term", "loop", "message"),
    [
        (FILM.format("so", ", k=c(8, 6)"), SQUARE, r"1 boundary loop\(s\), but k gives 2"),
        (FILM.format("so", ""), SQUARE | {"f": [1, 2]}, "each of its 4 vertices"),
        (FILM.format("so", ""), SQUARE | {"f": [1, 2, np.nan, 1]}, "finite"),
        (FILM.format("so", ", by=t"), SADDLE, "without by"),
        (f"{FILM.format('sf', '')} + {FILM.format('sw', '')}", SADDLE, "nothing to estimate"),
    ],
)
def test_bad_boundaries_are_named(rows, term, loop, message):
    with pytest.raises(bg.BayesGAMError, match=message):
        model(f"y ~ {term}", rows, loop)


def test_a_users_basis_may_keep_the_name_of_a_part(rows, monkeypatch):
    @dataclass(frozen=True)
    class Power(bg.Basis):
        degree: int

        @classmethod
        def build(cls, x, options):
            return cls(options.xt["degree"]), []

        def evaluate(self, x):
            return x ** np.arange(self.degree + 1)

    monkeypatch.setitem(BASES, "sf", BASES["sf"])  # to restore it afterwards
    bg.register_basis("sf", Power)
    found = bg.GAM("y ~ s(t, bs='sf', xt=list(degree=2))", rows).fit()
    np.testing.assert_allclose(found.predict(), bg.GAM("y ~ poly(t, 2)", rows).fit().predict())
