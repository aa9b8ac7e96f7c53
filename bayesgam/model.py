"""The model: a formula, data and a family, to be fitted or sampled."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgam import progress
from bayesgam.assembly.entry import DEFAULT_FAMILY, Arguments, assemble_single
from bayesgam.assembly.joint.responses import is_joint
from bayesgam.assembly.missing_effects import WAYS
from bayesgam.errors import ModelError, choose
from bayesgam.fits import Mode, Posterior
from bayesgam.fits.prior import Prior
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.foreign import refuse_foreign_terms
from bayesgam.formula.specs import as_given
from bayesgam.models.joint import JointModel, joint_model
from bayesgam.models.single import Run, SingleModel
from bayesgam.observations.nonlinear.builder import NonlinearRequest
from bayesgam.results.compare.cross_validation import CrossValidation
from bayesgam.sampling.settings import check_counts
from bayesgam.state import Array
from bayesgam.structure.constraints import read_constraints
from bayesgam.threads import blas_threads

if TYPE_CHECKING:
    import pymc as pm


class GAM:
    """A generalized additive model, written as for mgcv.

    `fit` gives its empirical Bayes fit, and `sample` its full posterior.

    Args:
        formula: the model, such as "y ~ s(x) + (1 | g)". In a list, later entries model other
            parameters of the family, as "sigma ~ s(x)" does, or further responses, or a predictor
            that others read by shared(), or a covariate that they read by mi(), as
            "x | mi() ~ z" does.
        data: a pandas, polars or Dask DataFrame, a dict of arrays, or the path of a table. The
            columns that are used are copied, unless they are Dask's. Several responses may have a
            list, with a table for each.
        family: the name of the response's distribution, which may fix parameters, as
            "negative_binomial(theta=2)" does. A list has one for each response of a joint model.
        link: the name of the link, if it is not the family's default, or a list with one for each
            response.
        weights: the prior weights: a column's name, or a number for each row. By the family, a
            weight is a row's precision, its trials or exposure, or a power of its likelihood.
            Several responses may have a dict by response, as they may for `frequencies`.
        frequencies: how many equal observations each row stands for: a column's name, or a whole
            number for each row. In any family, the model is that of the table with its rows
            repeated.
        knots: the knots of a covariate, by its name.
        select: whether to penalize each smooth's null space too, so that it can shrink to zero.
        priors: by the label of a term, coefficient or parameter: a PyMC distribution made with
            `.dist()`, a `PC` prior, or "ridge", "lasso" or "horseshoe". In a joint model, a label
            begins with its response or shared predictor, as "[k] s(x)" does.
        context: objects that the formula names, such as `nb` in `xt=list(nb=nb)`.
        sp: smoothing parameters in mgcv's order and units, or by label, as a fit's
            `smoothing_parameters` are. A negative one is estimated, and 0 is no penalty.
        min_sp: amounts that are added to the smoothing parameters, and so bound them from below.
        paraPen: by the label of a parametric term, a list of its penalty matrices, or a dict with
            them as "S" and any of mgcv's "sp", "rank" and "L".
        nonlinear: whether the first formula is an expression in columns and named parameters, on
            the scale of the link. Each parameter then has a later formula, such as "log(rate) ~ 1".
        start: by the name of such a parameter, a value on its own scale to search from. It also
            chooses between optima that fit equally well.
        constraints: linear equations that the parametric coefficients must meet, such as
            ["a + b + c = 1"], in the names that `hypothesis` takes.
        missing: what becomes of a row with a gap in a covariate. "drop" leaves it out, with a
            warning. "effect" keeps it, and gives "missing" a shrunken effect of its own. A new row
            with a gap, or in a new group, then gets a prediction too.

    Example:
        >>> model = bg.GAM("stations ~ s(mag) + s(depth)", bg.datasets.load("quakes"), "poisson")
        >>> summary = model.fit().summary()
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: str | Sequence[str] = DEFAULT_FAMILY,
        *,
        link: str | Sequence[str | None] | None = None,
        weights: Any = None,
        frequencies: Any = None,
        knots: Mapping[str, Any] | None = None,
        select: bool = False,
        priors: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        sp: Any = None,
        min_sp: Any = None,
        paraPen: Mapping[str, Any] | None = None,
        nonlinear: bool = False,
        start: Mapping[str, float] | None = None,
        constraints: str | Sequence[str] | None = None,
        missing: str = "drop",
    ) -> None:
        choose("missing", missing, WAYS)
        refuse_foreign_terms(formula)
        if not isinstance(nonlinear, bool | np.bool_):
            raise ModelError(f"nonlinear must be True or False, not {nonlinear!r}.")
        if start is not None and not nonlinear:
            raise ModelError("start is for the parameters of an expression. Add nonlinear=True.")
        given = Arguments(
            formula=formula,
            data=data,
            family=family,
            link=link,
            weights=weights,
            frequencies=frequencies,
            knots=knots,
            select=select,
            priors=priors,
            context=context,
            sp=sp,
            min_sp=min_sp,
            paraPen=paraPen,
            nonlinear=NonlinearRequest(start) if nonlinear else None,
            constraints=read_constraints(constraints),
            missing=missing,
        )
        with blas_threads(), progress.task("Building the model"):
            self._model: SingleModel | JointModel = (
                joint_model(given) if is_joint(given) else SingleModel(assemble_single(given))
            )

    def __repr__(self) -> str:
        return f"<GAM {self._model.describe()}>"

    @property
    def formula(self) -> str | list[str]:
        """The formula as `GAM` takes it: text, or a list where there are several."""
        return as_given(self._model.formulas)

    @property
    def terms(self) -> list[str]:
        """The labels of the terms, without the intercept. A joint model's begin as "[y] " does."""
        return self._model.term_labels

    def fit(self, method: str = "REML", gamma: float = 1.0, *, nei: Any = None) -> Mode:
        """The empirical Bayes fit, whose smoothing parameters are estimated as in mgcv.

        The priors of the terms' standard deviations τ, and of σ, play no part.

        Args:
            method: the criterion for the smoothing parameters: "REML", "ML", "GCV", "GACV", "NCV"
                or "QNCV". GCV and GACV are UBRE where the scale is known. NCV, neighbourhood
                cross-validation, predicts each row without its neighbours, and its intervals allow
                for correlation between them.
            gamma: a value above 1, such as 1.4, gives smoother fits.
            nei: for NCV and QNCV, a list for each row, of its neighbours' places, counted from 0.
                By default each row is left out alone.

        Returns:
            A `Mode`, with `summary`, `check`, `plot`, `predict` and more. Several responses or
            competing risks give a `JointMode`, which holds one for each.

        Example:
            >>> bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            <Mode of accel ~ s(times): edf 9.62>
        """
        return self._model.fit(method, gamma, nei)  # type: ignore[return-value]

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        given: Mode | None = None,
        *,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool | None = None,
    ) -> Posterior:
        """The full posterior, sampled by NUTS.

        A run that mixes slowly is repeated up to five times as long, and thinned. There is a
        warning if the chains have still not converged.

        Args:
            draws: the number of draws that each chain keeps.
            chains: the number of chains.
            seed: a whole number that makes the draws repeatable. By default each call draws anew.
            given: a result of this model's `fit`, at whose values the smoothing parameters and the
                scale are fixed.
            tune: the number of tuning steps in each chain, which are not kept. The default is 400,
                or 150 for a model with 500 coefficients or more, unless it has a lasso or a
                horseshoe.
            target_accept: the acceptance rate that the step size is tuned for, between 0 and 1. By
                default, a run with divergences is repeated with smaller steps.
            cores: the most chains that run at once. The default is the number of available cores.
            progressbar: whether to show the progress. By default it shows in a terminal or a
                notebook.

        Returns:
            A `Posterior`, with `summary`, `check`, `plot`, `predict` and more. Several responses or
            competing risks give a `JointPosterior`, which holds one for each.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> summary = posterior.summary()
        """
        run = Run(draws, chains, tune, seed, target_accept, cores, progressbar)
        return self._model.sample(run, given)  # type: ignore[return-value]

    def sample_prior(self, draws: int = 1000, seed: int | None = None) -> Prior:
        """Draws from the prior, to see what it implies before the data have their say.

        A coefficient with a flat prior cannot be drawn. It is fixed at zero, with a warning, and an
        intercept is fixed where the fit has it.

        Args:
            draws: the number of draws.
            seed: a whole number that makes the draws repeatable. By default each call draws anew.

        Returns:
            A `Prior`, with `plot`, `predict`, `simulate`, `effect` and more. Several responses give
            a dict with one for each.

        Example:
            >>> model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle"))
            >>> prior = model.sample_prior(seed=1)  # warns that flat priors cannot be drawn from
            >>> band = prior.effect("s(times)")
        """
        return self._model.sample_prior(draws, seed)  # type: ignore[return-value]

    def cross_validate(
        self,
        folds: int = 10,
        *,
        by: Any = None,
        seed: int = 0,
        time: Any = None,
        method: str = "REML",
        gamma: float = 1.0,
    ) -> CrossValidation:
        """The log score, CRPS and error of predictions for rows that were held out.

        The folds are random rows, unless `by` or `time` is given. A fold in time has this model
        built anew from the earlier rows, as for a real forecast. Any other fold has this model's
        bases, knots and priors, and estimates all else anew.

        Args:
            folds: the number of folds.
            by: the groups that are held out whole: a column's name, which the formula need not
                have, or a value for each row.
            seed: for the division into folds, and for the draws behind the scores.
            time: the numbers or dates along which the folds go forward, given as `by` is. The later
                half of the times is cut into spans, and each is predicted from all earlier rows.
            method: how each fold is fitted: by a method of `fit`, such as "REML" or "GCV", or by
                "NUTS".
            gamma: a value above 1 gives smoother fits, as in `fit`.

        Returns:
            A `CrossValidation`. Its `pointwise` has the scores of each held-out row, and its
            `scores` their means. `bayesgam.compare` ranks several. Several responses give a
            `JointCrossValidation`, in which `by` holds a subject out of all tables at once.

        Example:
            >>> model = bg.GAM("Reaction ~ Days", bg.datasets.load("sleepstudy"))
            >>> model.cross_validate(3, by="Subject").scores.index.tolist()
            ['log_score', 'crps', 'rmse', 'mae']
        """
        check_counts(seed=(seed, 0))
        return self._model.cross_validate(folds, by, int(seed), time, method, gamma)  # type: ignore[return-value]

    def to_pymc(self, centred: bool = False) -> "pm.Model":
        """The model as a PyMC model, with the same posterior as `sample` gives.

        Args:
            centred: whether to write the model literally, with `ImproperGaussian` priors, which is
                much harder to sample. By default it is in coordinates in which the coefficients are
                nearly independent. `sample` uses the same ones, but transforms those of a
                shape-constrained term further.

        Returns:
            A `pm.Model` with the variables `beta` and `tau`, and the observed `y`. With several
            responses, each has its name before those, as in `k_beta` and `k_y`.

        Example:
            >>> pymc_model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).to_pymc()
            >>> beta = pymc_model["beta"]
        """
        import pymc as pm

        with pm.Model() as model:
            self._model.add_to_pymc(bool(centred))
        return model

    @classmethod
    def _of(cls, model: SingleModel) -> "GAM":
        front = cls.__new__(cls)
        front._model = model
        return front

    def _single(self, asker: str) -> SingleModel:
        if not isinstance(self._model, SingleModel):
            raise ModelError(
                f"{asker} is not for several responses, competing risks, mi(), rr(), (1 | p | g) "
                "or shared(). Fit the models that you have in mind, and use bayesgam.compare."
            )
        return self._model

    def _is_model_of(self, fitted: Fitted) -> bool:
        return isinstance(self._model, SingleModel) and self._model._is_model_of(fitted)

    def _resample(self, like: Fitted, training: Array) -> Fitted:
        return self._single("A refit")._resample(like, training)
