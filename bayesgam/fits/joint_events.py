"""What a whole joint model says of its times to an event."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgam.errors import ModelError, each_warning_once
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Terms
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.fitted.streams import check_seed
from bayesgam.results.averages import averages
from bayesgam.results.averages.averaged_rows import Over
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.inference.estimability import warn_unless_estimable
from bayesgam.results.joint import incidence
from bayesgam.results.joint.history import given_history
from bayesgam.results.survival import curves, restricted_means
from bayesgam.results.unknowns.by_row import over_gaps
from bayesgam.results.unknowns.gaps import refuse_unknowns

if TYPE_CHECKING:
    import xarray as xr


@shared_arguments
class JointEvents:
    """Survival, incidence and their averages, for competing risks or beside a marker."""

    _ARGUMENTS = """
    times: a time, or a list of them. The default times span the follow-up.
    horizon: the time until which the mean time without an event is counted.
    history: the other responses of the subjects in `new` so far, such as a marker's values:
        a table like the one that was fitted, or a dict of tables by response. The subjects
        count as new, and the answer is given their history and no event until `since`.
    since: with `history`, the time until which the subjects had no event, or a time for
        each. The default is that of each subject's last measurement.
    variable: the name of the column that changes, or a list of columns.
    values: two values of the column, of which the second is compared with the first. More
        values give all pairs, and a factor's default is all its levels.
    kind: "difference" or "ratio", of the two averages.
    by: what divides the rows into sets that each get an answer: a column's name, a list of
        names, or a value for each row.
    at: by a column's name, a value that it takes in every row, or a list of values.
    weights: the rows' weights in the average: a column's name, or a number for each row.
    groups: "fitted" gives each row its own group's random effects, and "typical" none.
    """

    _joint: JointFitted

    def incidence(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        history: Any = None,
        since: Any = None,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability that each cause has struck by each time, for each row, with its band.

        A cause can strike only those whom no other has, so the incidences and `survival` sum to 1.

        Returns:
            A DataFrame with the columns curve, cause, time, mean, sd, lower and upper.
            `bayesgam.plot` draws it beside Aalen and Johansen's estimates.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> table = fit.incidence({"age": [40, 60]}, [2, 5, 10])
        """
        asked = Estimand(times=times, request=Request(exclude, new_groups, unconditional, seed))
        answer = self._curves(new, asked, history, since, by_cause=True)
        return answer.table(Interval(prob, simultaneous, hdi))

    def incidence_draws(
        self,
        new: Any = None,
        times: Any = None,
        exclude: Terms | None = None,
        *,
        history: Any = None,
        since: Any = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> "xr.DataArray":
        """The draws of each cause's cumulative incidence, which `incidence` summarizes.

        Returns:
            An xarray of chains by draws by rows, whose rows have the coordinates cause and time.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> draws = fit.incidence_draws({"age": [50]}, 5)
        """
        asked = Estimand(times=times, request=Request(exclude, new_groups, unconditional, seed))
        return self._curves(new, asked, history, since, by_cause=True).draws()

    def survival(
        self,
        new: Any = None,
        times: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        history: Any = None,
        since: Any = None,
        new_groups: str = "error",
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability of no event of any cause until each time, for each row, with its band.

        Returns:
            A DataFrame with the columns curve, time, mean, sd, lower and upper, which
            `bayesgam.plot` draws.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> table = fit.survival({"age": [40, 60]}, [2, 5, 10])
        """
        asked = Estimand(times=times, request=Request(exclude, new_groups, unconditional, seed))
        answer = self._curves(new, asked, history, since, by_cause=False)
        return answer.table(Interval(prob, simultaneous, hdi))

    def restricted_mean(
        self,
        new: Any = None,
        horizon: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        history: Any = None,
        since: Any = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean time without an event of any cause until a horizon, for each row.

        It is counted from time 0, also where `history` says that some of it has passed.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the index of the rows.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> table = fit.restricted_mean({"age": [40, 60]}, 10)
        """
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(request=request, horizon=horizon)

        def ask(fit: JointEvents, rows: Any) -> Answer:
            fits, rows = fit._event_fits("restricted_mean()", rows, request, history, since)
            restricted_means.read_horizon(next(iter(fits.values())), asked)
            evaluator = incidence.event_evaluator(fits, asked, False, history is not None)
            return restricted_means.by_row(evaluator, rows)

        return self._by_row("restricted_mean()", ask, new, request).table(Interval(prob))

    def average(
        self,
        new: Any = None,
        *,
        times: Any = None,
        horizon: Any = None,
        by: Any = None,
        at: Any = None,
        weights: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        groups: str = "fitted",
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The mean over rows of each cause's incidence, or of the restricted mean time.

        With a single cause, `times` gives survival. For another response, ask `fit["k"].average`.

        Args:
            times: the times by which the incidences are wanted. Give these, or `horizon`.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the cause and the
            time, after any levels of `by` and values of `at`.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "cox").fit()
            >>> standardized = fit.average(times=[5, 10])
        """
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, times=times, request=request, horizon=horizon)
        over = Over(new, by, weights)

        def ask(fit: JointEvents) -> Answer:
            evaluator = fit._evaluator("average()", asked, averages.average, over, at)
            return averages.average_of(evaluator, over, at)

        return self._ask(ask).table(Interval(prob, simultaneous))

    def contrast(
        self,
        variable: str | Sequence[str],
        values: Any = None,
        new: Any = None,
        *,
        times: Any = None,
        horizon: Any = None,
        by: Any = None,
        kind: str = "difference",
        at: Any = None,
        weights: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        groups: str = "fitted",
        exclude: Terms | None = None,
        new_groups: str = "error",
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The change in what `average` gives, when a column goes from one value to another.

        Args:
            times: the times by which the incidences are wanted. Give these, or `horizon`.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper. Its index has the contrast, the
            cause and the time.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ sex", bg.datasets.load("pbc"), "weibull").fit()
            >>> years_gained = fit.contrast("sex", horizon=10)
        """
        request = Request(exclude, new_groups, unconditional, seed)
        asked = Estimand(groups, times=times, request=request, horizon=horizon)
        over = Over(new, by, weights)

        def of_cause(fitted: Fitted, asked: Estimand, over: Over, at: Any) -> Answer:
            return averages.contrast(fitted, variable, values, "difference", asked, over, at)

        def ask(fit: JointEvents) -> Answer:
            evaluator = fit._evaluator("contrast()", asked, of_cause, over, at)
            return averages.contrast_of(evaluator, variable, values, kind, over, at)

        return self._ask(ask).table(Interval(prob, simultaneous))

    def _ask(self, ask: Callable[["JointEvents"], Answer]) -> Answer:
        """The answer of this fit. A pooled one asks each of its own."""
        return ask(self)

    def _evaluator(self, asker: str, asked: Estimand, ask: Any, over: Over, at: Any) -> Evaluator:
        """`ask` puts the like question to one cause, to see whether it is estimable."""
        check_seed(asked.request.seed)
        fits = incidence.event_fits(self._joint, asker)
        if asked.times is None and asked.horizon is None:
            raise ModelError(
                f"{asker} of a whole joint model needs times= or horizon=. For another answer, ask "
                f"a response, as in fit[{next(iter(self._joint.responses))!r}].{asker}."
            )
        evaluator = incidence.event_evaluator(fits, asked, bool(self._joint.causes))
        with each_warning_once():
            for fitted in fits.values():
                warn_unless_estimable(fitted, lambda copy: ask(copy, asked, over, at))
        return evaluator

    def _curves(
        self, new: Any, asked: Estimand, history: Any, since: Any, by_cause: bool
    ) -> Answer:
        asker = "incidence()" if by_cause else "survival()"

        def ask(fit: JointEvents, rows: Any) -> Answer:
            if by_cause and not fit._joint.causes:
                raise ModelError(
                    "incidence() is for competing risks, as in Surv(time, cause) with a factor. "
                    "With one kind of event, it is 1 less survival()."
                )
            fits, rows = fit._event_fits(asker, rows, asked.request, history, since)
            return incidence.curves(fits, rows, asked, by_cause, history is not None)

        return self._by_row(asker, ask, new, asked.request)

    def _by_row(
        self, asker: str, ask: Callable[["JointEvents", Any], Answer], new: Any, request: Request
    ) -> Answer:
        """All causes have one formula, and so the unknown covariates of the first."""

        def of_fit(fit: JointEvents) -> Answer:
            if not any(fitted.completion for fitted in fit._joint.responses.values()):
                return ask(fit, new)
            first = next(iter(incidence.event_fits(fit._joint, asker).values()))
            return over_gaps(lambda _, rows, __: ask(fit, rows), new, request)(first)

        return self._ask(of_fit)

    def _event_fits(
        self, asker: str, new: Any, request: Request, history: Any, since: Any
    ) -> tuple[dict[str, Fitted], Any]:
        """The fits of the causes, and the rows, both given any history."""
        check_seed(request.seed)
        fits = incidence.event_fits(self._joint, asker)
        if history is not None:
            refuse_unknowns(self._joint, "history")
            if request.unconditional or request.exclude:
                raise ModelError("history takes neither exclude nor unconditional. Remove it.")
            return given_history(self._joint, fits, new, history, since, request.seed)
        if since is not None:
            raise ModelError("since is the end of a history. Pass history= too, or remove it.")
        with each_warning_once():
            for fitted in fits.values():
                last = restricted_means.as_times(fitted, fitted.data.y.max(keepdims=True))
                ask = partial(curves.curves, kind="survival", new=new, times=last, request=request)
                warn_unless_estimable(fitted, ask)
        return fits, new
