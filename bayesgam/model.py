"""The model: a formula, data and a family, to be fitted or sampled."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgam import progress
from bayesgam.assembly.build import Assembly
from bayesgam.assembly.entry import assemble_model
from bayesgam.assembly.folds import make_folds, training_assembly
from bayesgam.errors import ConvergenceWarning, ModelError, warn
from bayesgam.families import read_family
from bayesgam.fits import Mode, Posterior
from bayesgam.fits.prior import Prior
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import POOLED, Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.identity import has_rows_of, has_structure_of
from bayesgam.fitted.log_odds import as_log_odds
from bayesgam.observations.model import Use
from bayesgam.observations.nonlinear.builder import NonlinearRequest
from bayesgam.problem.chunked import problem_of
from bayesgam.reml.estimate import estimate
from bayesgam.reml.losses import tune_loss
from bayesgam.reml.methods import read_method, warn_of_idle_gamma
from bayesgam.reml.nonlinear.settle import settled
from bayesgam.reml.offsets import minding_offsets
from bayesgam.results.checks.meshes import mesh_problems
from bayesgam.results.compare.cross_validation import CrossValidation
from bayesgam.results.compare.fold_models import score_folds
from bayesgam.results.inference.robust import with_sandwich
from bayesgam.sampling.pilot import find_pilot
from bayesgam.sampling.prepared import Prepared, on_all_rows
from bayesgam.sampling.prior_draws import prior_draws
from bayesgam.sampling.reruns import sample_with_reruns
from bayesgam.sampling.settings import check_counts, count_values, default_tune, read_settings
from bayesgam.sampling.whitening.whiten import whiten
from bayesgam.state import Array
from bayesgam.structure.constraints import read_constraints
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.threads import blas_threads

if TYPE_CHECKING:
    import pymc as pm


class GAM:
    """A generalized additive model, written as for mgcv.

    `fit` gives its empirical Bayes fit, and `sample` its full posterior.

    Args:
        formula: the model, such as "y ~ s(x) + (1 | g)". In a list, later entries model other
            parameters of the family, as "sigma ~ s(x)" does.
        data: a pandas, polars or Dask DataFrame, a dict of arrays, or the path of a table. The
            columns that are used are copied, unless they are Dask's.
        family: the name of the response's distribution, which may fix parameters, as
            "negative_binomial(theta=2)" does.
        link: the name of the link, if it is not the family's default.
        weights: the prior weights: a column's name, or a number for each row. By the family, a
            weight is a row's precision, its trials or exposure, or a power of its likelihood.
        frequencies: how many equal observations each row stands for: a column's name, or a whole
            number for each row. In any family, the model is that of the table with its rows
            repeated.
        knots: the knots of a covariate, by its name.
        select: whether to penalize each smooth's null space too, so that it can shrink to zero.
        priors: by the label of a term, coefficient or parameter: a PyMC distribution made with
            `.dist()`, a `PC` prior, or "ridge", "lasso" or "horseshoe".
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

    Example:
        >>> model = bg.GAM("stations ~ s(mag) + s(depth)", bg.datasets.load("quakes"), "poisson")
        >>> summary = model.fit().summary()
    """

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: str = "gaussian",
        *,
        link: str | None = None,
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
    ) -> None:
        chosen = read_family(family, link)
        if not isinstance(nonlinear, bool | np.bool_):
            raise ModelError(f"nonlinear must be True or False, not {nonlinear!r}.")
        if start is not None and not nonlinear:
            raise ModelError("start is for the parameters of an expression. Add nonlinear=True.")
        with blas_threads(), progress.task("Building the model"):
            assembly = assemble_model(
                formula,
                data,
                chosen,
                weights=weights,
                frequencies=frequencies,
                knots=knots,
                select=select,
                priors=priors,
                context=context,
                smoothing=SmoothingRequest(sp, min_sp, paraPen),
                nonlinear=NonlinearRequest(start) if nonlinear else None,
                constraints=read_constraints(constraints),
            )
        self._origin = assembly.origin
        self._prepare(replace(assembly, origin=None))

    def _prepare(self, assembly: Assembly) -> None:
        self._samplers: dict[bool, Prepared] = {}
        with blas_threads(), progress.task("Building the model"):
            self._assembly = tune_loss(settled(assembly))
            self._problem = problem_of(self._assembly)

    def _on_rows(self, training: Array) -> "GAM":
        """The same model of those rows with weight that a mask marks."""
        assert self._assembly.data is not None
        model = self._with_assembly(training_assembly(self._assembly, training))
        if self._origin is not None:
            rows = self._origin.rows[self._assembly.data.mass > 0][training]
            model._origin = replace(self._origin, rows=rows)
        return model

    def _with_assembly(self, assembly: Assembly) -> "GAM":
        model = copy.copy(self)
        model._origin = self._origin
        model._prepare(assembly)
        return model

    def __repr__(self) -> str:
        structure = self._assembly.structure
        return (
            f"<GAM {';  '.join(structure.formulas)} ({structure.family.name}, "
            f"{structure.family.link} link): {self._assembly.rows} rows, {structure.size} "
            "coefficients>"
        )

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
            A `Mode`, with `summary`, `check`, `plot`, `predict` and more.

        Example:
            >>> bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).fit()
            <Mode of accel ~ s(times): edf 9.62>
        """
        chosen = read_method(self._problem, method, gamma, nei)
        structure = self._assembly.structure
        warn_of_idle_gamma(structure, chosen.gamma)
        with (
            minding_offsets(self._assembly),
            blas_threads(structure.dense_size),
            progress.task("Fitting"),
        ):
            fitted = self._fitted(estimate(self._problem, chosen))
            mode = Mode(
                with_sandwich(fitted, POOLED)
                if structure.observation_model.pools_scores
                else fitted
            )
        mode._origin = self._origin
        if problems := mesh_problems(mode._fitted):
            warn(" ".join(problems))
        return mode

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
            A `Posterior`, with `summary`, `check`, `plot`, `predict` and more.

        Example:
            >>> posterior = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).sample(seed=1)
            >>> summary = posterior.summary()
        """
        structure = self._assembly.structure
        tune = default_tune(structure) if tune is None else tune
        settings = read_settings(draws, chains, tune, seed, target_accept, cores, progressbar)
        count_values(structure.size, chains, draws, tune)
        structure.family.require_likelihood("be sampled")
        with minding_offsets(self._assembly):
            posterior = sample_with_reruns(
                self._prepared(None if given is None else self._estimate_of(given)),
                settings,
                present=lambda found: Posterior(self._fitted(found)),
                mixed_slowly=lambda found: found._convergence.mixed_slowly,
            )
        if problems := posterior._convergence.problems:
            warn(" ".join(problems), ConvergenceWarning)
        for _, is_well, message in posterior._convergence.draws.findings:
            if not is_well:
                warn(message)
        if problems := mesh_problems(posterior._fitted):
            warn(" ".join(problems))
        posterior._model = self
        return posterior

    def _resample(self, like: Fitted, training: Array) -> Fitted:
        """The posterior of the `training` rows, sampled with the settings of `like`."""
        draws = like.result
        assert isinstance(draws, Draws)
        model = self._on_rows(training)
        given = None
        if draws.held:
            mode = model.fit()
            fixed = replace(mode._estimate, hyper=draws.hyper[0, 0])
            given = Mode(replace(mode._fitted, result=fixed))
        chains, length = draws.hyper.shape[:2]
        return model.sample(length, chains, draws.seed, given, progressbar=False)._fitted

    def sample_prior(self, draws: int = 1000, seed: int | None = None) -> Prior:
        """Draws from the prior, to see what it implies before the data have their say.

        A coefficient with a flat prior cannot be drawn. It is fixed at zero, with a warning, and an
        intercept is fixed where the fit has it.

        Args:
            draws: the number of draws.
            seed: a whole number that makes the draws repeatable. By default each call draws anew.

        Returns:
            A `Prior`, with `plot`, `predict`, `simulate`, `effect` and more.

        Example:
            >>> model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle"))
            >>> prior = model.sample_prior(seed=1)  # warns that flat priors cannot be drawn from
            >>> band = prior.effect("s(times)")
        """
        return Prior(self._fitted(prior_draws(self._problem, draws, seed)))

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
            `scores` their means. `bayesgam.compare` ranks several.

        Example:
            >>> model = bg.GAM("Reaction ~ Days", bg.datasets.load("sleepstudy"))
            >>> model.cross_validate(3, by="Subject").scores.index.tolist()
            ['log_score', 'crps', 'rmse', 'mae']
        """
        check_counts(seed=(seed, 0))
        assembly = self._assembly
        if assembly.all_rows:
            raise ModelError("cross_validate needs the rows in memory. Pass data.compute().")
        assembly.structure.observation_model.require(Use.ROW_LIKELIHOODS)
        is_sampled = str(method).upper() == "NUTS"
        if not is_sampled:
            read_method(self._problem, method, gamma, None)
        elif gamma != 1:
            warn('gamma has no effect with method="NUTS".')

        def fit(model: GAM) -> Fitted:
            if is_sampled:
                return model.sample(seed=seed, progressbar=False)._fitted
            return model.fit(method, gamma)._fitted

        divided = make_folds(assembly, self._origin, folds, by, time, int(seed))
        return score_folds(assembly, divided, self._with_assembly, fit, int(seed))

    def to_pymc(self, centred: bool = False) -> "pm.Model":
        """The model as a PyMC model, with the same posterior as `sample` gives.

        Args:
            centred: whether to write the model literally, with `ImproperGaussian` priors, which is
                much harder to sample. By default it is in coordinates in which the coefficients are
                nearly independent. `sample` uses the same ones, but transforms those of a
                shape-constrained term further.

        Returns:
            A `pm.Model` with the variables `beta` and `tau`, and the observed `y`.

        Example:
            >>> pymc_model = bg.GAM("accel ~ s(times)", bg.datasets.load("mcycle")).to_pymc()
            >>> beta = pymc_model["beta"]
        """
        from bayesgam.sampling.pymc.model import centred_model, whitened_model

        self._assembly.structure.family.require_likelihood("be sampled")
        pilot = find_pilot(problem := on_all_rows(self._assembly, self._problem))
        if centred:
            return centred_model(problem, pilot)
        return whitened_model(problem, whiten(problem, pilot))

    def _prepared(self, given: Estimate | None) -> Prepared:
        """The samplers without `given`, or those of the latest one. Both are kept for reuse."""
        is_given = given is not None
        found = self._samplers.get(is_given)
        if found is None or found.given is not given:
            found = self._samplers[is_given] = Prepared(self._assembly, self._problem, given)
        return found

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the compiled sampler, which holds addresses in this process.

        It also leaves out the data's other columns, which may be large or private.
        """
        return vars(self) | {"_samplers": {}, "_origin": None}

    def _fitted(self, result: Estimate | Draws) -> Fitted:
        assembly = self._assembly
        return as_log_odds(Fitted(assembly.structure, assembly.table, result, assembly.all_rows))

    def _is_model_of(self, fitted: Fitted) -> bool:
        return has_rows_of(self._assembly, fitted) and has_structure_of(self._assembly, fitted)

    def _estimate_of(self, given: Mode) -> Estimate:
        if not isinstance(given, Mode):
            raise ModelError("given must be the result of fit().")
        if not has_structure_of(self._assembly, given._fitted):
            raise ModelError(
                "given is a fit of another model. Pass the result of this model's fit()."
            )
        return given._estimate
