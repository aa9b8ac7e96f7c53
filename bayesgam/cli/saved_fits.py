"""The commands that open a saved fit: `predict`, `explain`, `importance` and `export`."""

import argparse
import sys
from typing import Any

import pandas as pd

import bayesgam as bg
from bayesgam.cli.files import READING, print_beside, read_data
from bayesgam.errors import listing, warn
from bayesgam.fits.pooled_joint import JointPooled
from bayesgam.tables.table import Source


def predict(arguments: argparse.Namespace) -> None:
    """Print the new rows with their predictions."""
    fit = _load(arguments)
    frame, source = _new_rows(arguments, fit)
    table = fit.predict(
        source,
        arguments.scale,
        arguments.prob,
        arguments.exclude,
        interval=arguments.interval,
        new_groups=arguments.new_groups,
        forecast=arguments.forecast,
    )
    print_beside(frame, table)


def explain(arguments: argparse.Namespace) -> None:
    """Print the new rows with each term's part in their predictions."""
    fit = _load(arguments)
    frame, source = _new_rows(arguments, fit)
    options = {"parameter": arguments.parameter, "new_groups": arguments.new_groups}
    print_beside(frame, fit.explain(source, arguments.exclude, **options))


def importance(arguments: argparse.Namespace) -> None:
    """Print the terms from the most important down."""
    fit, source = _load(arguments), None
    if arguments.data is not None:
        source = _new_rows(arguments, fit)[1]
    elif idle := [f"--{name}" for name in READING if getattr(arguments, name) is not None]:
        warn(f"Ignored {listing(idle)}: no table was given.")
    options = {"parameter": arguments.parameter, "new_groups": arguments.new_groups}
    table = fit.importance(source, arguments.prob, arguments.exclude, **options)
    print_beside(table.index.to_frame(), table)


def export(arguments: argparse.Namespace) -> None:
    """Write the fit in the format that the file's suffix names."""
    if arguments.table is None and arguments.path.lower().endswith(".sql"):
        raise bg.ModelError("SQL needs the name of the table to score, as in --table houses.")
    _load(arguments).export(arguments.path, table=arguments.table, dialect=arguments.dialect)
    print(f"Wrote {arguments.path}", file=sys.stderr)


def _load(arguments: argparse.Namespace) -> Any:
    """The saved fit, or the chosen response of a joint one."""
    fit, response = bg.load(arguments.fit), arguments.response
    if not isinstance(fit, bg.JointMode | bg.JointPosterior | JointPooled):
        if response is not None:
            raise bg.ModelError("--response is for the fit of a joint model. Remove it.")
        return fit
    if response is None:
        raise bg.ModelError(f"Choose one of {listing(fit.responses)} with --response.")
    return fit[response]


def _new_rows(arguments: argparse.Namespace, fit: Any) -> tuple[pd.DataFrame, Source]:
    fitted = fit._with_data._fitted  # of the first table, in a pooled fit
    structure = fitted.structure
    response = structure.variables[structure.response.variable]
    return read_data(arguments, list(fitted.table.columns), list(response.inputs))
