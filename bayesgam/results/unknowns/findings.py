"""What may be wrong with a fit, beyond what complete rows could show."""

import numpy as np

from bayesgam.errors import BayesGAMError, collected_warnings
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.inference.goodness import residuals
from bayesgam.terms.base import Role
from bayesgam.unknowns.rules import CHECK

_MOST_LIGHTNESS = 3.0  # standard errors by which the residuals' kurtosis lies below 3


def hidden_wiggles(fitted: Fitted) -> list[tuple[str, bool, str]]:
    """A finding, if a smooth of a mostly unknown covariate leaves residuals with light tails.

    Wiggles that are shorter than the errors average out, so a fit may settle on a flatter curve with
    more noise. The noise then has the values of those wiggles, which are bounded.
    """
    completion, structure = fitted.completion, fitted.structure
    if completion is None or not fitted.observation_model.is_one_number:
        return []
    units = completion.units[completion.response]
    blurred = [each.name for each in completion.records if each.is_unknown[units].mean() > 0.5]
    terms = [
        placed.label
        for placed in structure.placed
        if placed.term.role is Role.SMOOTH
        and set(structure.inputs_of(placed.term.covariates)) & set(blurred)
    ]
    if not terms:
        return []
    try:
        with collected_warnings():
            values = residuals(fitted, "quantile").to_numpy()
    except BayesGAMError:  # a user's family may have no distribution function
        return []
    kurtosis = np.mean((values - values.mean()) ** 4) / values.var() ** 2
    if not (3 - kurtosis) * np.sqrt(len(values) / 24) > _MOST_LIGHTNESS:
        return []
    message = (
        f"The residuals have light tails, so {terms[0]} may have wiggles that are shorter than the "
        "errors of its covariate. The fit may then have settled on a flatter curve, whose band "
        "does not allow for them. Measure the covariate closely in some rows, if you can."
    )
    return [(CHECK, False, message)]
