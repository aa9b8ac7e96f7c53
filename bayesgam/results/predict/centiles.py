"""Centiles of the response, and z-scores of measurements, which are each other's inverse.

Both are computed in each draw, and at one central value of the parameters: a mode's estimate, or a
posterior's mean coefficients and median scalars. The tables' `mean` is the value at that centre.
The mean of the draws would not do, since the mean of an inverse is not the inverse of the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.errors import DataError, ModelError, warn
from bayesgam.families.base import Family
from bayesgam.families.observed import SEEN, Observations
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.model import Use
from bayesgam.observations.response.reading import Response
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval, Quantity
from bayesgam.results.evaluation.inputs import available, read_inputs
from bayesgam.results.evaluation.new_weights import new_observations
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.predict.new_responses import response_prediction
from bayesgam.results.predict.predictions import Prediction
from bayesgam.state import Array

# From a frozen SciPy distribution of draws by rows, and those rows' responses.
Reading: TypeAlias = Callable[[Any, Array], Array]


@dataclass(frozen=True)
class Centiles:
    """`answer` has one category for each probability."""

    answer: Answer
    probabilities: Array

    def table(self, interval: Interval) -> pd.DataFrame:
        """A row for each new row and probability, under the new row's label."""
        wide = self.answer.table(interval)
        columns = {name: wide[name].to_numpy().ravel() for name in COLUMNS}
        table = pd.DataFrame(
            {"probability": np.tile(self.probabilities, len(wide)), **columns},
            wide.index.repeat(len(self.probabilities)),
        )
        table.attrs = {"label": self.answer.label, "covariates": [], "prob": interval.prob}
        return table

    def draws(self) -> Any:
        draws = self.answer.draws().rename(category="probability")
        return draws.assign_coords(probability=self.probabilities)


def centiles(
    fitted: Fitted, new: Any, probabilities: Any, weights: Any, request: Request
) -> Centiles:
    shares = read_probabilities(probabilities)
    prediction = _prediction(fitted, new, request)
    data = _unbounded_rows(prediction, weights)

    def reading(distribution: Any, y: Array) -> Array:
        return distribution.ppf(shares[:, None, None])

    quantity = _quantity(prediction, data, reading, len(shares))
    label = f"centile of {_response(fitted).variable}"
    return Centiles(prediction.answer(label, quantity, tuple(map(repr, shares))), shares)


def z_scores(fitted: Fitted, new: Any, weights: Any, request: Request) -> Answer:
    """Φ⁻¹(P(Y ≤ y)). A row whose response is missing or censored has none."""
    prediction = _prediction(fitted, new, request)
    y = _measurements(prediction)
    is_measured = ~np.isnan(y)
    data = replace(_unbounded_rows(prediction, weights), y=y).take(is_measured)
    prediction.inputs = prediction.inputs.keeping(is_measured)

    def reading(distribution: Any, y: Array) -> Array:
        log_below, log_above = np.log(distribution.cdf(y)), np.log(distribution.sf(y))
        if np.isinf(log_below + log_above).any():  # SciPy's logs reach further, but may be slow
            log_below, log_above = distribution.logcdf(y), distribution.logsf(y)
        distance = -special.ndtri_exp(np.minimum(log_below, log_above))
        return np.where(log_below < log_above, -distance, distance)[None]

    label = f"z-score of {_response(fitted).variable}"
    return prediction.answer(label, _quantity(prediction, data, reading, 1))


def read_probabilities(probabilities: Any) -> Array:
    try:
        shares = np.atleast_1d(np.asarray(probabilities, dtype=float))
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.ndim > 1 or not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise ModelError(
            "probabilities must be numbers between 0 and 1, such as [0.03, 0.5, 0.97] for the 3rd, "
            "50th and 97th centiles. New rows come first, as new=."
        )
    if len(np.unique(shares)) < len(shares):
        raise ModelError("probabilities holds a value twice. Give each once.")
    return shares


def _response(fitted: Fitted) -> Response:
    if fitted.structure.response is None:
        raise ModelError("A Predictor has no likelihood, so it has no centiles or z-scores.")
    return fitted.structure.response


