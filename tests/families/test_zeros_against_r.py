"""The families for zeros against glmmTMB, pscl and mgcv. tests/reference/zeros.R has their calls."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgam as bg

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "zeros.json").read_text())
DATA = pd.DataFrame(REFERENCE["data"])
NEW = DATA.head(10)
COUNT = "count ~ x + z + offset(log(u))"

LINEAR = {
    "zip": ([COUNT, "zi ~ z"], "zero_inflated_poisson"),
    "zip_constant": ([COUNT, "zi ~ 1"], "zero_inflated_poisson"),
    "zip_weights": ([COUNT, "zi ~ z"], "zero_inflated_poisson"),
    "zip_groups": (["grouped ~ x + z + (1 | g)", "zi ~ z"], "zero_inflated_poisson"),
    "zinb": (["spread ~ x + z", "zi ~ z"], "zero_inflated_negbinomial"),
    "zib": (["cbind(wins, trials - wins) ~ x + z", "zi ~ z"], "zero_inflated_binomial"),
    "hurdle_poisson": ([COUNT, "hu ~ z"], "hurdle_poisson"),
    "hurdle_nb": (["spread ~ x + z", "hu ~ z"], "hurdle_negbinomial"),
    "hurdle_gamma": (["amount ~ x + z", "hu ~ z"], "hurdle_gamma"),
    "zi_beta": (["share ~ x + z", "zi ~ z"], "zero_inflated_beta"),
    "beta_binomial": (["cbind(loose, trials - loose) ~ x + z"], "beta_binomial"),
    "pscl_zinb": (["spread ~ x + z", "~ z"], "zero_inflated_negative_binomial"),
    "pscl_hurdle": (["spread ~ x + z", "~ z"], "hurdle_negative_binomial"),
    "hurdle_lognormal": (["amount ~ x + z", "hu ~ z"], "hurdle_lognormal"),
    "zoi_beta": (["cover ~ x + z", "zoi ~ z", "coi ~ x"], "zero_one_inflated_beta"),
}
SMOOTH = {
    "ziP": ("tied ~ s(x) + z", "ziP"),
    "ziP_b": ("tied ~ s(x) + z", "ziP(link='identity', b=0.3)"),
    "ziP_theta": ("tied ~ s(x) + z", "ziP(theta=c(-1, 0.2))"),
    "ziP_both": ("tied ~ s(x) + z", "ziP(c(-1, -0.5), b=0.3)"),
    "ziP_weights": ("tied ~ s(x) + z + offset(log(u))", "ziP()"),
    "ziplss": (["apart ~ s(x) + z", "~ s(z)"], "ziplss(link=list('identity', 'identity'))"),
}


def model(name):
    formula, family = (LINEAR | SMOOTH)[name]
    return bg.GAM(formula, DATA, family, weights="w" if name.endswith("weights") else None)
