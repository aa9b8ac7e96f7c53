"""A family that changes the density of another one, as censoring does."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

from bayesgam.families.base import Family
from bayesgam.families.shortcuts import Shortcuts

# The methods that give a changed copy of a family.
_COPYING = {
    name
    for name, member in vars(Family).items()
    if getattr(member, "__annotations__", {}).get("return") == "Family"
}


@dataclass(frozen=True, eq=False)
class Wrapper(Family):
    """Every trait and method is that of `inner`, unless the wrapper's class states its own.

    There are two exceptions, and both follow from where and how a member is declared. The
    `Shortcuts` keep their defaults, and a changed copy of `inner` is wrapped again.
    """

    inner: Family = field(kw_only=True)

    @classmethod
    def around(cls, inner: Family, **settings: Any) -> Self:
        return cls(inner.link, inner.fixed, inner=inner, **settings)

    def _with_inner(self, inner: Family) -> Self:
        return replace(self, link=inner.link, fixed=inner.fixed, inner=inner)

    def __getattribute__(self, name: str) -> Any:
        kind: type = type(self)
        if name.startswith("_") or name in _not_forwarded(kind):
            return super().__getattribute__(name)
        member = getattr(self.inner, name)
        if name in _COPYING:
            return lambda *arguments: self._with_inner(member(*arguments))
        return member


@cache
def _not_forwarded(kind: type) -> set[str]:
    owners = [Shortcuts, *(parent for parent in kind.__mro__ if issubclass(parent, Wrapper))]
    return {"inner", *(name for owner in owners for name in vars(owner))}
