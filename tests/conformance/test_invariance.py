"""No answer depends on a covariate's origin or units, on any order, or on how rows are counted."""

import pytest
from conformance import checks
from conformance.cases import CASES, DERIVED, EVERYTHING, FAMILIES, TERMS, named
from conformance.changes import CHANGES, REPEATED
from conformance.exceptions import settle
from conformance.study import Study, mode_of
from conformance.term_cases import SURFACES

# One change could hide another's exception in these, or they are the likeliest to need every one.
ONE_BY_ONE = named(
    "negative_binomial in groups", "cox", "cox.ph", "ar1 errors", "gp", "ds", "by a number", "lags",
    "tp surface", "interactions", "random slopes", "independent slopes",
)  # fmt: skip
QUICK = {
    *((name, "at once") for name in ("negative_binomial in groups", "gp")),
    *((name, "counts") for name in ("gamma", "cr")),
    *(("random slopes", change) for change in ("at once", "dates")),
}


def changes_of(case):
    """A family's two cases share out the changes between them."""
    if case in ONE_BY_ONE or EVERYTHING:
        return list(CHANGES)
    if case in FAMILIES:
        return ["counts"]
    if case in DERIVED:
        return ["at once"]
    return ["at once", "counts", *["dates"] * (case in TERMS and case not in SURFACES)]


def compare(study, change):
    first = study.changed(REPEATED) if change == "counts" else study
    settle(study.case, {change: checks.unchanged(first, first.changed(CHANGES[change]))})


@pytest.mark.parametrize(
    ("case", "change"),
    [
        pytest.param(
            case,
            change,
            id=f"{case.name}-{change}",
            marks=[pytest.mark.slow] * ((case.name, change) not in QUICK),
        )
        for case in CASES
        for change in changes_of(case)
    ],
)
def test_a_mode_is_the_same_however_the_data_are_written(case, change):
    compare(mode_of(case), change)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("random slopes", "at once"),
        ("gp", "at once"),
        ("lags", "years"),
        ("negative_binomial in groups", "at once"),
        ("hurdle_poisson in groups", "dates"),
        ("gamma", "counts"),
    ],
)
def test_so_is_a_posterior(name, change):
    (case,) = named(name)
    compare(Study(case, case.simulate(), sampled=True), change)
