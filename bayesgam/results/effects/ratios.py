"""Effects as ratios: relativities, odds ratios and hazard ratios."""

from collections.abc import Sequence
from dataclasses import replace

from bayesgam.errors import ModelError
from bayesgam.families.links import Link
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.answer import Answer


def ratio_name(fitted: Fitted, placed: Placed) -> str:
    """What the exponential of a term's effect is called. It is an error if that means nothing."""
    if name := fitted.observation_model.ratio_name(placed.predictor):
        return name
    link = fitted.structure.parameters.link_of(placed.predictor)
    raise ModelError(
        f"Under the {link.name} link an effect is not the log of a ratio. Remove ratio=True, or "
        'use contrast(kind="ratio"), or fit with link="log" or "logit".'
    )


def as_ratio(
    fitted: Fitted, effect: Answer, names: str | Sequence[str], parameter: str | None
) -> Answer:
    """The exponential of the `effect` on the link scale of the terms with these names."""
    first = names if isinstance(names, str) else names[0]
    name = ratio_name(fitted, fitted.structure.find(first, parameter)[0])
    return replace(
        effect,
        label=f"{name} for {effect.label.removeprefix('effect of ')}",
        quantity=replace(effect.quantity, link=Link("log")),
        notes=effect.notes | {"null": 1.0, "ratio": True},
    )
