"""A posterior answers every question, finds the truth, and agrees with the mode."""

from conformance import checks
from conformance.cases import CASES, EVERYTHING, IN_FULL, each, named
from conformance.exceptions import settle
from conformance.questions import COSTLY, OTHERS, STATISTICS, estimates
from conformance.study import Study, mode_of

SAMPLED = [case for case in CASES if not case.has("quasi")]
WITH_FIGURES = named("hurdle_poisson in groups")


@each(SAMPLED, quick=named("hurdle_gamma"))
def test_a_posterior(case):
    """The checks are in one test, so that no two workers sample the same case."""
    mode = mode_of(case)
    posterior = Study(case, mode.rows, sampled=True)
    questions = estimates(case) + COSTLY * (case in WITH_FIGURES or EVERYTHING)
    complaints = {
        "truth": checks.true(posterior),
        "agreement": checks.same_estimates(posterior, mode),
    }
    if case in IN_FULL or EVERYTHING:
        questions += STATISTICS + OTHERS
        complaints |= {
            "soundness": checks.sound(posterior),
            "saving": checks.saved_whole(posterior),
        }
    settle(case, complaints | {"answers": checks.answered(posterior, questions)})
