"""A model with several responses, competing risks, or terms that are tied across formulas.

Responses that have nothing in common are fitted apart, and so exactly as they would be alone.
"""

import copy
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayesgam import progress
from bayesgam.assembly.build import Assembly, Origin
from bayesgam.assembly.entry import Arguments
from bayesgam.assembly.joint.arguments import LOADING
from bayesgam.assembly.joint.responses import Responses, build_responses, is_tied, naming
from bayesgam.assembly.joint.tying import tie
from bayesgam.errors import ConvergenceWarning, ModelError, each_warning_once, suggest, warn
from bayesgam.fits import Mode, Posterior
from bayesgam.fits.joint import JointMode, JointPosterior
from bayesgam.fits.prior import Prior
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.models.integrated import IntegratedModel
from bayesgam.models.single import Run, SingleModel, is_sampled
from bayesgam.models.tied import TiedModel
from bayesgam.observations.model import Use
from bayesgam.predictors.labels import by_response, squeeze
from bayesgam.predictors.placed import Placed
from bayesgam.reml.first_loadings import first_loadings
from bayesgam.reml.nonlinear.settle import settled
from bayesgam.results.compare.cross_validation import CrossValidation, cross_validate
from bayesgam.results.joint.tables import cross_problems
from bayesgam.results.joint.validation import JointCrossValidation, joint_folds
from bayesgam.results.unknowns.held_out import held_out_scores
from bayesgam.sampling.settings import or_random_seed
from bayesgam.state import Array
from bayesgam.structure.structure import TIES


def joint_model(given: Arguments) -> "JointModel | SingleModel":
    """The model of some arguments. A list of one family may well describe a single model."""
    responses = build_responses(given)
    first, *others = responses.built.values()
    if not (others or is_tied(first) or responses.unknowns):
        _refuse_idle_priors(given.priors, [])
        return SingleModel(first)
    return JointModel(responses, given.priors or {})


def _refuse_idle_priors(priors: Mapping[str, Any] | None, loadings: list[str]) -> None:
    for key in priors or ():
        if key.startswith(LOADING) and squeeze(key) not in map(squeeze, loadings):
            raise ModelError(f"priors names '{key}', which is no loading. {suggest(key, loadings)}")


