"""The commands and their flags."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from bayesgam.assembly.missing_effects import WAYS
from bayesgam.version import __version__

SEARCH_FLAGS = ("offset", "exclude", "interactions", "holdout", "by")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesgam: error: {message} (see {self.prog} --help)\n")


class _Missing(argparse.Action):
    """`--missing` says how a fit treats gaps, as in GAM, or else how a file spells them."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        if value not in WAYS:
            namespace.missing = [*(namespace.missing or []), value]
        elif not hasattr(namespace, "gaps"):
            parser.error(f"--missing {value} is for fit, and a saved fit remembers it. Remove it")
        else:
            namespace.gaps = value


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    whole = _Parser(prog="bayesgam", description="Bayesian generalized additive models.")
    whole.add_argument("--version", action="version", version=__version__)
    commands = whole.add_subparsers(dest="command", required=True)

    fit = commands.add_parser("fit", help="fit a model, print its summary and write its plots")
    fit.add_argument("data", help="a CSV, TSV, xlsx or Parquet file")
    fit.add_argument(
        "formula",
        nargs="+",
        help='such as "y ~ s(x)"; later ones model other parameters. A response alone, such as y, '
        "gets a formula from a search of all other columns",
    )
    _add_fitting(fit)
    auto = commands.add_parser("auto", help="the same as fit with a response alone")
    auto.add_argument("data", help="a CSV, TSV, xlsx or Parquet file")
    auto.add_argument("formula", nargs=1, metavar="response", help='such as y, or "log(y)"')
    _add_fitting(auto)

    predict = _of_saved_fit(commands, "predict", "print predictions from a saved fit, as CSV")
    predict.add_argument("data", help="a table of new rows")
    predict.add_argument("--scale", choices=("response", "link"), default="response")
    predict.add_argument("--interval", choices=("credible", "prediction"), default="credible")
    predict.add_argument(
        "--forecast", action="store_true", help="condition on the residuals of ar1() errors"
    )
    explain = _of_saved_fit(commands, "explain", "print each term's part in predictions, as CSV")
    explain.add_argument("data", help="a table of new rows")
    importance = _of_saved_fit(commands, "importance", "print the terms by importance, as CSV")
    importance.add_argument("data", nargs="?", help="a table of rows (default: the training rows)")
    for command in (predict, importance):
        command.add_argument("--prob", type=float, default=0.95)
    for command in (explain, importance):
        command.add_argument("--parameter", metavar="NAME", help="such as sigma, or a category")
    for command in (predict, explain, importance):
        command.add_argument(
            "--exclude", action="append", metavar="TERM", help="leave out a term; may be repeated"
        )
        choices = ("error", "zero") if command is importance else ("error", "sample", "zero")
        command.add_argument("--new-groups", choices=choices, default="error")
        _add_reading(command, "")

    export = _of_saved_fit(commands, "export", "write a saved fit as SQL, ONNX or rating tables")
    export.add_argument("path", help="the file to write: model.sql, model.onnx or tables.xlsx")
    export.add_argument("--table", metavar="NAME", help="for SQL: the table that is scored")
    export.add_argument("--dialect", help="for SQL: sqlite, postgresql or duckdb")
    return whole


def _of_saved_fit(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    command: argparse.ArgumentParser = commands.add_parser(name, help=purpose)
    command.add_argument("fit", help="a file such as DIR/fit.nc")
    command.add_argument("--response", metavar="NAME", help="of a joint model, or a cause")
    return command


def _add_fitting(command: argparse.ArgumentParser) -> None:
    command.set_defaults(gaps=None)
    command.add_argument(
        "--family",
        help="such as binomial or poisson (default: gaussian; in a search, binomial or categorical "
        "if the response is a category)",
    )
    command.add_argument("--link", help="if not the family's default")
    command.add_argument(
        "--weights", metavar="COLUMN", help="prior weights, or a binomial's trials"
    )
    command.add_argument(
        "--method",
        type=str.lower,
        choices=("nuts", "reml", "ml", "gcv"),
        help="(default: nuts for a formula, and reml after a search)",
    )
    command.add_argument(
        "--seed", type=int, metavar="N", help="makes NUTS reproducible, and chooses held-out rows"
    )
    command.add_argument(
        "--out",
        type=Path,
        default=Path("bayesgam-output"),
        metavar="DIR",
        help="for the plots, report.html and fit.nc (default: bayesgam-output)",
    )
    command.add_argument("--no-data", action="store_true", help="keep the rows out of fit.nc")
    search = command.add_argument_group("the search, for a response without a formula")
    search.add_argument("--offset", metavar="EXPRESSION", help='such as "log(exposure)"')
    search.add_argument(
        "--exclude", action="append", metavar="COLUMN", help="do not use a column; may be repeated"
    )
    search.add_argument("--interactions", type=int, metavar="N", help="the most pairs; 0 for none")
    search.add_argument(
        "--holdout",
        type=float,
        metavar="SHARE",
        help="keep this share of the rows from the search, and fit those, so that intervals hold",
    )
    search.add_argument("--by", metavar="COLUMN", help="the groups that --holdout keeps whole")
    _add_reading(command, '; or "effect", to keep rows with gaps and give a gap its own effect')


def _add_reading(command: argparse.ArgumentParser, more_on_missing: str) -> None:
    reading = command.add_argument_group("reading the table, where it is ambiguous")
    reading.add_argument("--encoding", help="such as cp1250")
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    reading.add_argument(
        "--missing",
        action=_Missing,
        metavar="TEXT",
        help='a spelling of missing, in place of the usual ones; "" for none' + more_on_missing,
    )
    reading.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="for dates such as 01/02/2024"
    )
    reading.add_argument("--sheet", help="of a workbook")
