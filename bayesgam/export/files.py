"""Write a fit in the format that a file's name asks for, and say where it may differ."""

from pathlib import Path
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, choose, listing, warn
from bayesgam.export.onnx_model import onnx_bytes
from bayesgam.export.scoring import Scoring, scoring_of
from bayesgam.export.sql.statement import DIALECTS, sql_statement
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.inference.estimability import dropped_terms
from bayesgam.tables.paths import read_path, replacing

_FORMATS = (".onnx", ".sql", ".xlsx")
_CHECKED_ROWS = 500  # at which a posterior's export is compared with its mean


def export(fitted: Fitted, path: Any, table: Any, dialect: str | None) -> None:
    """Write the file, once nothing more can be refused."""
    kind = _format(read_path(path), table, dialect)
    scoring = scoring_of(fitted)
    if kind == ".sql":
        names = [table] if isinstance(table, str) else table
        content = sql_statement(scoring, names, DIALECTS[dialect or "sqlite"]).encode()
    elif kind == ".onnx":
        content = onnx_bytes(scoring)
    else:
        from bayesgam.export.workbook import workbook_bytes

        content = workbook_bytes(scoring)
    _warn_of_dropped_columns(fitted)
    if not scoring.is_exact:
        _warn_of_posterior_mean(scoring)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _format(path: Path, table: Any, dialect: str | None) -> str:
    kind = path.suffix.lower()
    if kind not in _FORMATS:
        raise ModelError(
            f"The ending of '{path.name}' names no format of export(). End it in one of "
            f"{listing(_FORMATS)}."
        )
    if kind != ".sql":
        if table is not None or dialect is not None:
            raise ModelError(f"table and dialect are for a .sql file. Remove them for {kind}.")
        return kind
    if dialect is not None:
        choose("dialect", dialect, DIALECTS)
    names = table if isinstance(table, tuple | list) else [table]
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ModelError(
            "SQL needs the name of the table to score, as table='houses' or, with its schema, "
            f"table=('sales', 'houses'), not {table!r}."
        )
    return kind


def _warn_of_dropped_columns(fitted: Fitted) -> None:
    if labels := [dropped.term.label for dropped in dropped_terms(fitted)]:
        warn(
            f"A part of {listing(dict.fromkeys(labels))} was dropped from the fit, since the data "
            "cannot tell it from other terms. For a combination of values that the data lack, the "
            "export gives predict()'s arbitrary number, but cannot warn of it as predict() does."
        )


def _warn_of_posterior_mean(scoring: Scoring) -> None:
    """Say how far the prediction at the coefficients' means is from the mean of the predictions."""
    evaluator = scoring.evaluator
    finding = (
        "The export predicts at the posterior means of the coefficients, whereas predict() "
        "averages the predictions of all draws."
    )
    mend = "The export of fit()'s mode equals its own predict()."
    if not evaluator.fitted.has_points:
        warn(f"{finding} The two differ most where the fit is least sure. {mend}")
        return
    frame = evaluator.fitted.frame
    frame = frame.take(np.arange(0, len(frame), len(frame) // _CHECKED_ROWS + 1))
    with np.errstate(all="ignore"):
        means = evaluator.at_frame(frame, centre=False).mean(axis=1)
        gaps = np.abs(evaluator.at_frame(frame, centre=True)[:, 0] / means - 1)
    warn(
        f"{finding} On {len(frame)} training rows the two differ by {100 * np.mean(gaps):.2g}% on "
        f"average and {100 * np.max(gaps):.2g}% at most, and by more where the fit is less sure. "
        f"{mend}"
    )
