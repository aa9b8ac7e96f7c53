"""`pool`, which checks that fits belong together and joins them."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesgam.errors import ModelError, listing
from bayesgam.fits.joint import JointFit, JointMode, JointPosterior
from bayesgam.fits.mode import Mode
from bayesgam.fits.pooled import Pooled
from bayesgam.fits.pooled_joint import JointPooled
from bayesgam.fits.posterior import Posterior
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.results.pooling.agreement import check_agreement, warn_of_odd_tables

_KINDS = (Mode, Posterior, JointMode, JointPosterior)
_USAGE = "Write pool([GAM(formula, table).fit() for table in tables])."


def pool(fits: Iterable[Any]) -> Pooled:
    """Join the fits of one model to several imputed tables.

    Posteriors are joined by their draws, of which each table gives as many as the shortest run has.
    Modes are joined by Rubin's rules, with Barnard and Rubin's degrees of freedom. The fits' bases
    may differ, so it is their answers that are pooled.

    Args:
        fits: a list with a result of `GAM.fit` for each table, or with one of `GAM.sample`. The
            tables must have the same rows and levels, and differ only in their imputed values.

    Returns:
        A `Pooled`, with `summary`, `check`, `plot`, `predict` and more. Joint models give a
        `JointPooled`, which holds one for each response.

    Example:
        >>> data = bg.datasets.load("trees")
        >>> tables = [data.replace({"Height": {80: guess}}) for guess in (78, 81, 83)]
        >>> bg.pool([bg.GAM("Volume ~ Girth + Height", table).fit() for table in tables])
        <Pooled from 3 modes of Volume ~ Girth + Height: edf 3.00>
    """
    listed = _read(fits)
    by_response = [_responses_of(fit) for fit in listed]
    if isinstance(listed[0], JointFit):
        _check_joint_formulas(listed)
    for of_response in zip(*by_response, strict=True):
        check_agreement(of_response)
    warn_of_odd_tables(by_response)
    return JointPooled(listed) if isinstance(listed[0], JointFit) else Pooled(listed)  # type: ignore[return-value]


def _read(fits: Any) -> list[Any]:
    if isinstance(fits, (*_KINDS, JointPooled, str)) or not isinstance(fits, Iterable):
        raise ModelError(f"pool takes a list of fits, not a {type(fits).__name__}. {_USAGE}")
    listed = list(fits.values() if isinstance(fits, Mapping) else fits)
    for number, fit in enumerate(listed):
        if isinstance(fit, Pooled | JointPooled):
            raise ModelError(f"fits[{number}] is pooled already. Pass its own `fits` instead.")
        if not isinstance(fit, _KINDS):
            raise ModelError(
                f"fits[{number}] is a {type(fit).__name__}, and not a result of fit() or sample(). "
                f"{_USAGE}"
            )
    if len(listed) < 2:
        raise ModelError(f"pool needs two fits or more, one for each imputed table. {_USAGE}")
    if len(kinds := {type(fit).__name__: None for fit in listed}) > 1:
        raise ModelError(
            f"The fits are of different kinds: {listing(kinds)}. Give every table the same model, "
            "and use either fit() or sample() for all."
        )
    return listed


def _responses_of(fit: Any) -> list[Fitted]:
    return list(fit._joint.responses.values()) if isinstance(fit, JointFit) else [fit._fitted]


def _check_joint_formulas(fits: list[Any]) -> None:
    first = fits[0]
    for number, fit in enumerate(fits):
        is_same = list(map(parse, fit._formulas)) == list(map(parse, first._formulas))
        if not is_same or fit.responses != first.responses:
            raise ModelError(
                f"fits[0] and fits[{number}] differ in their formulas or responses. Fit the same "
                "model to every table."
            )
