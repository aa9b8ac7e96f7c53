"""Fit and sample responses whose terms are tied together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam import progress
from bayesgam.assembly.build import Assembly, Origin
from bayesgam.assembly.folds import training_assembly
from bayesgam.assembly.joint.responses import naming
from bayesgam.assembly.joint.tying import TiedAssembly
from bayesgam.errors import ModelError, warn
from bayesgam.fits import Mode, Posterior
from bayesgam.fits.prior import Prior
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.log_odds import as_log_odds
from bayesgam.fitted.untying import untie_draws, untie_mode
from bayesgam.linalg.factor import factorize
from bayesgam.models.single import Run, warn_of_meshes, warn_of_posterior
from bayesgam.problem.joint.problem import TiedProblem
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.estimate import estimate, product_diagonal
from bayesgam.reml.methods import Method, read_method
from bayesgam.results.joint.loadings import loading_findings
from bayesgam.sampling.prepared import Prepared, prior_findings
from bayesgam.sampling.prior_draws import prior_draws
from bayesgam.sampling.reruns import sample_with_reruns
from bayesgam.state import Array
from bayesgam.structure.structure import TIES
from bayesgam.threads import blas_threads


class TiedModel:
    """Each method gives an ordinary result for every response, in their order."""

    def __init__(self, tied: TiedAssembly, origins: Sequence[Origin | None]) -> None:
        self.tied, self.origins = tied, list(origins)
        self.names = [part.name for part in tied.responses]
        self.problem = TiedProblem(tied)

    def on_rows(self, training: Mapping[str, Array]) -> "TiedModel":
        """The same model of those rows with weight that each response's mask marks."""
        return TiedModel(self._tied_on(training), [None] * len(self.names))

    def _tied_on(self, training: Mapping[str, Array]) -> TiedAssembly:
        parts = [training_assembly(p.assembly, training[p.name]) for p in self.tied.responses]
        return self.tied.with_rows(parts)

    def read_method(self, method: Any, gamma: Any, nei: Any) -> Method:
        if str(method).upper() not in ("REML", "ML"):
            raise ModelError(f"A model with {TIES} needs REML or ML, not {method!r}.")
        return read_method(self.problem, method, gamma, nei)

    def fit(self, method: Any, gamma: Any, nei: Any) -> list[tuple[Mode, Array]]:
        """Each mode comes with a root of its hyperparameters' covariance."""
        chosen = self.read_method(method, gamma, nei)
        with blas_threads(self.tied.structure.dense_size), progress.task("Fitting"):
            whole, problem = self._estimate(chosen)
            assert whole.hyper_covariance is not None
            found = loading_findings(self.tied, whole.hyper, np.diag(whole.hyper_covariance) ** 0.5)
            whole = replace(whole, findings=(*whole.findings, *found))
            untied, roots = zip(*untie_mode(self.problem, whole), strict=True)
            fits = self._finished(list(map(as_log_odds, untied)), problem, whole)
        for _, _, message in found:
            warn(message)
        modes = []
        for fitted, root, origin in zip(fits, roots, self.origins, strict=True):
            modes.append((Mode(fitted), root))
            modes[-1][0]._origin = origin
            warn_of_meshes(fitted)
        return modes

    def _estimate(self, method: Method) -> tuple[Estimate, Problem]:
        """The whole model's, and the problem that it is of."""
        return estimate(self.problem, method), self.problem

    def _finished(
        self, fits: Sequence[Fitted], problem: Problem, whole: Estimate | Draws
    ) -> list[Fitted]:
        """The responses' fits, with all that they keep of the `whole`."""
        return list(fits)

    @property
    def sampled_problem(self) -> TiedProblem:
        return self.problem

    @cached_property
    def prepared(self) -> Prepared:
        first = self.tied.responses[0].assembly
        whole = Assembly(self.tied.structure, self.problem.priors, first.table, first.frame, None)
        return self._preparation(whole, self.sampled_problem)

    def _preparation(self, whole: Assembly, problem: Problem) -> Prepared:
        return Prepared(whole, problem)

    def sample(self, run: Run) -> list[Posterior]:
        posteriors = sample_with_reruns(
            self.prepared,
            run.settings(self.tied.structure),
            present=self._posteriors,
            mixed_slowly=lambda found: any(each._convergence.mixed_slowly for each in found),
        )
        for name, posterior in zip(self.names, posteriors, strict=True):
            with naming(name if self.names[1:] else None):
                warn_of_posterior(posterior)
        return posteriors

    def _posteriors(self, draws: Draws) -> list[Posterior]:
        pilot, sampled = self.prepared.sampler.pilot, self.prepared.sampler.problem
        with blas_threads():
            covariance = factorize(pilot.information + pilot.penalty).inverse
            edf = 1 - product_diagonal(covariance, pilot.penalty)
            untied = untie_draws(self.problem, draws, edf)
        hyper = draws.hyper.reshape(-1, draws.hyper.shape[-1])
        common = loading_findings(self.tied, hyper.mean(axis=0), hyper.std(axis=0))
        fits = []
        for k, fitted in enumerate(untied):
            assert isinstance(fitted.result, Draws)
            own = prior_findings(self.problem.responses[k], sampled.responses[k], fitted.result)
            names = self.tied.responses[k].loadings
            own += tuple(found for found in common if any(name in found[2] for name in names))
            own += () if k else draws.findings
            fits.append(as_log_odds(replace(fitted, result=replace(fitted.result, findings=own))))
        return list(map(Posterior, self._finished(fits, self.sampled_problem, draws)))

    def sample_prior(self, draws: int, seed: int | None) -> list[Prior]:
        found = prior_draws(self.problem, draws, seed)
        return [Prior(as_log_odds(fitted)) for fitted in untie_draws(self.problem, found, None)]

    def add_to_pymc(self, centred: bool, prefix: str, of_responses: Sequence[str]) -> None:
        from bayesgam.sampling.pymc.model import Prefixes, add_variables

        add_variables(
            with_weak_priors(self.sampled_problem), centred, Prefixes(prefix, of_responses)
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the compiled sampler, and the data's other columns."""
        state = {k: v for k, v in vars(self).items() if k not in ("prepared", "sampled_problem")}
        return state | {"origins": [None] * len(self.names)}
