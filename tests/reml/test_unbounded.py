"""Flat priors on coefficients that the likelihood does not bound."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesgam as bg


@pytest.fixture(scope="module")
def levels():
    """Responses that are ordinary, except in the level b."""
    generator, f = np.random.default_rng(0), np.repeat(list("abc"), 200)
    x, odd = generator.random(600), f == "b"
    mean = np.exp(1 + x)
    spread = generator.negative_binomial(2, 2 / (2 + mean))
    tight, noise = generator.binomial(20, mean / 20), generator.normal(size=600)
    grades = generator.integers(3, size=600)
    columns = {
        "spread": spread,
        "tight": tight,
        "count": np.where(odd, tight, spread),
        "corner": np.where(odd & (x < 0.5), tight, spread),
        "zeros": np.where(odd, 0, spread),
        "tails": np.where(odd, generator.uniform(-2, 2, 600), generator.standard_t(3, 600)),
        "grade": np.where(odd & (grades == 1), 2, grades),
        "constant": np.where(odd, 1, noise),
        "negative": np.where(odd, -0.2, 3) + noise,
        "narrow": np.where(odd, 1e-3, 1) * noise,
    }
    return pd.DataFrame(
        {"f": f, "x": x, "h": x > 0.5, "g": generator.integers(5, size=600)} | columns
    )


@pytest.mark.filterwarnings("ignore::bayesgam.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "family", "name"),
    [
        (["count ~ x", "theta ~ f"], "negative_binomial", "fb.1,"),
        (["count ~ s(x) + (1 | g)", "theta ~ 0 + f + s(x)"], "negative_binomial", "fb.1,"),
        (["corner ~ x", "theta ~ f * h"], "negative_binomial", "fb.1, fb:hTRUE.1,"),
        (["tight ~ x", "theta ~ x"], "negative_binomial", "x.1,"),
        (["zeros ~ x", "theta ~ f"], "negative_binomial", "fb.1,"),
        (["tails ~ x", "nu ~ f"], "student_t", "fb.1,"),
        (["grade ~ x", "gap2 ~ f"], "ordinal", "fb.1,"),
        ("negative ~ f", "gaussian(log)", "fb,"),
    ],
)
@pytest.mark.slow
def test_an_improper_posterior_is_named(formula, family, name, levels):
    model, message = bg.GAM(formula, levels, family), re.escape(f"do not bound {name}")
    with pytest.warns(bg.BayesGAMWarning, match=message):
        assert model.fit().coefficients.abs().max() < 15
    with pytest.raises(bg.ModelError, match=message):
        model.sample()


def test_a_level_without_spread_is_named(levels):
    message = "do not bound fb.1, since the response does not vary in rows 200, 201"
    with pytest.raises(bg.ModelError, match=message):
        bg.GAM(["constant ~ f", "sigma ~ f + x"], levels).sample()
    with pytest.warns(bg.BayesGAMWarning, match="do not bound fb.1, since .* row 200,"):
        bg.GAM(
            ["negative ~ x", "sigma ~ f"], levels.assign(f=levels.f.where(levels.index <= 200, "c"))
        ).fit()


@pytest.mark.parametrize(
    ("formula", "family", "priors"),
    [
        (["spread ~ x", "theta ~ f + s(x)"], "negative_binomial", None),
        (["count ~ x", "theta ~ f"], "negative_binomial", {"fb.1": pm.Normal.dist(0, 2.5)}),
        (["narrow ~ f", "sigma ~ f"], "gaussian", None),
        ("I(negative + 2) ~ f + s(x)", "gaussian(log)", None),
    ],
)
def test_a_proper_one_is_left_alone(formula, family, priors, levels):
    model = bg.GAM(formula, levels, family, priors=priors)
    assert model.fit().converged
    assert "beta" in model.to_pymc().named_vars
