"""Run NUTS once on the whitened model, and turn its trace into draws."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgam.caches import spare_cache_folders
from bayesgam.fitted.draws import Draws, energy_fraction
from bayesgam.libraries.imports import import_arviz, import_nutpie
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.search import optimize
from bayesgam.sampling.correction.stand_in import Sampled
from bayesgam.sampling.nuts.edf import draw_edf
from bayesgam.sampling.nuts.launch import Trace, run_chains
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.settings import Settings, is_wide
from bayesgam.sampling.whitening.whiten import Whitening, whiten
from bayesgam.sampling.whitening.whitened_stage import positive_part
from bayesgam.state import Array
from bayesgam.structure.fingerprint import mixed_seed
from bayesgam.structure.priors.matching import prior_curve
from bayesgam.threads import blas_threads

if TYPE_CHECKING:
    from bayesgam.sampling.nuts.orbits import Orbits

_CAUTIOUS = 0.9  # a target acceptance rate, above which a run is one against divergences
_LONG_TAILED = 0.2  # the sd of a large term's hyperparameter
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}


class Sampler:
    """A posterior in the form that nutpie takes, which can be sampled again and again."""

    def __init__(self, sampled: Sampled[Problem]) -> None:
        import_nutpie()
        self.sampled = sampled
        self.problem = problem = sampled.problem
        self.pilot = pilot = sampled.pilot
        self.compiled = _for_nutpie(problem, whiten(problem, pilot))
        self.orbits = _orbits_of(self.compiled) if is_wide(problem.structure) else None
        self.reml_hyper = None
        if len(pilot.layout.free) and problem.structure.penalty_names:
            criterion = Laplace(problem.for_pilot, problem.priors.precision)
            near = (pilot.hyper, pilot.beta) if problem.structure.cells else None
            self.reml_hyper = optimize(criterion, near)[1].at.hyper

    def trace(self, settings: Settings) -> Trace:
        """Run the chains once."""
        run = partial(
            run_chains,
            compiled=self.compiled,
            advice=_advice(self.problem),
            names=_STATISTICS,
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.threads,
            seed=mixed_seed(settings.seed, settings.fingerprint),
            target_accept=settings.target_accept,
            progress_bar=settings.progress,
            save_warmup=False,
        )
        if self.orbits and (trace := self._along_orbits(self.orbits, run, settings)):
            return trace
        if settings.fixed_step:
            return run(step_size_adapt_method=str(settings.fixed_step))
        return run()

    def _along_orbits(
        self, orbits: "Orbits", run: Callable[..., Trace], settings: Settings
    ) -> Trace | None:
        """The chains, unless no angle is short enough for their target acceptance rate."""
        assert settings.target_accept is not None
        if not (angle := settings.fixed_step or orbits.angle_for(settings.target_accept, run)):
            return None
        # A remedy, or a τ whose posterior may have a long tail, needs trajectories of any length.
        tau_sds = self.pilot.hyper_sd[self.problem.structure.cell_penalties]
        is_remedy = settings.thin > 1 or settings.target_accept > _CAUTIOUS
        depth = orbits.depth_for(angle)
        if is_remedy or tau_sds.max(initial=0) > _LONG_TAILED or depth is None:
            return run(**orbits.options(angle))
        trace = run(**orbits.options(angle), maxdepth=depth)
        trace["maxdepth_reached"][:] = False  # to reach it is no fault
        return trace

    def draws(self, trace: Trace, settings: Settings) -> Draws:
        """The thinned draws of a run with these settings, in the model's coordinates."""
        assert settings.target_accept is not None
        with blas_threads():
            states = trace["state"][:, :: settings.thin]
            flat = states.reshape(-1, states.shape[-1])
            hyper, beta = np.split(flat, [len(self.pilot.hyper)], axis=1)
            edf = draw_edf(self.problem, self._pilot_for_edf(), hyper)

        def by_chain(values: Array) -> Array:
            return np.ascontiguousarray(values).reshape(*states.shape[:2], values.shape[1])

        unthinned = {new: trace[old] for old, new in _STATISTICS.items()}
        statistics = {
            name: _thinned(name, values, settings.thin) for name, values in unthinned.items()
        }
        is_fixed = not len(self.pilot.layout.free) and bool(len(self.pilot.hyper))
        curves = {
            name: prior_curve(self.problem.priors, place, hyper[:, place])
            for place, name in enumerate(self.problem.structure.penalty_names)
            if place in self.pilot.layout.free
        }
        return Draws(
            coefficients=by_chain(self.problem.to_model(beta.T).T),
            hyper=by_chain(hyper),
            edf=by_chain(edf),
            statistics=statistics,
            seed=settings.seed,
            tune=settings.tune,
            target_accept=settings.target_accept,
            held=is_fixed,
            reml_hyper=self.reml_hyper,
            prior_curves=curves,
            thin=settings.thin,
            divergences=int(unthinned["diverging"].sum()),
            at_max_depth=int(unthinned["reached_max_treedepth"].sum()),
            bfmi=energy_fraction(unthinned["energy"]),
        )

    def _pilot_for_edf(self) -> Pilot:
        """The pilot, less a mixture's negative curvature, which would give an edf below 0."""
        information = self.pilot.information
        if not (self.problem.structure.family.two_part and isinstance(information, np.ndarray)):
            return self.pilot
        return replace(self.pilot, information=positive_part(information[None])[0])


