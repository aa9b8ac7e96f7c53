"""Build a non-linear model anew about its best optimum, which a first search has to find."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.errors import ModelError, collected_warnings, listing
from bayesgam.observations.nonlinear.builder import NonlinearRequest
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.problem.problem import Problem
from bayesgam.reml.nonlinear.optima import Optimum, pooled_optima
from bayesgam.reml.nonlinear.trials import Trial, first_guess
from bayesgam.reml.start import check_rows

_AS_WELL = 2.0  # in log likelihood
_TIED = 0.02
_APART = 3.0  # standard errors, from which two optima are distinct


def settled(assembly: Assembly) -> Assembly:
    """The model with its `Guess`. A linear one, or one that has that already, stays as it is."""
    mean = assembly.structure.mean
    if mean is None or mean.guess is not None:
        return assembly
    with collected_warnings():  # which the first build has given
        problem = Problem(assembly)
        check_rows(problem)
        trials = _trials(assembly, problem, pooled_optima(problem))
        chosen, rival = _choose(mean, trials)
        guess = replace(chosen.guess(), rival=_describe(mean, chosen, rival) if rival else "")
        return _rebuilt(assembly, NonlinearRequest(mean.start, guess, chosen.arguments))


def _rebuilt(assembly: Assembly, request: NonlinearRequest) -> Assembly:
    recipe, structure = assembly.recipe, assembly.structure
    assert recipe is not None
    options = {**recipe.options, "nonlinear": request}
    built = replace(recipe, formulas=structure.formulas, options=options).assemble()
    anew = replace(built.structure, response=structure.response, selected=structure.selected)
    return replace(built, structure=anew, recipe=recipe, origin=assembly.origin)


def _trials(assembly: Assembly, problem: Problem, optima: Sequence[Optimum]) -> list[Trial]:
    mean = assembly.structure.mean
    assert mean is not None
    trials, failures = [], []
    for optimum in optima:
        request = NonlinearRequest(mean.start, first_guess(problem, optimum))
        try:
            trials.append(Trial.of(optimum, _rebuilt(assembly, request)))
        except ModelError as error:
            failures.append(error)
    if not trials:
        raise failures[0]
    return trials


def _choose(mean: NonlinearMean, trials: Sequence[Trial]) -> tuple[Trial, Trial | None]:
    """The optimum to fit at, and another that the user should know of.

    Among optima that fit about as well, the user's start decides. That needs no warning if it leads
    to the one nearest to it, and none is better.
    """
    least = min(trial.at.value for trial in trials)
    good = sorted((t for t in trials if t.at.value < least + _AS_WELL), key=lambda t: t.at.value)
    tied = [trial for trial in good if trial.at.value < least + _TIED]
    nearest = min(tied, key=lambda trial: _distance_from_start(mean, trial))
    direct = next((trial for trial in good if trial.optimum.is_from_start), None)
    chosen = nearest if direct is None or direct in tied else direct
    rivals = [trial for trial in good if _are_distinct(chosen, trial)]
    if direct is not None and direct in tied and not _are_distinct(chosen, direct):
        return chosen, None
    return chosen, next(iter(rivals), None)


def _distance_from_start(mean: NonlinearMean, trial: Trial) -> float:
    """Without a start, a positive value is nearer than its mirror image."""
    if not mean.start:
        return sum(mean.link(name).inverse(value) < 0 for name, value in trial.typical.items())
    pairs = [
        (start, float(mean.link(name).inverse(trial.typical[name])))
        for name, start in mean.start.items()
        if name in trial.typical
    ]
    return sum(((a - b) / (abs(a) + abs(b) + 1e-300)) ** 2 for a, b in pairs)


def _are_distinct(first: Trial, second: Trial) -> bool:
    if first is second or first.optimum.has_run_off or second.optimum.has_run_off:
        return False
    errors = first.errors(is_flat=False), second.errors(is_flat=False)
    return any(
        abs(value - second.typical[name]) > _APART * np.minimum(errors[0][name], errors[1][name])
        for name, value in first.typical.items()
    )


def _describe(mean: NonlinearMean, chosen: Trial, rival: Trial) -> str:
    def values(trial: Trial) -> str:
        own = {n: mean.link(n).inverse(v) for n, v in trial.typical.items() if n in mean.links}
        return listing((f"{name} = {value:.4g}" for name, value in own.items()), 12)

    gain = chosen.at.value - rival.at.value
    how = "as well" if abs(gain) < _TIED else f"about as well (log likelihood {gain:+.2f})"
    return (
        f"Another optimum fits {how}: {values(rival)}. The results describe only the one near "
        f"{values(chosen)}. Choose with start=, or rule one out by a link or a prior."
    )
