"""The table that a command reads, and the CSV that it prints."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.tables.reader import parse_file
from bayesgam.tables.table import Source

READING = ("encoding", "decimal", "missing", "dayfirst", "sheet")


def read_data(
    arguments: argparse.Namespace, expected: Sequence[str], optional: Sequence[str] = ()
) -> tuple[pd.DataFrame, Source]:
    """The command's table, in which the `expected` columns help to find the header."""
    options = {name: getattr(arguments, name) for name in READING}
    frame, doubts = parse_file(arguments.data, expected=expected, optional=optional, **options)
    return frame, Source(frame, expected, doubts)


def print_beside(frame: pd.DataFrame, table: pd.DataFrame) -> None:
    """Print the user's columns, and after them those of a table of numbers with the same rows."""
    names = (
        ["_".join(name) for name in table.columns]
        if table.columns.nlevels > 1
        else list(table.columns)
    )
    given = [f"{name}_given" if name in names else name for name in frame.columns]
    # As objects, so that long ids beside an empty entry do not become floats.
    entries = np.frompyfunc(_as_text, 1, 1)(frame.astype(object).to_numpy())
    whole = pd.concat([pd.DataFrame(entries, frame.index, dtype=object), table], axis=1)
    whole.to_csv(
        sys.stdout,
        index=False,
        header=[_as_text(name) for name in given + names],
        lineterminator="\n",
    )


def _as_text(value: Any) -> Any:
    """A value for a CSV file, with an apostrophe before text that a spreadsheet would run."""
    risky = isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@＝＋－＠") or value[:1] in ("\t", "\r")
    )
    return "'" + value if risky else value