def _no_distribution(family: Family) -> ModelError:
    return ModelError(
        f"Centiles and z-scores need a continuous distribution, which {family.name} does not "
        "give. Use predict(interval='prediction'), and residuals('quantile')."
    )


def check_continuous(fitted: Fitted) -> None:
    response, family = _response(fitted), fitted.structure.family.underlying
    fitted.observation_model.require(Use.CENTILES)
    if family.discrete or family.two_part or not family.generative:
        raise _no_distribution(family)
    if response.error and family.fixed.get("sigma") == 0:
        raise ModelError(
            "Centiles and z-scores leave out the known errors, and this model has no other noise. "
            f"Write se({response.error}, sigma=TRUE)."
        )


def _prediction(fitted: Fitted, new: Any, request: Request) -> Prediction:
    check_continuous(fitted)
    return response_prediction(fitted, new, Estimand(request=request))


def _unbounded_rows(prediction: Prediction, weights: Any) -> Observations:
    """The rows' weights, without the bounds of trunc() or the errors of se()."""
    response = replace(_response(prediction.fitted), lowest=None, highest=None, error=None)
    structure = replace(prediction.structure, response=response)
    return new_observations(structure, prediction.source, prediction.inputs, weights)


def _measurements(prediction: Prediction) -> Array:
    """The response in each of the prediction's rows, or NaN."""
    structure, source, inputs = prediction.structure, prediction.source, prediction.inputs
    fit = _response(prediction.fitted)
    response = Response(fit.variable, None, censoring=fit.censoring, event=fit.event)
    if source is not None:
        if not available(structure, source, fit.variable):
            raise DataError(f"A z-score is that of a measurement. Add {fit.variable} to the data.")
        if fit.censoring and not available(structure, source, fit.censoring):
            response = Response(fit.variable)
        inputs = read_inputs(structure, source, filter(None, [fit.variable, response.censoring]))
    y = np.full(len(inputs.present), np.nan)
    if inputs.present.any():
        is_paired = fit.is_paired and np.ndim(getattr(inputs.frame[fit.variable], "values", 0)) > 1
        data = replace(response, is_paired=is_paired).observations(inputs.frame)
        is_seen = np.broadcast_to(data.side == SEEN, len(data))
        family = structure.family.underlying
        if (bad := is_seen & ~(family.allows(data.y) & np.isfinite(data.y))).any():
            raise DataError(
                f"{fit.variable} has no z-score in {inputs.frame.name_rows(bad)}, since the family "
                f"{family.name} needs {family.support}. Remove those rows."
            )
        if not is_seen.all():
            warn(
                f"{fit.variable} is censored in {inputs.frame.name_rows(~is_seen)}, whose z-scores "
                "are left missing. residuals('quantile') takes account of censoring."
            )
        y[inputs.present] = np.where(is_seen, data.y, np.nan)
    return y[prediction.inputs.present]


def _quantity(prediction: Prediction, data: Observations, reading: Reading, width: int) -> Quantity:
    """`reading` gives `width` values, by draws, by rows."""
    family = prediction.structure.family.underlying

    def values(wanted: slice, centre: bool) -> Array:
        rows = slice(wanted.start // width, -(-wanted.stop // width))
        at = prediction.parameters(rows, centre)
        of_rows = data.take(rows)
        try:
            distribution = family.distribution(of_rows, at)
        except ModelError as error:
            raise _no_distribution(family) from error
        with np.errstate(all="ignore"):
            found = reading(distribution, of_rows.y)
        if np.isnan(found).any():
            raise ModelError(
                f"Some draws of mu are impossible for {family.name}, as the {family.link} link "
                "allows. Use a link that keeps it in range, such as log, or stay nearer the data."
            )
        by_row = found.transpose(2, 0, 1).reshape(-1, found.shape[1])
        return by_row[wanted.start - rows.start * width : wanted.stop - rows.start * width]

    return Quantity(
        size=prediction.size * width,
        draws=lambda rows: values(rows, False),
        centre=lambda rows: values(rows, True)[:, 0],
    )
