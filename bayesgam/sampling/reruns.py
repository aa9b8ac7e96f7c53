"""Run NUTS, and run it again where its draws are not good enough. No other module repeats a run.

| what went wrong | the next run |
| --- | --- |
| divergences | has smaller steps |
| a stand-in's draws cannot be corrected | is on all rows |
| slow mixing | is longer, and thinned |

The remedies nest in that order: a longer run, for one, may itself be repeated with smaller steps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from bayesgam import limits
from bayesgam.fitted.draws import Draws
from bayesgam.sampling.nuts.launch import Trace
from bayesgam.sampling.nuts.sampler import Sampler
from bayesgam.sampling.pilot import UNCERTAIN
from bayesgam.sampling.prepared import Prepared
from bayesgam.sampling.settings import MOST_VALUES, THINNING, Settings, count_values
from bayesgam.structure.structure import Structure
from bayesgam.threads import blas_threads

# The target acceptance rates that are tried in turn. A higher one means smaller steps.
RATES = (0.87, 0.96, 0.995)
CURVED_RATES = (0.98, 0.998)  # for a lasso or horseshoe, which no linear map whitens
WIDE_RATES = (0.7, *RATES)  # thousands of effects, sure of their τ, keep steps short already
# Adaptation stalls at rates nearer 1, so the last resort is a fixed step.
_STEP_DIVISOR = 3
_FEW_DIVERGENCES = 0.0025  # as a share of the draws; shorter steps seldom cure more
_MOST_STEPS = 64  # per draw, above which shorter steps cost too much

Result = TypeVar("Result")


def sample_with_reruns(
    prepared: Prepared,
    settings: Settings,
    present: Callable[[Draws], Result],
    mixed_slowly: Callable[[Result], bool],
) -> Result:
    """The best draws that the remedies give, as the result that `present` makes of them.

    The diagnostics of mixing are costly and belong to that result, so `mixed_slowly` asks it.
    """
    settings = replace(settings, fingerprint=prepared.fingerprint)
    draws = _exact_draws(prepared, settings)
    result = present(draws)
    thin = _affordable_thinning(prepared.assembly.structure, settings)
    if mixed_slowly(result) and thin > 1:
        least_rate = max(draws.target_accept, RATES[0])
        longer = replace(settings, thin=thin, tune=2 * settings.tune, least_target=least_rate)
        return present(_exact_draws(prepared, longer))
    return result


def _exact_draws(prepared: Prepared, settings: Settings) -> Draws:
    """Draws of the exact posterior: a stand-in's if they can be corrected, or else all rows'."""
    first = prepared.first_sampler(settings.progress)
    draws = first.sampled.exact_draws(_without_divergences(first, settings), settings.progress)
    return prepared.completed(draws or _without_divergences(prepared.fallback, settings))


def _without_divergences(sampler: Sampler, settings: Settings) -> Draws:
    """The draws of the first run that has no divergences, or else of the last that is tried."""
    filled, reserved = settings.memory(sampler.problem.structure.size + len(sampler.pilot.hyper))
    asked = f"{settings.chains:,} chains of {settings.draws:,} draws"
    limits.check_memory(asked, filled, "Ask for fewer.", reserved)
    with blas_threads():
        if settings.target_accept is not None:
            return sampler.draws(sampler.trace(settings), settings)
        for rate in [rate for rate in _rates(sampler) if rate >= settings.least_target]:
            trace = sampler.trace(settings := replace(settings, target_accept=rate))
            if not trace["diverging"].any():
                break
        if step := _shorter_step(trace):
            trace = sampler.trace(replace(settings, fixed_step=step))
        return sampler.draws(trace, settings)


def _rates(sampler: Sampler) -> tuple[float, ...]:
    """The target acceptance rates that suit a model."""
    structure = sampler.problem.structure
    if any(p.term.penalty and p.term.penalty.local for p in structure.penalized):
        return CURVED_RATES
    sds = sampler.pilot.hyper_sd[structure.cell_penalties]
    return WIDE_RATES if len(sds) and sds.max() <= UNCERTAIN else RATES


def _shorter_step(trace: Trace) -> float | None:
    """The step for one more run, if that is likely to cure the divergences that are left."""
    share = trace["diverging"].mean()
    if 0 < share <= _FEW_DIVERGENCES and trace["n_steps"].mean() <= _MOST_STEPS:
        return float(trace["step_size"].mean()) / _STEP_DIVISOR
    return None


def _affordable_thinning(structure: Structure, settings: Settings) -> int:
    """How many times as long as the first a second run may be."""
    values = count_values(structure.size, settings.chains, settings.draws, settings.tune)
    in_memory = settings.most_thinning(structure.size + len(structure.hyper_names))
    return min(in_memory, int(MOST_VALUES / THINNING / values))
