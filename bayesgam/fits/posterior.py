"""The posterior from NUTS."""

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from bayesgam.errors import ModelError
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.base import Fit
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.streams import check_seed
from bayesgam.observations.model import Use
from bayesgam.results.checks import report
from bayesgam.results.checks.convergence import Convergence, convergence
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference import goodness, summary
from bayesgam.results.text import Text
from bayesgam.saving import storage
from bayesgam.saving.without_rows import to_be_saved
from bayesgam.state import Array

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_LOO_VALUES = 1e8  # draws times rows, above which check() leaves Pareto k to loo()


@runtime_checkable
class Resampler(Protocol):
    """What a posterior needs of its `GAM`, to be sampled again without some rows."""

    def _is_model_of(self, fitted: Fitted) -> bool: ...

    def _resample(self, like: Fitted, training: Array) -> Fitted: ...


@shared_arguments
class Posterior(Fit):
    """Draws of the coefficients and the smoothing parameters, as `GAM.sample` returns them.

    Start with `summary`, `check`, `plot` and `predict`.
    """

    _model: Resampler | None = None  # that it came from, unless it was loaded

    @cached_property
    def idata(self) -> Any:
        """The draws as ArviZ data, with `beta`, `tau`, `sp`, `edf` and the family's parameters."""
        return self._with_groups({})

    def _with_groups(self, further: dict[str, "xr.Dataset"]) -> Any:
        from bayesgam.libraries.compat import inference_data
        from bayesgam.saving.inference_data import attributes, groups

        copies = {name: group.copy(deep=True) for name, group in groups(self._fitted).items()}
        return inference_data(copies | further, attributes(self._fitted.result))

    @cached_property
    def _convergence(self) -> Convergence:
        return convergence(self._fitted)

    @property
    def _efficiency(self) -> float:
        """The effective share of the draws."""
        return self._convergence.table["ess_bulk"].mean() / len(self._fitted.belief().hyper)

    def summary(self, prob: float = 0.95) -> Text:
        return summary.summarize_posterior(self._fitted, Interval(prob), self._convergence)

    def check(self) -> report.Check:
        pareto_k = None
        fitted = self._fitted
        has_loo = not fitted.all_rows and fitted.observation_model.allows(Use.ROW_LIKELIHOODS)
        if has_loo and 100 <= len(fitted.belief().hyper) <= _MOST_LOO_VALUES / fitted.count:
            from bayesgam.libraries.compat import smoothed

            pareto_k = smoothed(goodness.pointwise_log_likelihood(fitted), self._efficiency)[1]
        return report.check(self._fitted, self._convergence, pareto_k)

    def log_likelihood(self) -> "xr.DataArray":
        """The log likelihood of each row at each draw, which is also added to `idata`.

        Returns:
            An xarray by chain, draw and row.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> posterior.log_likelihood().shape
            (4, 1000, 133)
        """
        from bayesgam.libraries import compat
        from bayesgam.saving.inference_data import log_likelihood

        self._fitted.observation_model.require(Use.ROW_LIKELIHOODS)
        if (group := compat.group(self.idata, "log_likelihood")) is None:
            group = log_likelihood(self._fitted).to_dataset()
            compat.set_group(self.idata, "log_likelihood", group)
        return group["y"]

    def loo(self, *, refit: bool | Resampler = False) -> Any:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO).

        Args:
            refit: whether to sample the model again without each row whose Pareto k is too high.
                Such a row then gets its exact value, and k = 0. A loaded posterior has no model, so
                pass its `GAM` in place of True.

        Returns:
            ArviZ's `ELPDData`, with pointwise values. To rank several models, use
            `bayesgam.compare`.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> largest_k = posterior.loo().pareto_k.max()
        """
        from bayesgam.libraries import compat
        from bayesgam.results.compare.loo_refits import with_refits

        if not refit:
            return compat.loo(self.log_likelihood(), self._efficiency)
        self._fitted.structure.require_untied("A refit")
        model = refit if isinstance(refit, Resampler) else self._model
        if model is None:
            raise ModelError(
                "A saved fit does not hold its priors, so it cannot be sampled again. Build its "
                "model, and pass that: loo(refit=model)."
            )
        if not model._is_model_of(self._fitted):
            raise ModelError("refit is another model, or has other rows. Pass this fit's model.")
        result = compat.loo(self.log_likelihood(), self._efficiency, quiet=True)
        return with_refits(self._fitted, result, partial(model._resample, self._fitted))

    def to_arviz(self, seed: int = 0) -> Any:
        """The draws as ArviZ data, with all that ArviZ's comparisons and checks need.

        Args:
            seed: for the new responses of the group `posterior_predictive`.

        Returns:
            A copy of `idata` with the groups `log_likelihood`, `posterior_predictive` and
            `log_prior`. ArviZ's `loo`, `compare`, predictive checks and prior sensitivity work on
            it as it is.

        Example:
            >>> import arviz as az
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> table = az.summary(posterior.to_arviz(), var_names=["tau"])
        """
        from bayesgam.saving.inference_data import further_groups

        check_seed(seed)
        return self._with_groups(further_groups(self._fitted, seed))

    def save(self, path: str | os.PathLike[str], *, data: bool = True, arviz: bool = False) -> None:
        """Write the posterior to one netCDF file, which `bayesgam.load` and ArviZ open.

        By default the file holds the columns that the model used, so treat it like the data.

        Args:
            path: the file to write.
            arviz: whether to add the groups of `to_arviz`. Two of them have a number for each row
                and draw, so they can be large.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> posterior.save("posterior.nc")
            >>> loaded = bg.load("posterior.nc")
        """
        from bayesgam.saving.inference_data import further_groups

        if arviz and not data:
            raise ModelError(
                "arviz=True writes values of every training row, which data=False rules out. "
                "Remove one of them. ArviZ opens the draws in either file."
            )
        further = further_groups(self._fitted, 0) if arviz else {}
        storage.save(to_be_saved(self._fitted, data), path, further)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, like a saved fit, is without its model."""
        return vars(self) | {"_model": None}

    def plot_smoothing(self) -> "Figure":
        """A figure of the prior and the posterior of each penalized term's standard deviation τ.

        The REML estimate is marked. A posterior that looks like its prior has learnt little from
        the data.

        Returns:
            The matplotlib figure.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> figure = posterior.plot_smoothing()
        """
        from bayesgam.plots.checks import plot_smoothing

        return plot_smoothing(self._fitted)

    def _figures(self) -> dict[str, Any]:
        sampled = self._convergence.draws.prior_curves
        return super()._figures() | (
            {"Smoothing parameters": self.plot_smoothing} if sampled else {}
        )
