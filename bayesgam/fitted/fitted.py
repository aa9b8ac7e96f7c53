"""All that a fit consists of, and so all that is saved."""

import functools
import weakref
import zlib
from collections.abc import Callable
from dataclasses import field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bayesgam.assembly.plan import MOST_ROWS_IN_MEMORY
from bayesgam.errors import ModelError
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.observed import Observations
from bayesgam.fitted.belief import Belief, NormalBelief, SampledBelief
from bayesgam.fitted.completion import Completion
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
T = TypeVar("T")


@frozen("fit")
class Fitted:
    """A model, the rows that it was fitted to, and its mode or its draws."""

    structure: Structure
    table: Table  # the complete rows of the columns that the formulas name
    result: Estimate | Draws = field(metadata={SAVED_AS: "outcome"})
    all_rows: int | None = None  # how many were fitted, where `table` holds only a sample of them
    # For a response of a joint model: the marks of its `Stream`, its own and then the joint one.
    marks: tuple[int, int] | None = None
    completion: Completion | None = None  # where the model has mi()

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

    @property
    def has_points(self) -> bool:
        """Whether `table` can be read, as it can unless the fit was saved without its rows."""
        return True

    @property
    def holds_rows(self) -> bool:
        """Whether `table` has all the training rows."""
        return self.has_points and not self.all_rows

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary must say of the way in which the fit was saved."""
        return ()

    def grid_source(self, raw: bool) -> Table:
        """The data's columns if `raw`, or else the variables, for the range or levels of each.

        A fit without rows has rounded ranges here, in columns that do not line up as rows.
        """
        return self.table if raw else self.frame

    @property
    def curve_rows(self) -> Table:
        """Rows of the variables that reach as far along each level's curve as its data do."""
        return self.frame

    @property
    def curve_slack(self) -> float | None:
        """The share of a range by which new rows may pass those, unless their gaps decide it."""
        return None

    def recall(self, key: str, compute: Callable[[], T]) -> T:
        """The result of a `remembered` function, which a fit without rows has kept by its key."""
        return compute()

    def with_trial_draws(self, structure: Structure, draws: Draws) -> "Fitted":
        """Other terms and draws for the same rows. All such fits draw the same new groups."""
        return Fitted(structure, self.table, draws, self.all_rows, marks=(0, 0))

    def beside(self, table: Table) -> "Fitted":
        """The same estimates, with other rows in the place of the training rows."""
        structure = self.structure.observed_by(self.observation_model.for_other_rows())
        return Fitted(structure, table, self.result, marks=self.marks)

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
        """The rows with weight. A mode's are linear in the coefficients, as its belief assumes."""
        if not isinstance(self.result, Estimate):
            return self._exact_rows
        return self._exact_rows.linearized(self.structure.column_weights(self.result.coefficients))

    @cached_property
    def central_rows(self) -> RowLikelihood:
        """The `rows`, made linear about the centre of the belief if they are not."""
        if isinstance(self.result, Estimate):
            return self.rows
        return self.rows.linearized(self.belief().centre, self.belief().column_weights)

    @cached_property
    def _exact_rows(self) -> RowLikelihood:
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

    def fingerprint(self) -> int:
        """A hash of the model and its rows, which orders the draws of a mode."""
        return self.marks[1] if self.marks else fingerprint(self.structure, self.table)

    @cached_property
    def _beliefs(self) -> dict[tuple[bool, str], Belief]:
        return {}

    def belief(self, unconditional: bool = False, seed: Any = 0) -> Belief:
        """Draws always carry the uncertainty of the smoothing parameters."""
        unconditional = bool(unconditional) and isinstance(self.result, Estimate)
        seed = 0 if seed is None else seed
        key = (unconditional, str(seed))
        if (belief := self._beliefs.get(key)) is None:
            stream = Stream(seed, *self.marks or (self.mark,))
            belief = (
                NormalBelief(self.structure, self.result, unconditional, stream, self.fingerprint)
                if isinstance(self.result, Estimate)
                else SampledBelief(self.structure, self.result, stream)
            )
            for old in list(self._beliefs):  # draws are large, so only the latest seed's are kept
                if old[1] not in ("0", key[1]):
                    self._beliefs.pop(old, None)
            self._beliefs[key] = belief
        return belief

    @property
    def theta(self) -> Array:
        return self.belief().hyper_centre[self.structure.first_scalar :]

    @cached_property
    def at(self) -> dict[str, Any]:
        """The family's parameters in each used row, at the centre of the belief."""
        return self.central_rows.at(self.belief().centre, self.theta)

    def at_draws(self, draws: Array | slice, belief: Belief | None = None) -> dict[str, Any]:
        """The family's parameters as draws by used rows, at some draws of its belief or another."""
        belief = belief or self.belief()
        thetas = belief.hyper[draws, self.structure.first_scalar :].T
        return self.rows.at_draws(belief.column_weights[:, draws], thetas)

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of t and F tests, which are infinite where the scale is known."""
        has_scale = self.structure.sigma_place is not None or self.observation_model.pools_scores
        if not has_scale or not self.structure.models_only_mu:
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


def once_per_fit(function: Callable[[Fitted], T]) -> Callable[[Fitted], T]:
    """Keep a costly function's result for as long as its fit lives."""
    found: weakref.WeakKeyDictionary[Fitted, T] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def kept(fitted: Fitted) -> T:
        if fitted not in found:
            found[fitted] = function(fitted)
        return found[fitted]

    return kept
