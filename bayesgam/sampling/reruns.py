"""Run NUTS, and run it again where its draws are not good enough. No other module repeats a run.

| what went wrong | the next run |
| --- | --- |
| divergences | has smaller steps |
| a stand-in's weights are uneven | keeps exact the rows in which it fails |
| they are still uneven | is on all rows, unless that is slow and the weights will do |
| slow mixing | is longer, and thinned |

The remedies nest in that order: a longer run, for one, may itself be repeated with smaller steps.
A run that will be long says why it is needed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from bayesgam import limits, progress
from bayesgam.assembly import plan
from bayesgam.fitted.draws import Draws
from bayesgam.sampling.correction.importance import is_efficient
from bayesgam.sampling.notices import announce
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
ORBIT_RATES = (0.7, *RATES[1:])  # whose steps are long, and must shrink further to cure anything
# Adaptation stalls at rates nearer 1, so the last resort is a fixed step.
_STEP_DIVISOR = 3
_STEPS, _ORBIT_STEPS = 12, 6  # about how many a draw takes, before any run has told
_MORE_STEPS = 1.6  # about how many times as many steps the next rate takes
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
    first = prepared.first_sampler(settings.progress)
    if first.sampled.is_exact and first.problem.reads_rows:
        reason = f"{_on_all_rows(first)}, since nothing cheaper is close enough."
        announce(reason, first, settings, _ORBIT_STEPS if first.orbits else _STEPS)
    draws, sampler = _exact_draws(prepared, first, settings)
    result = present(draws)
    thin = _affordable_thinning(prepared.assembly.structure, settings)
    if mixed_slowly(result) and thin > 1:
        least_rate = max(draws.target_accept, RATES[0])
        longer = replace(settings, thin=thin, tune=2 * settings.tune, least_target=least_rate)
        reason = f"The chains mixed slowly, so NUTS runs again, {thin} times as long."
        announce(reason, sampler, longer, draws.statistics["n_steps"].mean())
        return present(_exact_draws(prepared, sampler, longer)[0])
    return result


def _exact_draws(prepared: Prepared, sampler: Sampler, settings: Settings) -> tuple[Draws, Sampler]:
    """Draws of the exact posterior, and the first of ever closer samplers that could give them."""
    usable = None  # the latest draws that could be corrected, with their sampler
    while True:
        rough = _without_divergences(sampler, settings)
        if draws := sampler.sampled.exact_draws(rough, settings.progress):
            usable = draws, sampler
        with progress.task("Preparing the sampler", settings.progress):
            is_done = draws is not None and is_efficient(draws, prepared.good_share)
            closer = None if is_done else prepared.closer_sampler(sampler, rough)
            if usable and not closer and (is_done or not plan.all_rows_are_quick(prepared.problem)):
                return prepared.completed(usable[0]), usable[1]
            sampler = closer or prepared.fallback
        remedy = _on_all_rows(sampler)
        if not sampler.sampled.is_exact:
            remedy = f"NUTS runs again with {sampler.problem.sampled_rows:,} rows kept exact"
        reason = f"{remedy}, since a quicker approximation proved too rough."
        announce(reason, sampler, settings, rough.statistics["n_steps"].mean() / settings.thin)


def _on_all_rows(sampler: Sampler) -> str:
    return f"NUTS reads all {sampler.problem.count:,} rows at each step"


def _without_divergences(sampler: Sampler, settings: Settings) -> Draws:
    """The draws of the first run that has no divergences, or else of the last that is tried."""
    filled, reserved = settings.memory(sampler.problem.structure.size + len(sampler.pilot.hyper))
    asked = f"{settings.chains:,} chains of {settings.draws:,} draws"
    limits.check_memory(asked, filled, "Ask for fewer.", reserved)

    def again(before: Trace, run: Settings, times_the_steps: float) -> Trace:
        count = int(before["diverging"].sum())
        reason = f"NUTS runs again with smaller steps, since {count:,} of its draws diverged."
        announce(reason, sampler, run, times_the_steps * before["n_steps"].mean())
        return sampler.trace(run)

    with blas_threads():
        if settings.target_accept is not None:
            return sampler.draws(sampler.trace(settings), settings)
        first, *higher = [rate for rate in _rates(sampler) if rate >= settings.least_target]
        trace = sampler.trace(settings := replace(settings, target_accept=first))
        for rate in higher:
            if trace["diverging"].any():
                settings = replace(settings, target_accept=rate)
                trace = again(trace, settings, _MORE_STEPS)
        if step := _shorter_step(trace):
            trace = again(trace, replace(settings, fixed_step=step), _STEP_DIVISOR)
        return sampler.draws(trace, settings)


def _rates(sampler: Sampler) -> tuple[float, ...]:
    """The target acceptance rates that suit a model."""
    structure = sampler.problem.structure
    if any(p.term.penalty and p.term.penalty.local for p in structure.penalized):
        return CURVED_RATES
    if sampler.orbits:
        return ORBIT_RATES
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