class JointModel:
    """The methods are those of `GAM`. With one response, they give that response's own results."""

    def __init__(self, responses: Responses, priors: Mapping[str, Any]) -> None:
        self.names = list(responses.built)
        self.blank = JointFitted(
            responses.formulas, {}, responses.aliases, responses.causes, responses.censoring
        )
        self._is_alone = not (self.names[1:] or responses.unknowns)
        self.singles: dict[str, SingleModel] = {}
        self.tied: list[TiedModel] = []
        for names in responses.sets:
            if is_tied(first := responses.built[names[0]]) or responses.unknowns_of(names):
                self.tied.append(self._tie(responses, names, priors))
            else:
                with self._naming(names[0]):
                    self.singles[names[0]] = SingleModel(first)
        parts = [part for model in self.tied for part in model.tied.responses]
        _refuse_idle_priors(priors, [name for part in parts for name in part.loadings])

    def _tie(self, responses: Responses, names: list[str], priors: Mapping[str, Any]) -> TiedModel:
        built: dict[str, Assembly] = {}
        starts: dict[Placed, Array] = {}
        for name in names:
            with self._naming(name):
                built[name] = settled(replace(responses.built[name], origin=None))
                starts |= first_loadings(built[name])
        used = [
            use.name for each in built.values() for s in each.specs.values() for use in s.shared
        ]
        shared = {name: responses.shared[name] for name in used}
        unknowns, origins = responses.unknowns_of(names), [responses.built[k].origin for k in names]
        named = bool(self.names[1:])
        tied = tie(built, shared, starts, priors, responses.formulas, named, unknowns is not None)
        return IntegratedModel(tied, origins, unknowns) if unknowns else TiedModel(tied, origins)

    def _naming(self, name: str) -> AbstractContextManager[None]:
        return naming(name if self.names[1:] else None)

    @property
    def _rows(self) -> dict[str, tuple[Assembly, Origin | None]]:
        """Each response's assembly, and its data."""
        found = {name: (model.assembly, model.origin) for name, model in self.singles.items()}
        for model in self.tied:
            pairs = zip(model.tied.responses, model.origins, strict=True)
            found |= {part.name: (part.assembly, origin) for part, origin in pairs}
        return self._in_order(found)

    def _in_order(self, by_name: Mapping[str, Any]) -> dict[str, Any]:
        return {name: by_name[name] for name in self.names}

    @property
    def formulas(self) -> tuple[str, ...]:
        return self.blank.formulas

    @property
    def term_labels(self) -> list[str]:
        labels = {name: each.structure.term_labels for name, (each, _) in self._rows.items()}
        return labels[self.names[0]] if self._is_alone else by_response(labels)

    def describe(self) -> str:
        parts = [
            f"{name}: {assembly.structure.family.name}, {assembly.rows} rows"
            for name, (assembly, _) in self._rows.items()
        ]
        return f"{';  '.join(self.blank.formulas)} ({'; '.join(parts)})"

    def _fitted(self, fits: Mapping[str, Any], roots: Mapping[str, Array]) -> JointFitted:
        responses = {name: fits[name]._fitted for name in self.names}
        return replace(self.blank, responses=responses, hyper_roots=dict(roots))

    def _only(self, fits: Mapping[str, Any]) -> Any:
        """The fit of the one response, which then shows the formulas of shared predictors too."""
        (fit,) = fits.values()
        structure = replace(fit._fitted.structure, formulas=self.blank.formulas)
        whole = copy.copy(fit)
        whole._fitted = replace(fit._fitted, structure=structure)
        return whole

    def fit(self, method: Any, gamma: Any, nei: Any = None) -> JointMode | Mode:
        modes, roots = {}, {}
        for model in self.tied:
            for name, found in zip(model.names, model.fit(method, gamma, nei), strict=True):
                modes[name], roots[name] = found
        for name, single in self.singles.items():
            with self._naming(name):
                modes[name] = single.fit(method, gamma, nei)
        if self._is_alone:
            return self._only(modes)  # type: ignore[no-any-return]
        return JointMode(self._fitted(modes, roots), self._in_order(modes))

    def sample(self, run: Run, given: Any = None) -> JointPosterior | Posterior:
        if given is not None and self.tied:
            raise ModelError(f"given is not for a model with {TIES}.")
        if given is not None and (not isinstance(given, JointMode) or list(given) != self.names):
            raise ModelError("given must be the result of this model's fit().")
        run = run._replace(seed=or_random_seed(run.seed))
        posteriors: dict[str, Posterior] = {}
        for model in self.tied:
            posteriors |= dict(zip(model.names, model.sample(run), strict=True))
        for name, single in self.singles.items():
            with self._naming(name):
                posteriors[name] = single.sample(run, None if given is None else given[name])
        if self._is_alone:
            return self._only(posteriors)  # type: ignore[no-any-return]
        result = JointPosterior(self._fitted(posteriors, {}), self._in_order(posteriors))
        result._origins = {name: origin for name, (_, origin) in self._rows.items() if origin}
        for problem in cross_problems(result._joint):
            warn(problem, ConvergenceWarning)
        return result

    def sample_prior(self, draws: int, seed: int | None) -> dict[str, Prior] | Prior:
        priors: dict[str, Prior] = {}
        for model in self.tied:
            priors |= dict(zip(model.names, model.sample_prior(draws, seed), strict=True))
        for name, single in self.singles.items():
            with self._naming(name):
                priors[name] = single.sample_prior(draws, seed)
        return self._in_order(priors) if len(priors) > 1 else self._only(priors)

    def _on_rows(self, training: Mapping[str, Array]) -> "JointModel":
        model = copy.copy(self)
        model.singles = {name: each.on_rows(training[name]) for name, each in self.singles.items()}
        model.tied = [each.on_rows(training) for each in self.tied]
        return model

    def cross_validate(
        self, folds: Any, by: Any, seed: int, time: Any, method: Any, gamma: Any
    ) -> JointCrossValidation | CrossValidation:
        if time is not None:
            raise ModelError(
                "Forward folds are not for a joint model. Hold out rows, or subjects with by=."
            )
        rows, by_nuts = self._rows, is_sampled(method, gamma)
        for assembly, _ in rows.values():
            assembly.structure.observation_model.require(Use.ROW_LIKELIHOODS)
        divided, kept = joint_folds(rows, folds, by, seed), dict[int, Any]()

        def refit(name: str, fold: int) -> Fitted:
            if fold not in kept:
                model = self._on_rows({key: each.training(fold) for key, each in divided.items()})
                run = Run(1000, 4, seed=seed)
                kept[fold] = model.sample(run) if by_nuts else model.fit(method, gamma)
            return (kept[fold][name] if self.names[1:] else kept[fold])._fitted  # type: ignore[no-any-return]

        def scorer(model: IntegratedModel) -> Callable[[Fitted, int], pd.DataFrame]:
            def score(trained: Fitted, fold: int) -> pd.DataFrame:
                masks = {name: each.numbers == fold for name, each in divided.items()}
                return held_out_scores(trained, model.held_out(trained, masks), seed)

            return score

        integrated = [model for model in self.tied if isinstance(model, IntegratedModel)]
        scorers = {name: scorer(model) for model in integrated for name in model.names}
        unscored = [name for model in integrated for name in model.unknowns.covariate_responses]
        if not (rows := {name: each for name, each in rows.items() if name not in unscored}):
            raise ModelError("The models of unknown covariates are not scored. Remove mi().")
        results = {}
        with progress.task("Cross-validating"), each_warning_once():
            for name, (assembly, _) in rows.items():
                assert assembly.data is not None
                table, structure = assembly.table.take(assembly.data.mass > 0), assembly.structure
                results[name] = cross_validate(
                    structure, table, divided[name], partial(refit, name), seed, scorers.get(name)
                )
        if len(results) == 1:
            return next(iter(results.values()))
        return JointCrossValidation(results, self.blank.formulas)

    def add_to_pymc(self, centred: bool) -> None:
        from bayesgam.saving.joint import prefixes

        of_responses = prefixes(self.names) if self.names[1:] else {self.names[0]: ""}
        for number, model in enumerate(self.tied, 1):
            prefix = f"tied{number}_" if self.tied[1:] else ""
            model.add_to_pymc(centred, prefix, [of_responses[name] for name in model.names])
        for name, single in self.singles.items():
            single.add_to_pymc(centred, of_responses[name])
