"""Run NUTS on the whitened model."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgam import limits
from bayesgam.caches import spare_cache_folders
from bayesgam.fitted.draws import Draws, energy_fraction
from bayesgam.libraries.imports import import_arviz, import_nutpie
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Laplace
from bayesgam.reml.search import optimize
from bayesgam.sampling.nuts.edf import draw_edf
from bayesgam.sampling.nuts.launch import Trace, run_chains
from bayesgam.sampling.pilot import UNCERTAIN, Pilot
from bayesgam.sampling.whitening.blocks import positive_part
from bayesgam.sampling.whitening.constants import Whitening, whiten
from bayesgam.state import Array
from bayesgam.structure.fingerprint import mixed_seed
from bayesgam.structure.priors.matching import prior_curve
from bayesgam.terms.penalty import LocalPenalty
from bayesgam.threads import available_cores, blas_threads

# A run with divergences is repeated with the next target, which means smaller steps.
TARGETS = (0.87, 0.96, 0.995)
CURVED_TARGETS = (0.98, 0.998)  # for a lasso or horseshoe, which no linear map whitens
WIDE_TARGETS = (0.7, *TARGETS)  # thousands of effects, sure of their τ, keep steps short already
# Adaptation stalls at targets nearer 1, so the last resort is a fixed step.
_STEP_DIVISOR = 3
_FEW_DIVERGENCES = 0.0025  # as a share of the draws; shorter steps seldom cure more
_MOST_STEPS = 64  # per draw, above which shorter steps cost too much
THINNING = 5
# The bytes that a run takes, as measured. nutpie aborts the process if it cannot have them.
_BYTES_PER_DRAW = 700  # its statistics, and the work of diagnosing one quantity
_BYTES_PER_VALUE = 32  # four copies of each parameter
_RESERVED_PER_VALUE = 88  # nutpie's room for the vectors that it is not asked to record
_RESERVED_PER_THREAD = 75_000_000  # its own heap and stack
_OTHER_THREADS = 4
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


@dataclass(frozen=True)
class Settings:
    draws: int
    chains: int
    tune: int
    seed: int
    target_accept: float | None
    cores: int | None
    progress: bool
    thin: int = 1
    least_target: float = 0.0
    fixed_step: float | None = None
    fingerprint: int = 0  # of the model and its rows, so that two posteriors are independent

    def longer(self, draws: Draws, thin: int) -> "Settings":
        """For a run that mixed slowly."""
        least = max(draws.target_accept, TARGETS[0])
        return replace(self, thin=thin, tune=2 * self.tune, least_target=least)

    def memory(self, parameters: int) -> tuple[int, int]:
        """The bytes that a run fills at its peak, and those that it only reserves."""
        kept = self.chains * self.draws * self.thin
        made = kept + self.chains * self.tune
        filled = made * _BYTES_PER_DRAW + kept * parameters * _BYTES_PER_VALUE
        threads = min(self.chains, self.cores or available_cores()) + _OTHER_THREADS
        # Threads share a heap where space is short, so a small run is not refused for their sake.
        heaps = min(threads * _RESERVED_PER_THREAD, 5 * filled)
        return filled, made * parameters * _RESERVED_PER_VALUE + heaps

    def most_thinning(self, parameters: int) -> int:
        """How many times as long a second run may be, in the memory that is left."""
        once = replace(self, thin=1, tune=2 * self.tune)
        return int(min(THINNING, limits.times_in_memory(*once.memory(parameters))))


class Sampler:
    """A posterior in the form that nutpie takes, which can be sampled again and again."""

    def __init__(self, problem: Problem, pilot: Pilot) -> None:
        import_nutpie()
        self.problem = problem
        self.pilot = pilot
        self.compiled = _for_nutpie(problem, whiten(problem, pilot))
        self.reml_hyper = None
        if len(pilot.layout.free) and problem.structure.penalty_names:
            criterion = Laplace(problem, problem.priors.precision)
            near = (pilot.hyper, pilot.beta) if criterion.is_costly else None
            self.reml_hyper = optimize(criterion, near)[1].at.hyper

    @property
    def _targets(self) -> tuple[float, ...]:
        penalized = self.problem.structure.penalized
        if any(isinstance(p.term.penalty, LocalPenalty) for p in penalized):
            return CURVED_TARGETS
        sds = self.pilot.hyper_sd[self.problem.structure.cell_penalties]
        return WIDE_TARGETS if len(sds) and sds.max() <= UNCERTAIN else TARGETS

    def run(self, settings: Settings) -> Draws:
        filled, reserved = settings.memory(self.problem.structure.size + len(self.pilot.hyper))
        asked = f"{settings.chains:,} chains of {settings.draws:,} draws"
        limits.check_memory(asked, filled, "Ask for fewer.", reserved)
        with blas_threads():
            trace, target = self._trace_without_divergences(settings)
            states = trace["state"][:, :: settings.thin]
            flat = states.reshape(-1, states.shape[-1])
            hyper, working = np.split(flat, [len(self.pilot.hyper)], axis=1)
            edf = draw_edf(self.problem, self._pilot_for_edf(), hyper)

        def by_chain(values: Array) -> Array:
            return np.ascontiguousarray(values).reshape(*states.shape[:2], values.shape[1])

        unthinned = {new: trace[old] for old, new in _STATISTICS.items()}
        statistics = {
            name: _thinned(name, values, settings.thin) for name, values in unthinned.items()
        }
        held = not len(self.pilot.layout.free) and bool(len(self.pilot.hyper))
        curves = {
            name: prior_curve(self.problem.priors, place, hyper[:, place])
            for place, name in enumerate(self.problem.structure.penalty_names)
            if place in self.pilot.layout.free
        }
        return Draws(
            coefficients=by_chain(self.problem.to_model(working.T).T),
            hyper=by_chain(hyper),
            edf=by_chain(edf),
            statistics=statistics,
            seed=settings.seed,
            tune=settings.tune,
            target_accept=target,
            held=held,
            reml_hyper=self.reml_hyper,
            prior_curves=curves,
            thin=settings.thin,
            divergences=int(unthinned["diverging"].sum()),
            at_max_depth=int(unthinned["reached_max_treedepth"].sum()),
            bfmi=energy_fraction(unthinned["energy"]),
        )

    def _pilot_for_edf(self) -> Pilot:
        """A mixture's observed information may be indefinite, and would give an edf below 0."""
        information = self.pilot.information
        if not (self.problem.structure.family.two_part and isinstance(information, np.ndarray)):
            return self.pilot
        return replace(self.pilot, information=positive_part(information[None])[0])

    def _trace_without_divergences(self, settings: Settings) -> tuple[Trace, float]:
        """The first run that has none, or else the last that is tried, with its target."""
        ladder = [target for target in self._targets if target >= settings.least_target]
        for target in ladder if settings.target_accept is None else [settings.target_accept]:
            trace = self._trace(replace(settings, target_accept=target))
            if not trace["diverging"].any():
                break
        if settings.target_accept is None and (step := _shorter_step(trace)):
            trace = self._trace(replace(settings, target_accept=target, fixed_step=step))
        return trace, target

    def _trace(self, settings: Settings) -> Trace:
        options = {}
        if settings.fixed_step:
            options["step_size_adapt_method"] = str(settings.fixed_step)
        return run_chains(
            self.compiled,
            _advice(self.problem),
            _STATISTICS,
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores or min(settings.chains, available_cores()),
            seed=mixed_seed(settings.seed, settings.fingerprint),
            target_accept=settings.target_accept,
            progress_bar=settings.progress,
            save_warmup=False,
            **options,
        )


def _shorter_step(statistics: Trace) -> float | None:
    """The step for one more run, if that is likely to cure the divergences that are left."""
    share = statistics["diverging"].mean()
    if 0 < share <= _FEW_DIVERGENCES and statistics["n_steps"].mean() <= _MOST_STEPS:
        return float(statistics["step_size"].mean()) / _STEP_DIVISOR
    return None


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
    """A kept draw answers for the steps and the divergences of those that were dropped."""
    runs = values.reshape(len(values), -1, thin)
    if values.dtype == bool:
        return np.asarray(runs.any(axis=2))
    return runs.sum(axis=2) if name == "n_steps" else runs[..., 0]


def _for_nutpie(problem: Problem, whitening: Whitening) -> Any:
    from bayesgam.sampling.nuts.compiled import CompiledDensity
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


def _through_pymc(problem: Problem, whitening: Whitening) -> Any:
    import_arviz()  # before PyMC does, to keep it quiet
    with spare_cache_folders():
        from bayesgam.sampling.pymc.model import whitened_model

    model = whitened_model(problem, whitening, lean=True)
    jittered = {variable for variable in model.free_RVs if variable.name == "z"}
    return import_nutpie().compile_pymc_model(model, var_names=["state"], jitter_rvs=jittered)
