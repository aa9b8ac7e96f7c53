"""Sizes past which a model is refused before anything is allocated."""

from bayesgam.errors import ModelError

FORMULA_LENGTH = 50_000
FORMULA_DEPTH = 60
TERMS = 2_000
COEFFICIENTS = 10_000
GROUP_EFFECTS = 1_000_000
MATRIX_CELLS = 1_000_000_000
BAND_CELLS = 50_000_000


def check_band(label: str, width: int, size: int) -> None:
    if width * size > BAND_CELLS:
        raise ModelError(
            f"{label} needs a band of {size:,} by {width:,} cells, and the limit is "
            f"{BAND_CELLS:,}. Merge regions, remove links between distant ones, or use one map."
        )


def check_size(label: str, coefficients: float, rows: int = 1) -> None:
    """Refuse a term or model whose matrices would not fit in memory."""
    if coefficients > COEFFICIENTS:
        raise ModelError(
            f"{label} needs {coefficients:,.0f} coefficients, and the limit is {COEFFICIENTS:,}. "
            "Lower k, or use fewer margins or levels."
        )
    if coefficients * rows > MATRIX_CELLS:
        raise ModelError(
            f"{label} needs a matrix of {rows:,} rows by {coefficients:,.0f} columns, and the "
            f"limit is {MATRIX_CELLS:,} cells. Lower k, or use fewer rows."
        )
