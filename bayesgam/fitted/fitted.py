"""All that a fit consists of, and so all that is saved."""

import functools
import zlib
from dataclasses import field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.plan import MOST_ROWS_IN_MEMORY
from bayesgam.errors import ModelError
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.observed import Observations
from bayesgam.fitted.belief import Belief, NormalBelief, SampledBelief
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate, Sandwich
from bayesgam.fitted.streams import Stream
from bayesgam.linalg.matrix import ChunkedMatrix, RowOperator
from bayesgam.observations.likelihood import JointLikelihood
from bayesgam.observations.model import ObservationModel, RowData
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.predictors.placed import Placed
from bayesgam.state import SAVED_AS, Array, frozen
from bayesgam.structure.fingerprint import fingerprint
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table

_MOST_ENTRIES = 2e7  # of a model matrix that is kept
_STEP = 1e-4
_SCREENED_ROWS = 20_000
_NEGLIGIBLE_SKEW = 0.3  # standard deviations


@frozen("fit")
class Fitted:
    structure: Structure
    table: Table  # the complete rows of the columns that the formulas name
    result: Estimate | Draws = field(metadata={SAVED_AS: "outcome"})
    all_rows: int | None = None  # how many were fitted, where `table` holds only a sample of them

    @property
    def observation_model(self) -> ObservationModel:
        return self.structure.observation_model

    @property
    def count(self) -> int:
        return self.all_rows or len(self.data)

    def whole(self) -> "Fitted":
        """The fit, if it has all its rows. A sample of them would answer some questions wrongly."""
        if self.all_rows:
            raise ModelError(
                "This needs the training rows, and a fit of a Dask DataFrame does not hold them. "
                "Pass the rows that you want to predict()."
            )
        return self

    def beside(self, table: Table) -> "Fitted":
        """The same estimates, with other rows in the place of the training rows."""
        structure = self.structure.observed_by(self.observation_model.for_other_rows())
        return Fitted(structure, table, self.result)

    @property
    def sandwich(self) -> Sandwich | None:
        return self.result.sandwich if isinstance(self.result, Estimate) else None

    def with_sandwich(self, sandwich: Sandwich | None) -> "Fitted":
        """The mode with another covariance for its tables or, given None, with its own."""
        if sandwich is self.sandwich:
            return self
        assert isinstance(self.result, Estimate)
        return replace(self, result=replace(self.result, sandwich=sandwich))

    @cached_property
    def frame(self) -> Table:
        """The variables at the training rows."""
        return evaluate_all(self.structure.variables.values(), self.table)

    @cached_property
    def used(self) -> Array:
        """Which training rows have weight."""
        response = self.structure.response
        return (
            response.observations(self.frame).mass > 0
            if response
            else np.ones(len(self.table), bool)
        )

    @cached_property
    def used_frame(self) -> Table:
        return self.frame.take(self.used)

    @cached_property
    def data(self) -> Observations:
        return self.structure.observations(self.used_frame)

    @property
    def repeats(self) -> Array:
        """How many rows with the same response each used row stands for."""
        return self.observation_model.repeats(self.data)

    @cached_property
    def likelihood(self) -> JointLikelihood:
        """The log likelihood of the `rows` jointly."""
        return self.observation_model.likelihood(self.structure, self.rows)

    @cached_property
    def rows(self) -> RowLikelihood:
        """The rows with weight under the observation model, in the model's own coordinates."""
        structure, frame = self.structure, self.used_frame
        is_large = (
            len(frame) > MOST_ROWS_IN_MEMORY and len(frame) * structure.dense_size > _MOST_ENTRIES
        )

        def matrix(name: str) -> RowOperator:
            build = functools.partial(structure.matrix, name)
            return ChunkedMatrix(build, frame, structure.size) if is_large else build(frame)

        matrices = {name: matrix(name) for name in structure.named}
        given = RowData(
            self.table.where(self.used), frame, self.data, matrices, structure.offsets(frame)
        )
        return self.observation_model.rows(structure, given)

    @property
    def mark(self) -> int:
        """What gives a posterior its own random numbers. Predictors may differ only in draws."""
        if isinstance(self.result, Estimate):
            return 0
        return zlib.crc32(self.result.coefficients[0, :4].astype(np.float32).tobytes())

    @cached_property
    def _beliefs(self) -> dict[tuple[bool, str], Belief]:
        return {}

    def belief(self, unconditional: bool = False, seed: Any = 0) -> Belief:
        """Draws always carry the uncertainty of the smoothing parameters."""
        unconditional = bool(unconditional) and isinstance(self.result, Estimate)
        seed = 0 if seed is None else seed
        key = (unconditional, str(seed))
        if (belief := self._beliefs.get(key)) is None:
            stream = Stream(seed, self.mark)
            of_rows = functools.partial(fingerprint, self.structure, self.table)
            belief = (
                NormalBelief(self.structure, self.result, unconditional, stream, of_rows)
                if isinstance(self.result, Estimate)
                else SampledBelief(self.structure, self.result, stream)
            )
            for old in list(self._beliefs):  # draws are large, so only the latest seed's are kept
                if old[1] not in ("0", key[1]):
                    self._beliefs.pop(old, None)
            self._beliefs[key] = belief
        return belief

    @cached_property
    def weights_by_scalars(self) -> Array:
        """How a mode's weights follow the family's scalars: V·∂score/∂θ, as columns by scalars."""
        belief = self.with_sandwich(None).belief()

        def score(theta: Array) -> Array:
            return self.likelihood.expand(belief.centre, theta).score

        steps = _STEP * np.eye(len(self.theta))
        changes = [score(self.theta + step) - score(self.theta - step) for step in steps]
        return belief.covariance_times(np.transpose(changes)) / (2 * _STEP)

    @cached_property
    def mean_less_mode(self) -> tuple[Array, float]:
        """δ of `skewness`, and its length in standard deviations. A loss has no such mean."""
        family = self.structure.family
        is_exempt = family.linear_normal or self.observation_model.is_tuned or self.all_rows
        if is_exempt or not isinstance(self.result, Estimate):
            return np.zeros(self.structure.size), 0.0
        stride = len(self.table) // _SCREENED_ROWS
        if stride > 2 and not (self.structure.cells or self.observation_model.time_variables):
            # A pass over very many rows takes seconds, and some of them show if it is needed.
            some = self.beside(self.table.take(slice(None, None, stride)))
            if self._skew_from(some, stride)[1] < _NEGLIGIBLE_SKEW:
                return np.zeros(self.structure.size), 0.0
        return self._skew_from(self, 1)

    def _skew_from(self, rows: "Fitted", repeats: int) -> tuple[Array, float]:
        """`mean_less_mode`, from rows that each stand for `repeats` of the fit's own."""
        belief = self.with_sandwich(None).belief()
        with np.errstate(all="ignore"):
            found = rows.likelihood.sensitivity(belief.centre, self.theta, belief.covariance)
        score = -repeats * np.nan_to_num(found.trace_by_beta) / 2
        shift = belief.covariance_times(score)
        return shift, float(np.sqrt(np.abs(score @ shift)))

    @property
    def theta(self) -> Array:
        return self.belief().hyper_centre[self.structure.first_scalar :]

    @cached_property
    def at(self) -> dict[str, Any]:
        """The family's parameters in each used row, at the centre of the belief."""
        return self.rows.at(self.belief().centre, self.theta)

    def at_draws(self, draws: Array | slice, belief: Belief | None = None) -> dict[str, Any]:
        """The family's parameters as draws by used rows, at some draws of its belief or another."""
        belief = belief or self.belief()
        thetas = belief.hyper[draws, self.structure.first_scalar :].T
        return self.rows.at_draws(belief.column_weights[:, draws], thetas)

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of t and F tests, which are infinite where the scale is known."""
        has_scale = self.structure.sigma_place is not None or self.observation_model.pools_scores
        if not has_scale or len(self.structure.predictors) > 1:
            return np.inf
        return max(self.count - sum(self.edf.values()), 1e-3)

    @cached_property
    def edf(self) -> dict[Placed, float]:
        if isinstance(self.result, Estimate):
            return {
                placed: float(self.result.edf[placed.places].sum())
                for placed in self.structure.placed
            }
        return dict(
            zip(self.structure.placed, self.result.edf.mean(axis=(0, 1)).tolist(), strict=True)
        )
