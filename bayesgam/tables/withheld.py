"""Tables that have their columns' names, kinds and shapes, and raise an error if a value is read.

A fit that was saved without its rows holds such tables. So no answer has to test for that: one that
needs the rows fails clearly, and none can be computed from something else in their place.
"""

from dataclasses import replace
from typing import Any, NoReturn

from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesgam.errors import ModelError
from bayesgam.state import frozen
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.table import Table


class RowsWithheld(ModelError):
    """A question needs the training rows of a fit that was saved without them."""


def refuse_to_read(*arguments: Any, **keywords: Any) -> NoReturn:
    raise RowsWithheld(
        "This needs the training rows, and the fit was saved without them, by save(data=False). "
        "Pass rows of your own if the method takes any, or else ask the original fit, or one that "
        "was saved with data=True."
    )


@frozen("withheld values")
class Withheld(NDArrayOperatorsMixin):
    """What stands in the place of an array or an index. Only its shape can be asked for."""

    shape: tuple[int, ...]

    __getitem__ = __iter__ = __array__ = __array_ufunc__ = refuse_to_read

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # such as the hooks that copy and NumPy look for
            raise AttributeError(name)
        refuse_to_read()


def withheld(table: Table) -> Table:
    """The table without its values and its rows' labels. The levels of factors stay."""

    def placeholder(values: Any) -> Any:
        return Withheld(values.shape)

    def emptied(column: Column) -> Column:
        if isinstance(column, Factor):
            return replace(column, codes=placeholder(column.codes))
        return replace(column, values=placeholder(column.values))

    columns = {name: emptied(column) for name, column in table.columns.items()}
    return Table(columns, placeholder(table.index))
