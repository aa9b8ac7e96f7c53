"""What a fit of a non-linear model must say of its optimum and of its weak priors."""

from collections.abc import Collection

from bayesgam.errors import listing
from bayesgam.observations.nonlinear.mean import NonlinearMean

_CHECK = "Non-linear parameters"

Finding = tuple[str, bool, str]  # the heading in `check()`, whether all is well, and a message


def findings_of_mode(mean: NonlinearMean) -> list[Finding]:
    assert mean.guess is not None
    found = _rivals(mean)
    if names := mean.guess.undetermined:
        held = mean.guess.held
        outcome = f"rests on the weak prior {_priors(mean, held)}" if held else "is far too short"
        message = (
            f"The data cannot tell {listing(names)}: far larger or smaller values fit about as "
            f"well. So the interval {outcome}. {_mend(mean, names[0])}"
        )
        found.append((_CHECK, False, message))
    return found


def findings_of_posterior(
    mean: NonlinearMean, with_weak_prior: Collection[str], leaning: Collection[str]
) -> list[Finding]:
    """`leaning` has the parameters whose posterior is not much narrower than their weak prior."""
    assert mean.guess is not None
    found = _rivals(mean)
    if with_weak_prior:
        message = f"Weak priors stand for flat ones: {_priors(mean, with_weak_prior)}."
        found.append((_CHECK, True, message))
    if names := [n for n in with_weak_prior if n in leaning or n in mean.guess.undetermined]:
        message = (
            f"The data cannot tell {listing(names)} closely, so the posterior rests on the weak "
            f"prior {_priors(mean, names)}. {_mend(mean, names[0])}"
        )
        found.append((_CHECK, False, message))
    return found


def _rivals(mean: NonlinearMean) -> list[Finding]:
    return [(_CHECK, False, mean.guess.rival)] if mean.guess and mean.guess.rival else []


def _priors(mean: NonlinearMean, names: Collection[str]) -> str:
    texts = [
        "{} ~ Normal({:.4g}, {:.3g})".format(mean.left_side(n), *mean.weak_prior(n)) for n in names
    ]
    return ", ".join(texts)


def _mend(mean: NonlinearMean, name: str) -> str:
    return (
        f"Give a prior, as in priors={{{mean.left_side(name)!r}: pm.Normal.dist(...)}}, put a "
        "number in its place, or simplify the expression."
    )
