"""Fit, sample and cross-validate a model of one response, whose terms are not tied."""

from dataclasses import replace
from typing import Any, NamedTuple

from bayesgam import progress
from bayesgam.assembly.build import Assembly, Origin
from bayesgam.assembly.folds import make_folds, training_assembly
from bayesgam.errors import ConvergenceWarning, ModelError, warn
from bayesgam.fits import Mode, Posterior
from bayesgam.fits.prior import Prior
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import POOLED, Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.identity import has_rows_of, has_structure_of
from bayesgam.fitted.log_odds import as_log_odds
from bayesgam.observations.model import Use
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
from bayesgam.sampling.prepared import Prepared, on_all_rows
from bayesgam.sampling.prior_draws import prior_draws
from bayesgam.sampling.reruns import sample_with_reruns
from bayesgam.sampling.settings import (
    Settings,
    count_values,
    default_tune,
    read_settings,
)
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.threads import blas_threads


class Run(NamedTuple):
    """The arguments of `GAM.sample` that concern the chains."""

    draws: int
    chains: int
    tune: int | None = None
    seed: int | None = None
    target_accept: float | None = None
    cores: int | None = None
    progressbar: bool | None = False

    def settings(self, structure: Structure) -> Settings:
        run = self._replace(tune=default_tune(structure) if self.tune is None else self.tune)
        settings = read_settings(*run)  # type: ignore[arg-type]
        count_values(structure.size, settings.chains, settings.draws, settings.tune)
        return settings


def warn_of_posterior(posterior: Posterior) -> None:
    if problems := posterior._convergence.problems:
        warn(" ".join(problems), ConvergenceWarning)
    for _, is_well, message in posterior._convergence.draws.findings:
        if not is_well:
            warn(message)
    warn_of_meshes(posterior._fitted)


def warn_of_meshes(fitted: Fitted) -> None:
    if problems := mesh_problems(fitted):
        warn(" ".join(problems))


def is_sampled(method: Any, gamma: float) -> bool:
    """Whether a cross-validation samples its folds."""
    if (found := str(method).upper() == "NUTS") and gamma != 1:
        warn('gamma has no effect with method="NUTS".')
    return found


