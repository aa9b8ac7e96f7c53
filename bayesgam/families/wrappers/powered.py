"""A family whose rows count for a share each, whatever its own weights mean."""

from dataclasses import dataclass
from typing import Any

from bayesgam.families.observed import Observations, Values
from bayesgam.families.wrappers.wrapper import Wrapper
from bayesgam.state import Array


@dataclass(frozen=True, eq=False)
class Powered(Wrapper):
    """Each row's likelihood is raised to a power. It belongs to those rows, so is never saved."""

    powers: Array | float = 1.0

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return self.inner.log_density(ops, data, at) * self.powers
