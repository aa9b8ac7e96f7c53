"""Simulated responses are of the data's own kind, and a refit to them recovers the parameters."""

import numpy as np
from conformance import checks
from conformance.cases import CASES, DERIVED, EVERYTHING, FAMILIES, RESPONSES, TERMS, each, named
from conformance.exceptions import settle
from conformance.study import Study, mode_of

SIMULATING = [case for case in CASES if not case.has("quasi") and not case.has("partial")]
# The noise is the family's doing, so most kinds of term would add nothing.
SOME_TERMS = named("random slopes", "concave", "ar1", "offset")
CHOSEN = [case for case in SIMULATING if EVERYTHING or case not in TERMS or case in SOME_TERMS]


@each(CHOSEN, quick=FAMILIES + RESPONSES)
def test_simulated_responses_are_of_the_datas_own_kind(case):
    settle(case, {"kind": checks.of_own_kind(mode_of(case))})


@each([case for case in CHOSEN if EVERYTHING or case not in DERIVED], named("gamma"))
def test_a_refit_to_simulated_responses_recovers_the_parameters(case):
    first = mode_of(case)
    responses = first.simulate(None)[0]
    second = Study(case, case.recorded(np.random.default_rng(1), first.rows, responses))
    second.new_rows = first.new_rows
    settle(case, {"refit": checks.recovered(first, second)})
