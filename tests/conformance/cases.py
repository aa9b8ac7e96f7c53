"""All the cases, and the choice of those that the quick tests take."""

import os

import pytest
from conformance.family_cases import DERIVED, FAMILIES, MGCV_FAMILIES, RESPONSES
from conformance.term_cases import TERMS

CASES = [*FAMILIES, *MGCV_FAMILIES, *RESPONSES, *DERIVED, *TERMS]
BY_NAME = {case.name: case for case in CASES}

# With CONFORMANCE=all, the checks that are shared out among the cases are made on every one.
EVERYTHING = os.environ.get("CONFORMANCE") == "all"


def named(*names):
    return [BY_NAME[name] for name in names]


# Leaving out each row and saving take longer than a fit, so only these cases have that done.
IN_FULL = named(
    "gaussian", "poisson", "binomial", "gamma", "inverse_gaussian", "negative_binomial", "quantile",
    "student_t", "beta", "tweedie", "ordinal", "gev", "cnorm", "clog", "cpois", "bcg", "negbin",
    "Tweedie", "categorical", "cox", "hurdle_poisson in groups",
    "logistic curves of groups", "shifted curve", "shared slopes", "reduced rank", "missing slope",
)  # fmt: skip


def each(cases, quick=()):
    """Parametrize a test by `case`. It is slow, except in the `quick` cases."""
    return pytest.mark.parametrize(
        "case",
        [pytest.param(c, id=c.name, marks=[pytest.mark.slow] * (c not in quick)) for c in cases],
    )
