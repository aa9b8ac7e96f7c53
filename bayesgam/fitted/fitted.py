"""All that a fit consists of, and so all that is saved."""

import functools
import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.plan import MOST_ROWS_IN_MEMORY
from bayesgam.errors import ModelError
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.base import Observations
from bayesgam.families.shared.series import Series
from bayesgam.fitted.belief import Belief, NormalBelief, SampledBelief
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate, Sandwich
from bayesgam.fitted.streams import Stream
from bayesgam.linalg.matrix import ChunkedMatrix
from bayesgam.observations.cox.full_likelihood import HazardLikelihood
from bayesgam.observations.likelihood import RowLikelihood
from bayesgam.observations.serial.likelihood import SerialLikelihood
from bayesgam.predictors.placed import Placed
from bayesgam.problem.rows import cox_likelihood
from bayesgam.state import Array, frozen
from bayesgam.structure.fingerprint import fingerprint
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table

_MOST_CELLS = 2e7  # of a model matrix that is kept
_STEP = 1e-4
_SCREENED_ROWS = 20_000
_NEGLIGIBLE_SKEW = 0.3  # standard deviations


@frozen("fit")
class Fitted:
    structure: Structure
    table: Table  # the complete rows of the columns that the formulas name
    outcome: Estimate | Draws
    all_rows: int | None = None  # how many were fitted, where `table` holds only a sample of them

    @property
    def count(self) -> int:
        return self.all_rows or len(self.data)

    def whole(self) -> "Fitted":
        """Itself, for a question that a sample of the rows would answer wrongly."""
        if self.all_rows:
            raise ModelError(
                "This needs the training rows, and a fit of a Dask DataFrame does not hold them. "
                "Pass the rows that you want to predict()."
            )
        return self

    def beside(self, table: Table) -> "Fitted":
        """The same estimates, with other rows in the place of the training rows."""
        structure = replace(self.structure, family=self.structure.family.without_rows())
        return Fitted(structure, table, self.outcome)

    @property
    def sandwich(self) -> Sandwich | None:
        return self.outcome.sandwich if isinstance(self.outcome, Estimate) else None

    def with_sandwich(self, sandwich: Sandwich | None) -> "Fitted":
        """The mode with another covariance for its tables or, given None, with its own."""
        if sandwich is self.sandwich:
            return self
        assert isinstance(self.outcome, Estimate)
        return replace(self, outcome=replace(self.outcome, sandwich=sandwich))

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

    @cached_property
    def series(self) -> Series | None:
        return self.structure.family.error_series(self.used_frame)

    @cached_property
    def likelihood(self) -> RowLikelihood | SerialLikelihood:
        """The same as `rows`, unless the errors are correlated."""
        if self.series is None:
            return self.rows
        matrix, offset = self.rows.mu_matrix, self.rows.mu_offset
        return SerialLikelihood(self.structure, self.series, self.data, matrix, offset)

    @cached_property
    def rows(self) -> RowLikelihood:
        """The likelihood of the rows with weight, in the model's own coordinates."""
        structure, frame = self.structure, self.used_frame
        if structure.timeline:
            return cox_likelihood(structure, self.table.take(self.used), frame)
        large = len(frame) > MOST_ROWS_IN_MEMORY and len(frame) * structure.dense_size > _MOST_CELLS
        matrices = {
            k: ChunkedMatrix(functools.partial(structure.matrix, k), frame, structure.size)
            if large
            else structure.matrix(k, frame)
            for k in structure.named
        }
        return RowLikelihood(structure.parameters, self.data, matrices, structure.offsets(frame))

    @property
    def mark(self) -> int:
        """What gives a posterior its own random numbers. Predictors may differ only in draws."""
        if isinstance(self.outcome, Estimate):
            return 0
        return zlib.crc32(self.outcome.coefficients[0, :4].astype(np.float32).tobytes())

    @cached_property
    def _beliefs(self) -> dict[tuple[bool, str], Belief]:
        return {}

    def belief(self, unconditional: bool = False, seed: Any = 0) -> Belief:
        """Draws always carry the uncertainty of the smoothing parameters."""
        unconditional = bool(unconditional) and isinstance(self.outcome, Estimate)
        seed = 0 if seed is None else seed
        key = (unconditional, str(seed))
        if (belief := self._beliefs.get(key)) is None:
            stream = Stream(seed, self.mark)
            of_rows = functools.partial(fingerprint, self.structure, self.table)
            belief = (
                NormalBelief(self.structure, self.outcome, unconditional, stream, of_rows)
                if isinstance(self.outcome, Estimate)
                else SampledBelief(self.structure, self.outcome, stream)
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
        is_exempt = family.linear_normal or family.tuned_loss or self.all_rows
        if is_exempt or not isinstance(self.outcome, Estimate):
            return np.zeros(self.structure.size), 0.0
        stride = len(self.table) // _SCREENED_ROWS
        if stride > 2 and not (self.structure.cells or self.structure.timeline):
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
        """The same as draws by rows, for some draws of its own belief or of another."""
        belief, rows = belief or self.belief(), self.rows
        etas = {
            k: m.dot(belief.weights[:, draws]).T + rows.offsets[k] for k, m in rows.matrices.items()
        }
        scalars = belief.hyper[draws, self.structure.first_scalar :].T[..., None]
        at = rows.parameters.at(etas, scalars)
        if isinstance(rows, HazardLikelihood):
            at |= rows.hazards_at_draws(belief.weights[:, draws])
        return at

    @cached_property
    def edf(self) -> dict[Placed, float]:
        if isinstance(self.outcome, Estimate):
            return {
                placed: float(self.outcome.edf[placed.places].sum())
                for placed in self.structure.placed
            }
        return dict(
            zip(self.structure.placed, self.outcome.edf.mean(axis=(0, 1)).tolist(), strict=True)
        )
