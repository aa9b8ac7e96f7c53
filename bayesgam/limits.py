"""Sizes past which a model is refused before anything is allocated."""

from collections.abc import Sequence

from bayesgam.errors import ModelError
from bayesgam.memory import free_address_space, free_memory

FORMULA_LENGTH = 50_000
FORMULA_DEPTH = 60
TERMS = 2_000
COEFFICIENTS = 10_000
GROUP_EFFECTS = 1_000_000
MATRIX_CELLS = 1_000_000_000
BAND_CELLS = 50_000_000
FACTOR_CELLS = 300_000_000

SMALLER = "Lower k, or use fewer margins or levels."
_MANY_LEVELS = 15
_ALWAYS_FITS = 2**24  # bytes, for which the system is not asked


def check_memory(subject: str, filled: float, advice: str, reserved: float = 0) -> None:
    """Refuse work that needs more bytes than this process may still take.

    `filled` bytes are written to. Further bytes that are only `reserved` count against a limit on
    the address space, but not against the machine's memory.
    """
    if filled + reserved < _ALWAYS_FITS:
        return
    for needed, free in ((filled, free_memory()), (filled + reserved, free_address_space())):
        if needed > free:
            raise ModelError(
                f"{subject} would not fit in memory: that takes about {needed / 1e9:,.2f} GB, and "
                f"this process may use {free / 1e9:,.2f} GB more. {advice}"
            )


def times_in_memory(filled: float, reserved: float = 0) -> float:
    """How many times over this process could take the bytes that `check_memory` is told of."""
    return min(free_memory() / filled, free_address_space() / (filled + reserved))


def check_band(label: str, width: int, size: int) -> None:
    if width * size > BAND_CELLS:
        raise ModelError(
            f"{label} needs a band of {size:,} by {width:,} cells, and the limit is "
            f"{BAND_CELLS:,}. Merge regions, remove links between distant ones, or use one map."
        )


def check_factor(cells: int) -> None:
    if cells > FACTOR_CELLS:
        raise ModelError(
            f"The groupings, series and fields of this model need a sparse factor of {cells:,} "
            f"cells, and the limit is {FACTOR_CELLS:,}. Lower the k of a field, or use fewer "
            "levels in the smaller of two crossed groupings."
        )


def advise_factor_smooth(covariates: Sequence[str], by: str | None, levels: int) -> str:
    """The mend for a smooth that is too large, with a copy for each of some levels of `by`."""
    if levels < _MANY_LEVELS:
        return SMALLER
    return (
        f'For {levels:,} levels, write s({", ".join(covariates)}, {by}, bs="fs"), whose curves '
        "share their smoothing parameters."
    )


def check_size(label: str, coefficients: float, rows: int = 1, advice: str = SMALLER) -> None:
    """Refuse a term or model whose matrices would not fit in memory."""
    if coefficients > COEFFICIENTS:
        raise ModelError(
            f"{label} needs {coefficients:,.0f} coefficients, and the limit is {COEFFICIENTS:,}. "
            + advice
        )
    if coefficients * rows > MATRIX_CELLS:
        raise ModelError(
            f"{label} needs a matrix of {rows:,} rows by {coefficients:,.0f} columns, and the "
            f"limit is {MATRIX_CELLS:,} cells. Lower k, or use fewer rows."
        )
