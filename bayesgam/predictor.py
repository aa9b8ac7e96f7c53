"""Smooths and random effects inside the user's own PyMC model."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesgam.assembly.build import LonePredictor, as_texts, assemble
from bayesgam.assembly.entry import DEFAULT_FAMILY
from bayesgam.embedding import SHIFTED_TAU
from bayesgam.embedding.columns import split_tensors
from bayesgam.errors import DataError, FormulaError, ModelError, listing, warn
from bayesgam.families import read_family
from bayesgam.families.base import Family
from bayesgam.families.gaussian import Gaussian
from bayesgam.fits import Mode
from bayesgam.fits.arguments import shared_arguments
from bayesgam.fits.questions import Terms
from bayesgam.fits.tables import Tables
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.foreign import refuse_foreign_terms
from bayesgam.formula.specs import read_formula
from bayesgam.formula.unknowns import has_unknowns
from bayesgam.linalg.matrix import dense
from bayesgam.problem.problem import Problem
from bayesgam.reml.losses import tune_loss
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.evaluation.extrapolation import outside_training, warn_of_extrapolation
from bayesgam.results.evaluation.inputs import read_inputs
from bayesgam.state import Array
from bayesgam.structure.design import Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@shared_arguments
class Predictor:
    """A linear predictor, with smooths and random effects, to use anywhere in a PyMC model.

    A pilot is a GAM that roughly resembles your likelihood. With one, the coefficients are sampled
    in coordinates in which they are nearly independent (whitened), which is much the fastest. A
    pilot that differs from the real likelihood costs only speed. Without one, `whitened` can make a
    pilot from your own likelihood.

    Args:
        formula: the right side of a formula. Write `- 1` to leave out the intercept.
        data: a table, as for `GAM`, but with no missing values. A dict may hold `pm.Data`, which
            the predictor then follows.
        pilot: a result of `GAM.fit` on the same rows, whose response and family are the pilot's.
        response: the pilot's response, in place of `pilot`: a column's name, or a value for each
            row.
        family: the name of the family of `response`.
        link: the name of the link of `response`, if it is not the family's default.
        weights: the prior weights of `response`: a column's name, or a number for each row.
        scale: the typical size of the predictor's variation, to which the default priors are
            scaled. It is 1, unless a pilot gives it.
        centred: without a pilot, whether to sample the coefficients themselves, and not in units of
            their prior standard deviations. That suits very informative data.
        knots: the knots of a covariate, by its name.
        select: whether to penalize each smooth's null space too, so that it can shrink to zero.
        priors: by the label of a term or coefficient: a PyMC distribution made with `.dist()`, a
            `PC` prior, or "ridge", "lasso" or "horseshoe".
        context: objects that the formula names, such as `nb` in `xt=list(nb=nb)`.

    Example:
        >>> import pymc as pm
        >>> data = bg.datasets.load("mcycle")
        >>> f = bg.Predictor("s(times)", data, response="accel")
        >>> with pm.Model():
        ...     y = pm.Normal("y", f.prior("f"), 23, observed=data["accel"])
        ...     idata = pm.sample(chains=2, cores=1, progressbar=False)
        >>> table = f.predict(idata, {"times": [20, 30]})
    """

    _ARGUMENTS = """
    idata: the result of `pm.sample`, for a model that has this predictor.
    name: the name that was given to `prior`. It is needed only if that is unclear, as when
        the model has this predictor twice.
    dims: the name of the model's dimension for the rows.
    parameter: has no use, since a predictor has only one formula.
    unconditional: has no use, since the draws already have the uncertainty of the smoothing
        parameters.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        pilot: Mode | None = None,
        response: Any = None,
        family: str = DEFAULT_FAMILY,
        link: str | None = None,
        weights: Any = None,
        scale: float | None = None,
        centred: bool = False,
        knots: Mapping[str, Any] | None = None,
        select: bool = False,
        priors: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        refuse_foreign_terms(formula)
        if read_formula(formula).response is not None:
            raise FormulaError(
                "A Predictor takes the right side of a formula. Give a pilot's response as "
                "response=."
            )
        if (pilot is not None) + (response is not None) + bool(centred) > 1:
            raise ModelError("Choose one of pilot, response and centred.")
        if scale is not None and not (
            isinstance(scale, numbers.Real | np.ndarray) and 0 < scale < np.inf
        ):
            raise ModelError(f"scale must be a positive number, not {scale!r}.")
        chosen = read_family(family, link)
        if pilot is not None:
            if not isinstance(pilot, Mode):
                raise ModelError("pilot must be the result of GAM.fit().")
            source, frame = pilot._fitted.structure, pilot._fitted.frame
            assert source.response is not None
            _warn_of_overrides(source.family, family, link, weights)
            response = frame[source.response.variable]
            weights = frame[source.response.weights] if source.response.weights else None
            chosen = source.observation_model.independent_family()
        elif response is None and (not chosen.linear_normal or weights is not None):
            raise ModelError("family, link and weights describe a pilot. Give its response= too.")
        if has_unknowns(as_texts(formula)):
            raise FormulaError("mi() is for a GAM. Pass an unknown covariate as a tensor instead.")
        data, self._tensors = split_tensors(data)
        if unknown := [name for name in self._tensors if name not in data]:
            raise DataError(
                f"'{unknown[0]}' is a latent tensor, which has no values to build a basis on. Put "
                "typical values in the data, such as the measured ones, and pass the tensor as "
                f"prior(name, covariates={{'{unknown[0]}': ...}})."
            )
        self._assembly = assemble(
            formula,
            data,
            chosen,
            weights=weights,
            knots=knots,
            select=select,
            priors=priors,
            context=context,
            lone=LonePredictor(response, scale),
        )
        self._assembly = tune_loss(self._assembly)
        self._centred, self._names = centred, list[str]()
        for parameter in self._assembly.structure.scalars:
            if parameter.name in (priors or ()):
                warn(
                    f"The prior for '{parameter.name}' reaches only the pilot, and has no effect "
                    "on your model. Give that parameter its prior there."
                )

    def prior(
        self,
        name: str,
        *,
        sigma: Any = None,
        dims: str | Sequence[str] | None = None,
        covariates: Mapping[str, Any] | None = None,
    ) -> Any:
        """Add the predictor and its priors to the PyMC model in context.

        Args:
            name: the predictor's name in the model, which also gains `name_beta` and `name_tau`.
            sigma: the standard deviation of your Gaussian likelihood. The whitening then follows
                it, and a smooth's `sp=` means what it does in `GAM`.
            covariates: by a column's name, a tensor that takes its place: `pm.Data`, or an unknown
                variable of the model. The bases stay those of the data.

        Returns:
            A tensor with one value for each row.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("quakes")
            >>> f = bg.Predictor("s(mag)", data, response="stations", family="poisson")
            >>> with pm.Model():
            ...     y = pm.Poisson("y", pm.math.exp(f.prior("f")), observed=data["stations"])
        """
        import pymc as pm

        from bayesgam.embedding import values, variables

        variables.model_in_context("prior")
        assembly = self._assembly
        rows = values.training_rows(assembly, self._tensors, covariates)
        dimension = variables.row_dimension(dims, rows.table.index, bool(rows.tensors))
        design = (
            Design(assembly.structure, assembly.priors, assembly.frame)
            if assembly.data is None
            else Problem(assembly)
        )
        variables.add_prior(name, design, self._centred, sigma)
        value = values.value_at(name, assembly.structure, assembly.table, rows)
        tensor = pm.Deterministic(name, value, dims=dimension)
        if sigma is not None:
            tensor.tag.sigma = sigma  # for `whitened`
        self._names.append(tensor.name)
        return tensor

    def at(
        self,
        name: str,
        new: Any,
        exclude: Terms | None = None,
        *,
        new_groups: str = "error",
        dims: str | Sequence[str] | None = None,
    ) -> Any:
        """The predictor at new rows, as a tensor, in a PyMC model that has its prior.

        Args:
            name: a new name, under which the model records the tensor. Under the name that was
                given to `prior`, the tensor is only returned.
            new: the rows: a DataFrame, or a dict of columns, which may be tensors.

        Returns:
            A tensor with one value for each new row.

        Example:
            >>> import pymc as pm
            >>> f = bg.Predictor("s(times)", bg.datasets.load("mcycle"), response="accel")
            >>> with pm.Model():
            ...     fitted = f.prior("f")
            ...     later = f.at("f_later", {"times": [20, 30]})
        """
        import pymc as pm

        from bayesgam.embedding import values, variables

        model, structure = variables.model_in_context("at"), self._assembly.structure
        prior_name = variables.name_of_prior(model, structure, self._names, name, may_be_new=True)
        rows = values.new_rows(self._assembly, new, exclude, new_groups)
        value = values.value_at(prior_name, structure, self._assembly.table, rows)
        if prior_name != name:
            dimension = variables.row_dimension(dims, rows.table.index, bool(rows.tensors))
            return pm.Deterministic(name, value, dims=dimension)
        if dims is not None:
            warn("dims has no effect on a tensor that is not recorded. Give it a new name.")
        return value

    def whitened(self, model: Any, *, name: str | None = None) -> "Predictor":
        """This predictor with a pilot from your own likelihood, which makes sampling much faster.

        The pilot is found at the mode of `model`. The priors, and so the posterior, stay the same.

        Args:
            model: a `pm.Model` to which this predictor's prior was added. The predictor must have
                no pilot yet.

        Returns:
            A new `Predictor`, with which to build the model again.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("mcycle")
            >>> def build(f):
            ...     with pm.Model() as model:
            ...         pm.StudentT("y", nu=3, mu=f.prior("f"), sigma=20, observed=data["accel"])
            ...     return model
            >>> plain = bg.Predictor("s(times)", data, scale=50)
            >>> fast_model = build(plain.whitened(build(plain)))
        """
        from bayesgam.embedding.own_likelihood import with_own_pilot
        from bayesgam.embedding.variables import name_of_prior

        if self._assembly.data is not None:
            raise ModelError("This Predictor has a pilot already. Make one without, and use that.")
        if not hasattr(model, "named_vars"):
            raise ModelError("whitened takes a pm.Model to which this predictor's prior was added.")
        prior_name = name_of_prior(
            model, self._assembly.structure, self._names, name, may_be_new=False
        )
        result = copy.copy(self)
        result._assembly = with_own_pilot(self._assembly, model, prior_name)
        result._centred = False
        result._names = list(self._names)
        return result

    def results(self, idata: Any, *, name: str | None = None, group: str = "posterior") -> Tables:
        """The predictor's draws, as an object that answers a fit's questions.

        Args:
            group: the group of `idata` to read: "posterior", or "prior" for prior draws.

        Returns:
            An object with a fit's `predict`, `effect`, `derivative`, `difference`, `average`, their
            `_draws` and the like. All are on the predictor's own scale.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("mcycle")
            >>> f = bg.Predictor("s(times)", data, response="accel")
            >>> with pm.Model():
            ...     y = pm.Normal("y", f.prior("f"), 23, observed=data["accel"])
            ...     idata = pm.sample(chains=2, cores=1, progressbar=False)
            >>> slopes = f.results(idata).derivative("s(times)")
        """
        from bayesgam.libraries import compat

        structure = self._assembly.structure
        dataset: Any = compat.group(idata, group)
        if not hasattr(dataset, "data_vars"):
            raise ModelError(f"idata has no group '{group}'. Pass the result of pm.sample().")
        wanted = list(structure.coefficient_names)
        found = [
            key.removesuffix("_beta")
            for key, values in dataset.items()
            if key.endswith("_beta") and values[values.dims[-1]].values.tolist() == wanted
        ]
        matches = (
            [n for n in found if n == name]
            if name
            else [n for n in found if n in self._names or not self._names]
        )
        if len(matches) != 1:
            raise ModelError(
                "idata must hold this predictor once, but holds it as: "
                f"{listing(found) or 'nothing'}. Pass name=."
            )
        sds = SHIFTED_TAU if structure.shifted() is not structure else "tau"
        beta, *parts = (dataset.get(f"{matches[0]}_{key}") for key in ("beta", sds, "extras"))
        beta, tau, extras = (
            np.empty((*beta.shape[:2], 0)) if v is None else v.values for v in (beta, *parts)
        )
        draws = Draws(beta, np.concatenate([np.log(tau), extras], axis=-1), np.empty(0), {})
        plain = replace(structure, family=Gaussian("identity"), response=None)
        return Tables(Fitted(plain, self._assembly.table, draws))

    def predict(
        self,
        idata: Any,
        new: Any = None,
        prob: float = 0.95,
        exclude: Terms | None = None,
        *,
        name: str | None = None,
        scale: str | None = None,
        interval: str = "credible",
        parameter: str | None = None,
        groups: str = "fitted",
        new_groups: str = "error",
        weights: Any = None,
        simultaneous: bool = False,
        hdi: bool = False,
        unconditional: bool = False,
        seed: int = 0,
        forecast: bool = False,
    ) -> pd.DataFrame:
        """The predictor at rows of covariates, with its credible interval.

        It takes all the arguments of a fit's `predict`, though some have no use without a
        likelihood.

        Args:
            scale: "link" or "response". Both give the predictor's own scale, since your likelihood
                is unknown to it.
            interval: only "credible". For new responses, use `at` and
                `pm.sample_posterior_predictive`.
            weights: has no use, since a predictor gives no new responses.
            seed: for the effects of new groups.
            forecast: has no use, since a predictor has no ar1() errors.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, and the index of the rows.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("mcycle")
            >>> f = bg.Predictor("s(times)", data, response="accel")
            >>> with pm.Model():
            ...     y = pm.Normal("y", f.prior("f"), 23, observed=data["accel"])
            ...     idata = pm.sample(chains=2, cores=1, progressbar=False)
            >>> table = f.predict(idata, {"times": [20, 30]})
        """
        self._warn_of_scale(scale)
        return self.results(idata, name=name).predict(
            new,
            "response" if scale is None else scale,
            prob,
            exclude,
            interval=interval,
            parameter=parameter,
            groups=groups,
            new_groups=new_groups,
            weights=weights,
            simultaneous=simultaneous,
            hdi=hdi,
            unconditional=unconditional,
            seed=seed,
            forecast=forecast,
        )

    def effect(
        self,
        idata: Any,
        term: Terms,
        new: Any = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        name: str | None = None,
        scale: str = "link",
        others: str = "typical",
        intercept: bool = False,
        hdi: bool = False,
        parameter: str | None = None,
        unconditional: bool = False,
        points: int | None = None,
        too_far: float | None = None,
        ratio: bool = False,
    ) -> pd.DataFrame:
        """A term's part of the predictor, with its credible band.

        Args:
            new: the rows at which the term is wanted: a DataFrame, or a dict of columns. The
                default is a grid over the range of the data.
            scale: "link" for the term alone, or "response" for the whole predictor as the term's
                covariates vary. No inverse link is applied, since your likelihood is unknown to it.
            ratio: whether to give the effect's exponential, which suits a log or a logit link.

        Returns:
            A DataFrame with the columns mean, sd, lower and upper, which `bayesgam.plot` draws. It
            has the index of `new`, or else the grid's covariates as its first columns.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("mcycle")
            >>> f = bg.Predictor("s(times)", data, response="accel")
            >>> with pm.Model():
            ...     y = pm.Normal("y", f.prior("f"), 23, observed=data["accel"])
            ...     idata = pm.sample(chains=2, cores=1, progressbar=False)
            >>> figure = bg.plot(f.effect(idata, "s(times)"))
        """
        self._warn_of_scale(scale)
        return self.results(idata, name=name).effect(
            term,
            new,
            prob,
            simultaneous,
            scale=scale,
            others=others,
            intercept=intercept,
            hdi=hdi,
            parameter=parameter,
            unconditional=unconditional,
            points=points,
            too_far=too_far,
            ratio=ratio,
        )

    def _warn_of_scale(self, scale: str | None) -> None:
        link = self._assembly.structure.family.link
        if scale == "response" and link != "identity":
            warn(
                f'scale="response" does not undo the pilot\'s {link} link, since a Predictor does '
                "not know your likelihood. Transform the draws from results() yourself."
            )

    def plot(
        self,
        idata: Any,
        term: Terms | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        *,
        name: str | None = None,
        curves: int = 0,
    ) -> "Figure":
        """A figure with a panel for each term, which shows its effect and its credible band.

        Args:
            term: the label of a term, such as "s(x)", or a list of labels. By default all are
                drawn.
            curves: how many draws of each curve to add.

        Returns:
            The matplotlib figure.

        Example:
            >>> import pymc as pm
            >>> data = bg.datasets.load("mcycle")
            >>> f = bg.Predictor("s(times)", data, response="accel")
            >>> with pm.Model():
            ...     y = pm.Normal("y", f.prior("f"), 23, observed=data["accel"])
            ...     idata = pm.sample(chains=2, cores=1, progressbar=False)
            >>> figure = f.plot(idata, curves=10)
        """
        from bayesgam.plots.options import Style
        from bayesgam.plots.terms import plot_terms

        return plot_terms(
            self.results(idata, name=name)._fitted,
            term,
            Style(Interval(prob, simultaneous), curves=curves),
        )

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, which `effect`, `basis` and `exclude` take."""
        return [placed.label for placed in self._assembly.structure.placed]

    def basis(self, term: str | None = None, new: Any = None) -> pd.DataFrame:
        """The model matrix of one term, or of all terms.

        Args:
            term: the term's label, such as "s(x)". By default all terms are included.
            new: the rows: a DataFrame or a dict of columns, with no missing values. The default is
                the training rows.

        Returns:
            A DataFrame with the rows' index, and a column for each coefficient.

        Example:
            >>> f = bg.Predictor("s(times, k=6)", bg.datasets.load("mcycle"))
            >>> f.basis("s(times)").shape
            (133, 5)
        """
        structure, frame = self._assembly.structure, self._assembly.frame
        terms: Sequence[Any] = structure.placed if term is None else structure.find(term)
        names = [structure.coefficient_names[place] for placed in terms for place in placed.places]
        if new is not None:
            inputs = read_inputs(
                structure, new, [name for p in terms for name in p.term.variables], terms
            )
            if not inputs.present.all():
                raise ModelError("The data have missing values. Remove those rows first.")
            if not len(inputs.frame):
                return pd.DataFrame(np.empty((0, len(names))), inputs.index, names)
            warn_of_extrapolation(outside_training(structure, frame, terms, inputs.frame))
            frame = inputs.frame
        return pd.DataFrame(
            np.hstack([dense(placed.term.block(frame)) for placed in terms]), frame.index, names
        )

    def penalties(self, term: str) -> dict[str, Array]:
        """A term's penalty matrices S_j, for which its prior precision is Σ S_j/τ_j².

        Args:
            term: the term's label, such as "s(x)".

        Returns:
            The matrices by name. Their rows and columns are the columns of `basis(term)`.

        Example:
            >>> f = bg.Predictor("s(times, k=6)", bg.datasets.load("mcycle"))
            >>> f.penalties("s(times)")["s(times)"].shape
            (5, 5)
        """
        placed, *more = self._assembly.structure.find(term)
        penalty = placed.term.penalty
        matrices = None if penalty is None else penalty.fixed_matrices()
        if more or placed.warp or (penalty is not None and matrices is None):
            raise ModelError(
                f"Name a single term whose prior is a sum of fixed penalties, unlike {term}."
            )
        if penalty is None or matrices is None:
            return {}
        padded = np.pad(matrices, ((0, 0), *[(placed.term.free, 0)] * 2))
        return dict(zip(penalty.names, padded, strict=True))


def _warn_of_overrides(used: Family, family: str, link: str | None, weights: Any) -> None:
    """Warn of arguments that have no effect beside a fitted pilot, whose family is `used`."""
    asked = read_family(family, link)
    other_family = asked.name != used.name or not asked.fixed.items() <= used.fixed.items()
    differs = {
        "family": family != DEFAULT_FAMILY and (other_family or asked.link != used.link),
        "link": link not in (None, used.link),
        "weights": weights is not None,
    }
    if ignored := [name for name, flag in differs.items() if flag]:
        warn(
            f"A pilot brings its own family, link and weights, so {listing(ignored)} can have no "
            "effect here. Remove that, or give response= in place of pilot=."
        )
