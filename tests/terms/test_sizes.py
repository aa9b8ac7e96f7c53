"""A model's size is counted, and refused, before any basis is built."""

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg
from bayesgam import limits
from bayesgam.assembly import build
from bayesgam.terms import builder, sizes

CHAIN = {f"g{i}": [f"g{j}" for j in (i - 1, i + 1) if 0 <= j < 12] for i in range(12)}
pytestmark = pytest.mark.filterwarnings("ignore::bayesgam.BayesGAMWarning")


def counted_and_built(formula, data, monkeypatch, **options):
    counts = []

    def count(*arguments):
        counts.append(sizes.check_coefficients(*arguments))

    monkeypatch.setattr(build, "check_coefficients", count)
    data = data.assign(o=pd.Categorical(data.f, ordered=True), month=np.arange(200) % 8)
    model = bg.GAM(formula, data, context={"nb": CHAIN}, **options)
    return counts[-1], model._model.assembly.structure


@pytest.mark.parametrize(
    "right",
    [
        *(f"s(x, bs='{b}')" for b in ("tp", "ts", "ds", "cr", "cs", "cc", "ps", "cp", "bs", "ad")),
        "s(x, bs='tent', k=7) + s(z, m=3) + s(u, m=c(2, 0))",
        "s(x, z) + s(u, bs='ad', xt=list(bs='cc'), k=12)",
        "s(x, z, bs='sos', k=12) + s(w) + s(u, period=1)",
        "s(x, z, bs='ad', k=6, m=2)",
        "f * w + poly(z, 3) + f:g + s(x, by=o)",
        "0 + f + s(x, by=f, fx=TRUE) + s(z, shape='increasing')",
        "te(x, z, u, k=c(3, 4, 3), by=f)",
        "t2(x, w) + te(z, g, bs=c('cr', 're'))",
        "s(x) + s(z) + ti(x, z, mc=c(TRUE, FALSE))",
        "s(x, f, bs='sz', k=4) + s(g, bs='mrf', xt=list(nb=nb))",
        "s(x, k=6, id=1) + s(z, id=1)",
    ],
)
def test_the_count_is_that_of_the_usual_terms(right, data, monkeypatch):
    monkeypatch.setattr("bayesgam.predictors.linear.drop_aliased", lambda terms, *_: (terms, []))
    count, structure = counted_and_built(f"y ~ {right}", data, monkeypatch)
    assert count.widest == structure.size


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ s(x) + s(z) + s(x, z) + te(x, u)",
        "y ~ x + s(x) + s(x, by=f) + f + o",
        "y ~ s(x, bs='gp', m=c(2, 5, 2), k=40) + s(x, z)",
        "y ~ t2(x, z, ord=2) + s(u, by=z) + s(month, period=4)",
        "y ~ s(x, fx=TRUE) + poly(x, 2) + s(z, sp=0)",
        "y ~ f:g + g + (x | g) + s(z, g, bs='fs', k=4) + s(f, bs='re')",
        ["y ~ s(x) + (1 | g)", "sigma ~ s(z, by=f) + f + (1 | g:f)"],
    ],
)
def test_the_count_is_never_too_high(formula, data, monkeypatch):
    count, structure = counted_and_built(formula, data, monkeypatch)
    assert 0 < count.dense <= count.total <= structure.size
    assert count.dense <= structure.dense_size


def test_a_model_at_the_limit_is_accepted(data, monkeypatch):
    formula = "y ~ g + s(x, by=g) + s(w)"
    size = 12 + 12 * 9 + 2  # w has three values, which lowers its k
    monkeypatch.setattr(limits, "COEFFICIENTS", size)
    data = data.assign(x=data.x.round(1))  # whose kernel is within the limit too
    assert bg.GAM(formula, data)._model.assembly.structure.size == size
    monkeypatch.setattr(limits, "COEFFICIENTS", size - 1)
    with pytest.raises(bg.ModelError, match=f"at least {size} coefficients"):
        bg.GAM(formula, data)


@pytest.fixture(scope="module")
def many():
    generator = np.random.default_rng(0)
    rows = np.arange(24_000)
    columns = dict(zip("xzy", generator.random((3, len(rows))), strict=True))
    levels = {"g": 3000, "h": 600, "a": 11_000, "b": 10_500}
    return pd.DataFrame(columns | {n: pd.Categorical(rows % k) for n, k in levels.items()})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(x, by=g)", r'27,001 coefficients.*3,000 levels, write s\(x, g, bs="fs"\)'),
        ("y ~ a + s(x, by=a, bs='cr')", 'bs="fs"'),
        ("y ~ s(z) + te(x, z, by=g)", 'bs="fs"'),
        ("y ~ s(x, by=h) + s(z, by=h)", "10,801 coefficients"),
        (["y ~ s(x, by=h, k=12)", "sigma ~ s(z, by=h, k=12)"], "12,002 coefficients"),
        ("y ~ s(x) + h * poly(z, 20)", r"h:poly\(z, ?20\), has 11,980"),
        ("y ~ s(x, g, bs='sz')", 'bs="fs"'),
    ],
)
def test_a_model_over_the_limit_builds_no_basis(formula, message, many, monkeypatch):
    monkeypatch.setattr(builder, "build_margin", lambda *_: pytest.fail("a basis was built"))
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM(formula, many)


@pytest.mark.parametrize(
    ("formula", "dense"),
    [("y ~ s(x) + (1 | a) + (1 | b)", 10), (["y ~ s(x, g, bs='fs', k=4)", "sigma ~ (1 | a)"], 2)],
)
def test_no_large_grouping_counts_against_the_limit(formula, dense, many):
    structure = bg.GAM(formula, many)._model.assembly.structure
    assert structure.size > 2 * limits.COEFFICIENTS and structure.dense_size == dense


def test_a_sparse_factor_has_a_limit_of_its_own(many, monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_CELLS", 1000)
    shuffled = many.assign(h=many.h.sample(frac=1, random_state=0).to_numpy())
    with pytest.raises(bg.ModelError, match="sparse factor of .* fewer levels"):
        bg.GAM("y ~ (1 | g) + (1 | h)", shuffled).fit()


def test_a_basis_of_unknown_size_is_built_once_and_not_copied(many, monkeypatch):
    monkeypatch.setattr(builder, "Draft", lambda *_: pytest.fail("a level's term was built"))
    with pytest.raises(bg.ModelError, match='bs="fs"'):
        bg.GAM("y ~ s(x, by=g, bs='gp')", many.assign(x=many.x.round(2)))


def test_the_suggested_model_is_accepted(many):
    structure = bg.GAM("y ~ s(x, g, bs='fs', k=4, xt='cr')", many)._model.assembly.structure
    assert (structure.size, structure.dense_size) == (12_001, 1)
