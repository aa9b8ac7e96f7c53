"""The response of gfam: two columns, of which the second numbers each row's family."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import DataError, FormulaError
from bayesgam.families.base import Family
from bayesgam.formula.parser import parse
from bayesgam.formula.response import MEMBER
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import Call, Name, label
from bayesgam.state import Array
from bayesgam.tables.table import Table


def split_response(specs: list[FormulaSpec], family: Family) -> list[FormulaSpec]:
    """With the two columns apart, so that new rows need only the second."""
    left = specs[0].response
    if not family.members or left is None:
        return specs
    if isinstance(left, Name):
        columns = tuple(parse(f"{label(left)}[, {number}]") for number in (1, 2))
    elif isinstance(left, Call) and left.function == "cbind":
        columns = (*left.arguments, *(value for _, value in left.keywords))
    else:
        columns = ()
    if len(columns) != 2:
        raise FormulaError(
            f"{label(left)}: the response of gfam is cbind(y, number), with the number of each "
            "row's family, or a matrix of those two columns."
        )
    return [replace(specs[0], response=Call(MEMBER, columns)), *specs[1:]]


def check_numbers(name: str, numbers: Array, family: Family, frame: Table) -> None:
    count = len(family.members)
    if (bad := ~np.isin(numbers, np.arange(1, count + 1))).any():
        raise DataError(
            f"'{name}' is {numbers[bad][0]:g} in {frame.name_rows(bad)}, but must number the row's "
            f"family, from 1 to {count}."
        )