class SingleModel:
    """The methods are those of `GAM`, which describes them."""

    def __init__(self, assembly: Assembly, origin: Origin | None = None) -> None:
        self.origin = assembly.origin or origin
        self._samplers: dict[bool, Prepared] = {}
        with blas_threads(), progress.task("Building the model"):
            self.assembly = tune_loss(settled(replace(assembly, origin=None)))
            self.problem = problem_of(self.assembly)

    def on_rows(self, training: Array) -> "SingleModel":
        """The same model of those rows with weight that a mask marks."""
        assert self.assembly.data is not None
        origin = self.origin
        if origin is not None:
            origin = replace(origin, rows=origin.rows[self.assembly.data.mass > 0][training])
        return SingleModel(training_assembly(self.assembly, training), origin)

    def with_assembly(self, assembly: Assembly) -> "SingleModel":
        return SingleModel(replace(assembly, origin=None), self.origin)

    @property
    def formulas(self) -> tuple[str, ...]:
        return self.assembly.structure.formulas

    @property
    def term_labels(self) -> list[str]:
        return self.assembly.structure.term_labels

    def describe(self) -> str:
        structure = self.assembly.structure
        return (
            f"{';  '.join(structure.formulas)} ({structure.family.name}, {structure.family.link} "
            f"link): {self.assembly.rows} rows, {structure.size} coefficients"
        )

    def fit(self, method: Any, gamma: Any, nei: Any = None) -> Mode:
        chosen = read_method(self.problem, method, gamma, nei)
        structure = self.assembly.structure
        warn_of_idle_gamma(structure, chosen.gamma)
        with (
            minding_offsets(self.assembly),
            blas_threads(structure.dense_size),
            progress.task("Fitting"),
        ):
            fitted = self._fitted(estimate(self.problem, chosen))
            mode = Mode(
                with_sandwich(fitted, POOLED)
                if structure.observation_model.pools_scores
                else fitted
            )
        mode._origin = self.origin
        warn_of_meshes(mode._fitted)
        return mode

    def sample(self, run: Run, given: Any = None) -> Posterior:
        structure = self.assembly.structure
        settings = run.settings(structure)
        structure.family.require_likelihood("be sampled")
        with minding_offsets(self.assembly):
            posterior = sample_with_reruns(
                self.prepared(None if given is None else self._estimate_of(given)),
                settings,
                present=lambda found: Posterior(self._fitted(found)),
                mixed_slowly=lambda found: found._convergence.mixed_slowly,
            )
        warn_of_posterior(posterior)
        posterior._model = self
        return posterior

    def _resample(self, like: Fitted, training: Array) -> Fitted:
        """The posterior of the `training` rows, sampled with the settings of `like`."""
        draws = like.result
        assert isinstance(draws, Draws)
        model = self.on_rows(training)
        given = None
        if draws.held:
            mode = model.fit("REML", 1.0)
            fixed = replace(mode._estimate, hyper=draws.hyper[0, 0])
            given = Mode(replace(mode._fitted, result=fixed))
        chains, length = draws.hyper.shape[:2]
        return model.sample(Run(length, chains, seed=draws.seed), given)._fitted

    def sample_prior(self, draws: int, seed: int | None) -> Prior:
        return Prior(self._fitted(prior_draws(self.problem, draws, seed)))

    def cross_validate(
        self, folds: Any, by: Any, seed: int, time: Any, method: Any, gamma: Any
    ) -> CrossValidation:
        assembly = self.assembly
        if assembly.all_rows:
            raise ModelError("cross_validate needs the rows in memory. Pass data.compute().")
        assembly.structure.observation_model.require(Use.ROW_LIKELIHOODS)
        if not (by_nuts := is_sampled(method, gamma)):
            read_method(self.problem, method, gamma, None)

        def fit(model: SingleModel) -> Fitted:
            found = model.sample(Run(1000, 4, seed=seed)) if by_nuts else model.fit(method, gamma)
            return found._fitted

        divided = make_folds(assembly, self.origin, folds, by, time, seed)
        return score_folds(assembly, divided, self.with_assembly, fit, seed)

    def add_to_pymc(self, centred: bool, prefix: str = "") -> None:
        """Add its variables to the PyMC model in context."""
        from bayesgam.sampling.pymc.model import Prefixes, add_variables

        self.assembly.structure.family.require_likelihood("be sampled")
        add_variables(on_all_rows(self.assembly, self.problem), centred, Prefixes(prefix, [prefix]))

    def prepared(self, given: Estimate | None) -> Prepared:
        """The samplers without `given`, or those of the latest one. Both are kept for reuse."""
        is_given = given is not None
        found = self._samplers.get(is_given)
        if found is None or found.given is not given:
            found = self._samplers[is_given] = Prepared(self.assembly, self.problem, given)
        return found

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the compiled sampler, which holds addresses in this process.

        It also leaves out the data's other columns, which may be large or private.
        """
        return vars(self) | {"_samplers": {}, "origin": None}

    def _fitted(self, result: Estimate | Draws) -> Fitted:
        assembly = self.assembly
        return as_log_odds(Fitted(assembly.structure, assembly.table, result, assembly.all_rows))

    def _is_model_of(self, fitted: Fitted) -> bool:
        return has_rows_of(self.assembly, fitted) and has_structure_of(self.assembly, fitted)

    def _estimate_of(self, given: Mode) -> Estimate:
        if not isinstance(given, Mode):
            raise ModelError("given must be the result of fit().")
        if not has_structure_of(self.assembly, given._fitted):
            raise ModelError(
                "given is a fit of another model. Pass the result of this model's fit()."
            )
        return given._estimate
