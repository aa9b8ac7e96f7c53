"""All that a pooled fit consists of, and so all that is saved."""

from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.joint import JointFitted
from bayesgam.state import frozen


@frozen("imputations")
class Imputations:
    """The fits of one model to several imputed tables."""

    fits: tuple[Fitted | JointFitted, ...]

    @property
    def responses(self) -> dict[str, Fitted]:
        """The fit of each response in each table, under a name that begins with its number."""
        return {
            f"{number} {name}": fitted
            for number, fit in enumerate(self.fits)
            for name, fitted in ({"": fit} if isinstance(fit, Fitted) else fit.responses).items()
        }
