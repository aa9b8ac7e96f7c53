"""All that the fit of a joint model consists of, and so all that is saved."""

from dataclasses import field

from bayesgam.errors import ModelError, suggest
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.state import Array, frozen


@frozen("joint fit")
class JointFitted:
    """The fit of each response, which holds its share of all that the responses have in common."""

    formulas: tuple[str, ...]
    responses: dict[str, Fitted]
    aliases: dict[str, str] = field(default_factory=dict)  # further names for the responses
    causes: tuple[str, ...] = ()  # the responses that are competing risks
    censoring: str = ""  # the level that is none of those
    # At a mode, a root of the covariance of each tied response's hyperparameters. The roots of
    # responses that are tied to each other have their columns in common.
    hyper_roots: dict[str, Array] = field(default_factory=dict)

    @property
    def is_mode(self) -> bool:
        return isinstance(next(iter(self.responses.values())).result, Estimate)

    @property
    def sets(self) -> list[list[str]]:
        """The responses that were fitted together. The sets are independent of each other."""
        found: dict[object, list[str]] = {}
        for name, fitted in self.responses.items():
            found.setdefault(fitted.marks[1] if fitted.marks else name, []).append(name)
        return list(found.values())

    def name_of(self, key: object) -> str:
        """The response that a user means by a name or a place."""
        names = list(self.responses)
        if isinstance(key, int) and -len(names) <= key < len(names):
            return names[key]
        if isinstance(key, str) and (name := self.aliases.get(key, key)) in names:
            return name
        raise UnknownResponse(f"The model has no response {key!r}. {suggest(key, names)}")


class UnknownResponse(ModelError, LookupError):
    """It is a LookupError too, as a dict's would be."""
