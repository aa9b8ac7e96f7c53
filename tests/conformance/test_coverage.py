"""Over many simulated data sets, a mode's 95% intervals hold the truth about that often."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from conformance.cases import each, named
from conformance.exceptions import settle
from conformance.questions import estimates
from conformance.study import Study
from scipy import stats

SETS, ROWS = 30, 400
# Were an answer's rows all covered or missed together, a right interval would fall below this once
# in 10,000 times. Most are less alike, and so fall below it more rarely still.
LEAST = stats.binom.ppf(1e-4, SETS, 0.95) / SETS


@each(
    named("ordinal", "gev", "hurdle_poisson", "weibull", "random slopes")
    + named("logistic curves of groups", "shared curve", "missing slope", "correlated responses")
)
def test_intervals_cover_the_truth(case):
    covered = defaultdict(list)
    for seed in range(1, SETS + 1):
        study = Study(case, replace(case, rows=ROWS).simulate(seed))
        for question in study.applicable(estimates(case)):
            if question.truth is None or (truth := question.truth(study)) is None:
                continue
            table = study.ask(question).result
            lower, upper = np.ravel(table["lower"]), np.ravel(table["upper"])
            covered[question.name] += list((lower <= np.ravel(truth)) & (np.ravel(truth) <= upper))
    shares = {name: np.mean(values) for name, values in covered.items() if values}
    complaints = {
        name: f"{share:.0%} are covered" if share < LEAST else None
        for name, share in shares.items()
    }
    settle(case, {"coverage": complaints})
