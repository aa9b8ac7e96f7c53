"""What a table or plot must say, where its numbers are not quite those of the recorded response."""

from bayesgam.errors import listing
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Numeric, row_shape
from bayesgam.tables.table import Table


def is_truncated(structure: Structure) -> bool:
    """Whether the response could be recorded only within some bounds."""
    bounds = structure.response.annotations(for_new_rows=True) if structure.response else {}
    return "lowest" in bounds or "highest" in bounds


def response_name(structure: Structure) -> str:
    """What to call the response beside its mean, which is that before any truncation."""
    if structure.response is None:
        return "predictor"
    return "untruncated " * is_truncated(structure) + structure.response.variable


def truncation_caveat(structure: Structure) -> str | None:
    """A note that a mean is that before truncation, or None if there is no truncation."""
    if structure.response is None or not is_truncated(structure):
        return None
    return f"{structure.response.variable} before truncation"


def offsets_held(structure: Structure, offsets: list[str], fixed: Table, free: list[str]) -> str:
    """A note of the values at which an effect fixes its offsets' columns, other than the `free`."""
    values = []
    for name in structure.inputs_of(offsets):
        if name not in free and len(fixed) and not row_shape(column := fixed[name]):
            value = column.display()[0]
            is_number = isinstance(column, Numeric) and not column.clock
            values.append(f"{name} = {value:.4g}" if is_number else f"{name} = {value}")
    return f"offset at {listing(values)}" if values else ""
