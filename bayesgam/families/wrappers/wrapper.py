"""A family that changes a few things about another one."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

from bayesgam.families.base import Family, Observations


@dataclass(frozen=True, eq=False)
class Wrapper(Family):
    """Every trait and method is that of `inner`, unless the wrapper's class states its own."""

    inner: Family = field(kw_only=True)

    # A wrapper changes the density, so these shortcuts of the inner family no longer hold.
    exponential = False
    dispersed = False
    aic_profiles_scale = False
    sums_squares = False
    normal_errors = False
    linear_normal = False
    information = Family.information

    # These must call the wrapper's methods, and not the inner family's.
    misfit = Family.misfit
    row_log_likelihoods = Family.row_log_likelihoods
    leave_one_out_densities = Family.leave_one_out_densities
    replicate_response = Family.replicate_response

    @classmethod
    def around(cls, inner: Family, **settings: Any) -> Self:
        return cls(inner.link, inner.fixed, inner=inner, **settings)

    def scaled_to(self, data: Observations) -> Family:
        return replace(self, inner=self.inner.scaled_to(data))

    def for_formulas(self, parameters: tuple[str, ...]) -> Family:
        return replace(self, inner=self.inner.for_formulas(parameters))

    def with_fixed(self, name: str, value: float) -> Family:
        inner = self.inner.with_fixed(name, value)
        return replace(self, fixed=inner.fixed, inner=inner)

    def without_rows(self) -> Family:
        return replace(self, inner=self.inner.without_rows())

    def __getattribute__(self, name: str) -> Any:
        kind: type = type(self)
        if name.startswith("_") or name in _own_names(kind):
            return super().__getattribute__(name)
        return getattr(self.inner, name)


@cache
def _own_names(kind: type) -> set[str]:
    wrappers = [parent for parent in kind.__mro__ if issubclass(parent, Wrapper)]
    return {"inner", *(name for parent in wrappers for name in vars(parent))}
