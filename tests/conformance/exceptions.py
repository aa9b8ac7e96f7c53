"""The true exceptions: where an answer rightly fails a check, and why.

A fault does not belong here. An entry that excuses nothing in a case that it names fails that test.
"""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import pytest
from conformance.study import RAW


@dataclass(frozen=True)
class Excuse:
    """Each of the first three is a list of names between commas, in which * is any text."""

    checks: str
    cases: str
    questions: str
    reason: str


def matches(name, patterns):
    return any(fnmatchcase(name, pattern.strip()) for pattern in patterns.split(","))


# These are the other checks' names. Each change in `changes.py` is a check too.
CHECKS = [
    "truth",
    "answers",
    "draws",
    "soundness",
    "saving",
    "kind",
    "refit",
    "coverage",
    "agreement",
]
ORIGIN = "years, dates, milliseconds, at once"
ORDER = "order, at once"

EXCEPTIONS = [
    # The model itself depends on how a covariate is written.
    Excuse(
        ORIGIN, "by a number", "*",
        "A numeric by= multiplies the curve, so the term vanishes where that number is 0.",
    ),
    Excuse(
        ORIGIN, "independent slopes", "*",
        "Slopes are independent of the intercepts at one origin only. A far one gets a warning.",
    ),
    Excuse(
        f"{ORIGIN}, small units", "tp surface", "*",
        "New units add a multiple of r² to r² log r, which moves the truncated basis, as in mgcv.",
    ),
    Excuse(
        "counts", "missing in a smooth",
        "effect, effect as a ratio, residuals*, leverage, influence, *in the data",
        "A counted row has one placeholder for all its copies, so the curve is centred otherwise.",
    ),
    # The question does.
    Excuse(
        ORDER, "missing factor, measured with error", "predict link in the data",
        "A row with an unknown value is answered from draws, which have Monte Carlo error.",
    ),
    Excuse(
        ORDER, "missing factor, missing in a smooth", "residuals*, leverage, influence",
        "These are at one draw of the unknown values, which can follow the order of the levels.",
    ),
    Excuse(
        "refit", "measured with error", "centiles",
        "Responses at the training rows are simulated at the drawn values, and not the true ones.",
    ),
    Excuse(
        f"{ORIGIN}, order", "interactions", "hypothesis, tests, vif",
        "Beside an interaction, a main effect is that at the other's zero or first level.",
    ),
    Excuse(
        ORIGIN, "lags", "concurvity",
        "The term is not centred, so far from 0 it shares more with the intercept.",
    ),
    Excuse(
        ORDER, "cox, cox in groups, cox with drift",
        "predict, predict a new group, effect on the response, derivative of the response, "
        "average, average by level, average of the population, contrast, contrast of levels, "
        "slope, robust, predict for the population",
        "A hazard ratio is against a row at each factor's first level.",
    ),
    Excuse(
        f"{ORIGIN}, order", "cox.ph*", "robust",
        "As in mgcv, a log hazard ratio is against each number at 0 and each first level.",
    ),
    Excuse(
        ORDER, "reduced rank", "group_effects",
        "The question reads the last effect, which is that of the factor's last level.",
    ),
    Excuse(
        "dates", "shifted curve", "peak",
        "An expression of a date is a number of days, and no longer a date.",
    ),
    Excuse(
        "counts", "ar1 errors", "fit",
        "A series has one error at each time, so its rows cannot be repeated.",
    ),
    # The answer is not on the scale on which the truth is written.
    Excuse(
        "truth", "box_cox, box_cox in groups",
        "predict link*, contrast on the link, variance_components, predict sigma, importance",
        "The transformed response is rescaled by its geometric mean, to keep the response's units.",
    ),
    # A mode keeps mgcv's numbers.
    Excuse(
        "agreement", "bcg", "predict, predict link*, effect, effect on*, average*",
        "As in mgcv, these are of the transformed response, and a mode holds λ at its estimate.",
    ),
    # The warning is deserved.
    Excuse(
        "answers", "cox, cox in groups, cox with *", "predict a new response, simulate",
        "Some new times fall after the last exit, where the hazard is unknown.",
    ),
    Excuse(
        "answers", "gfam*", "average*, contrast, contrast of levels, slope",
        "These average the responses of several families together.",
    ),
]  # fmt: skip


def settle(case, complaints_by_check):
    """Fail on each complaint that has no excuse, and on each excuse that has no complaint."""
    failures = []
    for check, complaints in complaints_by_check.items():
        unexcused = {name: text for name, text in complaints.items() if text}
        for excuse in EXCEPTIONS:
            if not (matches(check, excuse.checks) and matches(case.name, excuse.cases)):
                continue
            covered = [name for name in complaints if matches(name, excuse.questions)]
            if covered and not any(complaints[name] for name in covered):
                failures.append(f"{check}: no longer needs the exception '{excuse.reason}'")
            unexcused = {
                name: text
                for name, text in unexcused.items()
                if name not in covered or text.startswith(RAW)
            }
        failures += [f"{check}: {name}: {text}" for name, text in unexcused.items()]
    if failures:
        pytest.fail("\n".join(f"[{case.name}] {failure}" for failure in failures), pytrace=False)
