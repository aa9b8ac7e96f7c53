"""What a random effect says of the population that its groups are drawn from."""

from bayesgam.state import Array
from bayesgam.tables.table import Table


class Population:
    """Each group has the same few effects, which are normal with mean zero.

    The terms with random effects implement this, and `Term.population` returns them as such.
    """

    related: bool = False  # whether given matrices relate the groups, so that none can be added

    @property
    def group_names(self) -> list[str]:
        raise NotImplementedError

    @property
    def effect_names(self) -> list[str]:
        """The names of the effects within one group."""
        raise NotImplementedError

    @property
    def to_effects(self) -> Array | None:
        """The matrix from the coefficients to the groups' effects, or None if they are the same."""
        return None

    @property
    def source(self) -> str | None:
        """The name of the normal variables behind a group's effects, if other terms share them."""
        return None

    @property
    def variance_variables(self) -> tuple[str, ...]:
        """The variables on which the variance of a new group's part of a row depends."""
        raise NotImplementedError

    def population_root(self, parameters: Array) -> Array:
        """A root of the covariance of one group's effects, for each row of parameters.

        With a `source`, it has a column for each of that source's variables.
        """
        raise NotImplementedError

    def covariance_entries(self, roots: Array) -> Array:
        """The covariance's entries that can be non-zero, by draws, from a stack of its roots."""
        return (roots**2).sum(axis=2).T

    def columns(self, frame: Table) -> Array:
        """The rows by one group's effects. Only a term with a `source` need have them."""
        raise NotImplementedError

    def variance_loadings(self, frame: Table) -> Array:
        """Rows by `covariance_entries`. Their product is the variance of a new group's part."""
        raise NotImplementedError
