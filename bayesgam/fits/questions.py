"""The base of the classes that put questions to a fit, of which each topic has one."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.inference.estimability import warn_unless_estimable
from bayesgam.results.predict import predictions

Terms: TypeAlias = str | Sequence[str]


class Questions:
    """A fitted model, and the steps that the questions of every topic share."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def _answer(self, ask: Callable[..., Answer], *arguments: Any, is_part: bool = False) -> Answer:
        """`ask(fitted, *arguments)`, with a warning if it is not estimable.

        An answer that `is_part` of a linear predictor is defined by the columns that were kept.
        """
        answer = ask(self._fitted, *arguments)
        if not is_part:
            warn_unless_estimable(self._fitted, lambda fitted: ask(fitted, *arguments))
        return answer

    def _term_answer(
        self, ask: Callable[..., Answer], *arguments: Any, is_part: bool = False
    ) -> Answer:
        """An `_answer` for which the training rows only give a grid, typical values or a sample."""
        return self._answer(ask, *arguments, is_part=is_part)

    def _ask(self, ask: Callable[[Fitted], Answer], of_responses: bool = False) -> Answer:
        """`ask(fitted)`, unchecked. A pooled fit must know whether it is `of_responses`."""
        return ask(self._fitted)

    @property
    def _with_data(self) -> "Questions":
        """The fit that can read the other columns of its data."""
        return self

    def _check_estimable(self, new: Any, asked: Estimand) -> None:
        """Warn unless all the family's parameters are estimable at the new rows."""
        warn_unless_estimable(
            self._fitted, lambda fitted: predictions.linear_predictors(fitted, new, asked)
        )
