"""The mode and the posterior of a joint model, which hold a fit for each response."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from bayesgam.assembly.build import Origin
from bayesgam.errors import ModelError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.base import Fit
from bayesgam.fits.joint_events import JointEvents
from bayesgam.fits.mode import Mode
from bayesgam.fits.posterior import Posterior
from bayesgam.fitted.joint import JointFitted
from bayesgam.fitted.streams import check_seed
from bayesgam.formula.specs import as_given
from bayesgam.predictors.labels import by_response
from bayesgam.results.checks.report import Check
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.request import Request
from bayesgam.results.joint import leaving_out, tables
from bayesgam.results.text import Text
from bayesgam.results.unknowns.imputed import Imputed
from bayesgam.saving import storage
from bayesgam.saving.without_rows import to_be_saved

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

OneFit = TypeVar("OneFit", Mode, Posterior)


class AskAResponse(ModelError, AttributeError):
    """A joint fit lacks a method that its responses have. `hasattr` sees an AttributeError."""


def stacked(responses: Mapping[str, Any], attribute: str) -> pd.Series:
    """This Series of every response, end to end, with labels such as "[k] x"."""
    parts = [getattr(fit, attribute).add_prefix(f"[{k}] ") for k, fit in responses.items()]
    return pd.concat([part for part in parts if len(part)] or parts[:1])


@shared_arguments
class JointFit(JointEvents, Generic[OneFit]):
    """What a `JointMode` and a `JointPosterior` share."""

    _kind: type[OneFit]

    def __init__(self, joint: JointFitted, responses: Mapping[str, OneFit] | None = None) -> None:
        self._joint, self._formulas = joint, joint.formulas
        self._responses: dict[str, OneFit] = dict(responses or {}) or {
            name: self._kind(fitted) for name, fitted in joint.responses.items()
        }

    def __getitem__(self, response: str | int) -> OneFit:
        return self._responses[self._joint.name_of(response)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._responses)

    def __len__(self) -> int:
        return len(self._responses)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(Fit, name) and not hasattr(self._kind, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        first = next(iter(self._responses))
        raise AskAResponse(f"{name} is of one response. Write fit[{first!r}].{name}.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {';  '.join(self._formulas)}: edf {self.edf_total:.2f}>"

    @property
    def formula(self) -> str | list[str]:
        """The model's formulas, as `GAM` takes them."""
        return as_given(self._formulas)

    @property
    def terms(self) -> list[str]:
        """The labels of each response's terms, such as "[k] s(x)"."""
        return by_response({name: fit.terms for name, fit in self._responses.items()})

    @property
    def responses(self) -> list[str]:
        """The names of the responses, or of the competing causes, by which `fit[name]` goes."""
        return list(self._responses)

    @property
    def coefficients(self) -> pd.Series:
        """Each response's coefficients, labelled as "[k] x". A shared one holds its loading."""
        return stacked(self._responses, "coefficients")

    @property
    def edf(self) -> pd.Series:
        """Each response's share in the effective degrees of freedom of each smooth and group."""
        return stacked(self._responses, "edf")

    @property
    def edf_total(self) -> float:
        """The effective degrees of freedom of the whole model."""
        return sum(fit.edf_total for fit in self._responses.values())

    def summary(self, prob: float = 0.95) -> Text:
        """Each response's coefficients and smooths, and then all variance components.

        Returns:
            A report, which prints as text, and whose `tables` are DataFrames.

        Example:
            >>> formulas = ["stations ~ shared(u)", "mag ~ shared(u)", "u ~ s(depth)"]
            >>> model = bg.GAM(formulas, bg.datasets.load("quakes"), ["nb", "gaussian"])
            >>> summary = model.fit().summary()
        """
        fits = self._responses.items()
        convergence = {name: fit._convergence for name, fit in fits if isinstance(fit, Posterior)}
        return tables.summarize(self._joint, Interval(prob), convergence)

    def variance_components(self, prob: float = 0.95) -> pd.DataFrame:
        """All standard deviations, correlations, loadings and families' parameters.

        A shared predictor's own components stand once, under the response that reads it first.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper.

        Example:
            >>> formulas = ["stations ~ shared(u)", "mag ~ shared(u)", "u ~ s(depth)"]
            >>> model = bg.GAM(formulas, bg.datasets.load("quakes"), ["nb", "gaussian"])
            >>> model.fit().variance_components().filter(like="loading", axis=0).index[0]
            'loading [mag] shared(u)'
        """
        return tables.variance_components(self._joint, Interval(prob))

    def imputed(
        self,
        covariate: str,
        prob: float = 0.95,
        *,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each unknown value of a covariate with mi(), given all that its row records.

        Args:
            covariate: the name of the column.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the labels of the rows in
            which the value is missing, censored or measured with error. For a factor it has each
            level's probability or, of two levels, the second's.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> data.loc[[3, 20], "Girth"] = None
            >>> fit = bg.GAM(["Volume ~ mi(Girth)", "Girth | mi() ~ Height"], data).fit()
            >>> fit.imputed("Girth").index.tolist()
            [3, 20]
        """
        band = Interval(prob, hdi=hdi)
        return self._imputed(covariate, unconditional, seed).summarized().table(band)

    def imputed_draws(
        self, covariate: str, *, unconditional: bool = False, seed: int = 0
    ) -> "xr.DataArray":
        """The draws of a covariate's unknown values. Each goes with that draw of the parameters.

        Args:
            covariate: the name of the column.

        Returns:
            An xarray by chain, draw and row. For a factor it numbers the levels from 0, and
            `attrs["levels"]` has their names.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> data.loc[[3, 20], "Girth"] = None
            >>> fit = bg.GAM(["Volume ~ mi(Girth)", "Girth | mi() ~ Height"], data).fit()
            >>> fit.imputed_draws("Girth").shape
            (1, 4000, 2)
        """
        return self._imputed(covariate, unconditional, seed).values().draws()

    def plot_imputed(self, covariate: str, prob: float = 0.95) -> "Figure":
        """A figure of a covariate's unknown values, beside those that were seen.

        Args:
            covariate: the name of the column.

        Returns:
            A matplotlib Figure. One panel compares the two distributions, and the other shows the
            values against a response that reads them.

        Example:
            >>> data = bg.datasets.load("trees")
            >>> data.loc[[3, 20], "Girth"] = None
            >>> fit = bg.GAM(["Volume ~ mi(Girth)", "Girth | mi() ~ Height"], data).fit()
            >>> figure = fit.plot_imputed("Girth")
        """
        from bayesgam.plots.imputed import plot_imputed

        return plot_imputed(self._imputed(covariate, False, 0), Interval(prob))

    def _imputed(self, covariate: str, unconditional: bool, seed: int) -> Imputed:
        check_seed(seed)
        return Imputed(self._joint, covariate, Request(unconditional=unconditional, seed=seed))

    def check(self) -> Check:
        """What may be wrong with each response's fit, in words, and what to do next.

        Returns:
            A report, with `ok` and a DataFrame of `findings`.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> findings = fit.check().findings
        """
        checks = {name: fit.check() for name, fit in self._responses.items()}
        return tables.joined_checks(self._joint, checks)

    def plot(self, prob: float = 0.95) -> "Figure":
        """A figure with the terms of all responses. `fit["k"].plot` has more options.

        Returns:
            A matplotlib Figure, with a panel for each term of each response.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> figure = fit.plot()
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_responses

        return plot_responses(self._joint.responses, Style(Interval(prob)))

    def report(self, path: str | os.PathLike[str] = "report.html") -> None:
        """Write one self-contained web page with each response's checks, plots and tables.

        Args:
            path: the file to write.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> fit.report("report.html")
        """
        from bayesgam.plots.report import render, write_report

        images = {title: render(draw) for title, draw in self._figures().items()}
        write_report(path, self.summary(), self.check(), images)

    def _figures(self) -> dict[str, Any]:
        return {
            f"{title} of {name}": draw
            for name, fit in self._responses.items()
            for title, draw in fit._figures().items()
        }

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one netCDF file, which `bayesgam.load` opens.

        By default the file holds the columns that the model used, so treat it like the data.

        Args:
            path: the file to write.

        Example:
            >>> fit = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull").fit()
            >>> fit.save("fit.nc")
        """
        storage.save(to_be_saved(self._joint, data), path)


@shared_arguments
class JointMode(JointFit[Mode]):
    """The empirical Bayes fit of several responses or competing risks, from `GAM.fit`.

    `fit["k"]` is the `Mode` of one response. Its intervals allow for the loadings' uncertainty.
    """

    _kind = Mode

    @property
    def method(self) -> str:
        """The criterion that chose the smoothing parameters, such as "REML"."""
        return self[0].method

    @property
    def score(self) -> float:
        """The minimized criterion of the whole model."""
        return tables.score(self._joint)

    @property
    def converged(self) -> bool:
        """Whether every search reached its optimum. If not, `fit` gave a warning."""
        return all(fit.converged for fit in self._responses.values())

    @property
    def aic(self) -> float:
        """The sum of the responses' AIC, in which each shared effect counts once."""
        return tables.aic(self._joint)


@shared_arguments
class JointPosterior(JointFit[Posterior]):
    """The posterior of several responses or competing risks, from `GAM.sample`.

    `fit["k"]` is the `Posterior` of one response. Draws with the same chain and number belong
    together, so a function of several responses can be computed draw by draw.
    """

    _kind = Posterior
    _origins: Mapping[str, Origin] = {}  # the model's data, unless the fit was loaded

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ data, in which each response's variables begin with its name."""
        return self._with_groups({})

    def _with_groups(self, further: dict[str, "xr.Dataset"]) -> Any:
        from bayesgam.libraries.compat import inference_data
        from bayesgam.saving.inference_data import attributes, groups
        from bayesgam.saving.joint import joint_groups

        copies = {k: v.copy(deep=True) for k, v in joint_groups(self._joint, groups).items()}
        return inference_data(copies | further, attributes(self[0]._fitted.result))

    def to_arviz(self, seed: int = 0) -> Any:
        """The draws as ArviZ data, with each response's log likelihood and replicates.

        Returns:
            ArviZ data, in which a response k has variables such as `k_beta` and `k_y`.

        Example:
            >>> data = bg.datasets.load("quakes")
            >>> model = bg.GAM(["mag ~ depth", "lat ~ 1"], data, ["gaussian", "gaussian"])
            >>> idata = model.sample(seed=1).to_arviz()
        """
        from bayesgam.saving.inference_data import further_groups, groups
        from bayesgam.saving.joint import joint_groups

        check_seed(seed)
        found = joint_groups(self._joint, lambda fit: groups(fit) | further_groups(fit, seed))
        return self._with_groups({name: group.copy(deep=True) for name, group in found.items()})

    def loo(self, by: Any = None) -> Any:
        """Leave-one-out cross-validation of the whole model (PSIS-LOO).

        By default it leaves out one response of one row at a time, so it is about further
        measurements of known groups. The competing causes of a row go together.

        Args:
            by: the column of the subjects, to leave each out of all responses at once. Its own
                effects are integrated out, so the result is about new subjects.

        Returns:
            ArviZ's result, with `elpd`, `se` and `pareto_k`. Its pointwise values have the
            dimension `measurement`, or that which `by` names.

        Example:
            >>> model = bg.GAM("Surv(years, outcome) ~ age", bg.datasets.load("pbc"), "weibull")
            >>> result = model.sample(seed=1).loo()
        """
        import xarray as xr

        from bayesgam.libraries import compat

        if by is None:
            (values, labels), unit = leaving_out.measurements(self._joint), "measurement"
        else:
            values, labels = leaving_out.whole_subjects(self._joint, by, self._origins)
            unit = by if isinstance(by, str) and by not in ("chain", "draw", "y") else "subject"
        coords = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
        found = xr.DataArray(values, coords | {unit: list(labels)}, name="y")
        return compat.loo(found, min(fit._efficiency for fit in self._responses.values()))

    def __getstate__(self) -> dict[str, Any]:
        """A copy, like a saved fit, is without the data's other columns."""
        return vars(self) | {"_origins": {}}