def _advice(problem: Problem) -> str:
    """What to look at if NUTS cannot start: only what the user has chosen can be to blame."""
    family, priors = problem.structure.family, problem.priors
    suspects = []
    if not family.built_in:
        suspects.append(
            f"that the log_density of the family {family.name} and its derivatives are finite in "
            "every row"
        )
    if family.link != family.links[0]:
        suspects.append(f"that the {family.link} link keeps the mean in the family's range")
    if priors.custom or priors.others:
        suspects.append("that the priors that you gave allow the values that fit() finds")
    if suspects:
        return f"Check {', and '.join(suspects)}."
    return "See whether fit().check() finds a parameter that the data leave undetermined."


def _thinned(name: str, values: Array, thin: int) -> Array:
    """A statistic of the kept draws. Each answers for the steps and flags of those dropped."""
    runs = values.reshape(len(values), -1, thin)
    if values.dtype == bool:
        return np.asarray(runs.any(axis=2))
    return runs.sum(axis=2) if name == "n_steps" else runs[..., 0]


def _for_nutpie(problem: Problem, whitening: Whitening) -> Any:
    """The density as nutpie takes it: from the tape if possible, or else compiled by PyTensor."""
    from bayesgam.sampling.nuts.compiled_density import CompiledDensity
    from bayesgam.tape.traced import Untraceable

    try:
        return CompiledDensity(problem, whitening).for_nutpie()
    except Untraceable as error:
        print(
            f"Compiling this model with PyTensor, since the built-in sampler cannot read {error}.",
            file=sys.stderr,
            flush=True,
        )
    return _through_pymc(problem, whitening)


def _orbits_of(compiled: Any) -> "Orbits | None":
    """None for a density that PyTensor compiled, whose gradient cannot be scaled."""
    from bayesgam.sampling.nuts.compiled_density import CompiledDensity
    from bayesgam.sampling.nuts.orbits import Orbits

    density = compiled.logp_func
    return Orbits(density) if isinstance(density, CompiledDensity) else None


def _through_pymc(problem: Problem, whitening: Whitening) -> Any:
    import_arviz()  # before PyMC does, to keep it quiet
    with spare_cache_folders():
        from bayesgam.sampling.pymc.model import whitened_model

    model = whitened_model(problem, whitening, lean=True)
    jittered = {variable for variable in model.free_RVs if variable.name == "z"}
    return import_nutpie().compile_pymc_model(model, var_names=["state"], jitter_rvs=jittered)
