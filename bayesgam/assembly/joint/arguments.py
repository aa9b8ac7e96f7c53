"""Share out the arguments of a `GAM` among the responses and shared predictors of a joint model."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bayesgam.errors import ModelError, listing, suggest
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import is_call, names_in, walk
from bayesgam.structure.priors.matching import NULL_SPACE, PARAMETRIC

LOADING = "loading "  # begins the key of a loading's prior


def for_each_response(argument: str, given: Any, names: Sequence[str]) -> list[Any]:
    """One value for each response, from a list of them, a dict by response, or one for all."""
    if len(names) == 1:
        return [given]
    if isinstance(given, Mapping):
        if unknown := [key for key in given if key not in names]:
            raise ModelError(
                f"{argument} names {unknown[0]!r}, which is no response. "
                f"{suggest(unknown[0], names)}"
            )
        return [given.get(name) for name in names]
    if isinstance(given, list | tuple) and len(given) == len(names):
        return list(given)
    return [given] * len(names)


def by_owner(
    argument: str, given: Any, responses: Mapping[str, Collection[str]], shared: Collection[str]
) -> dict[str, Any]:
    """Divide a dict by labels, such as `priors`, by the [name] with which each key begins.

    `responses` has the names that stand for each response. With a single formula for the response,
    a key needs no name.
    """
    is_alone = len({next(iter(names)) for names in responses.values()}) == 1
    if not isinstance(given, Mapping):
        if given is not None and (shared or not is_alone):
            raise ModelError(
                f"In a joint model, {argument} must be a dict by labels such as '[y] s(x)'."
            )
        return dict.fromkeys(responses, given)
    owners = {**responses, **{name: [name] for name in shared}}
    found: dict[str, Any] = {}
    for key, value in given.items():
        if argument == "priors" and str(key).startswith(LOADING):
            continue
        match = re.fullmatch(r"\[(.+?)\] *(.+)", str(key))
        takers = [owner for owner, names in owners.items() if match and match[1] in names]
        if takers and match:
            key = match[2]
        elif is_alone or key in (PARAMETRIC, NULL_SPACE):
            takers = list(responses)
        else:
            raise ModelError(
                f"{argument} names {key!r}, but not whose it is. Begin it with a response or a "
                f"shared predictor, as in '[{next(iter(owners))}] {key}'. Those are "
                f"{listing(owners)}."
            )
        for owner in takers:
            found.setdefault(owner, {})[key] = value
    return found


def smooth_options(
    texts: Mapping[str, Sequence[str]], knots: Any, select: bool
) -> dict[str, dict[str, Any]]:
    """`knots` and `select` for each owner of some formulas. The first gets what suits no other."""
    smoothed = {
        owner: {
            name
            for text in formulas
            for node in walk(parse(text))
            if is_call(node, "s", "te", "ti", "t2")
            for name in names_in(node)
        }
        for owner, formulas in texts.items()
    }
    first, everywhere = next(iter(texts)), set().union(*smoothed.values())

    def takes(owner: str, key: Any) -> bool:
        names = set(re.findall(r"[\w.]+", str(key))) | {key}
        return bool(names & smoothed[owner]) or (owner == first and not names & everywhere)

    options = {}
    for owner in texts:
        own = knots
        if hasattr(knots, "items"):
            own = {key: value for key, value in knots.items() if takes(owner, key)}
        is_selected = select and (bool(smoothed[owner]) or (owner == first and not everywhere))
        options[owner] = {"knots": own, "select": is_selected}
    return options
