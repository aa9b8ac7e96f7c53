"""Assemble a model from any kind of table: one in memory, or a Dask DataFrame."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayesgam.assembly.build import Assembly, as_texts, assemble
from bayesgam.assembly.frequencies import noting_frequencies, repeated_partitions
from bayesgam.assembly.partitions import assemble_partitions
from bayesgam.errors import DataError, FormulaError, ModelError
from bayesgam.families import read_family
from bayesgam.families.base import Family
from bayesgam.formula.nonlinear import looks_nonlinear
from bayesgam.observations.nonlinear.builder import NonlinearRequest
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.tables.containers import is_dask

DEFAULT_FAMILY = "gaussian"


@dataclass(frozen=True)
class Arguments:
    """The arguments of `GAM`, which its docstring describes."""

    formula: Any
    data: Any
    family: Any
    link: Any
    weights: Any
    frequencies: Any
    knots: Any
    select: bool
    priors: Any
    context: Any
    sp: Any
    min_sp: Any
    paraPen: Any
    nonlinear: NonlinearRequest | None
    constraints: tuple[str, ...]
    missing: str


def assemble_single(given: Arguments) -> Assembly:
    """The assembly of a model with one response, whose terms are not tied."""
    names = "weights", "frequencies", "knots", "select", "priors", "context", "nonlinear"
    options = {name: getattr(given, name) for name in (*names, "constraints", "missing")}
    family = read_family(given.family, given.link)
    smoothing = SmoothingRequest(given.sp, given.min_sp, given.paraPen)
    return assemble_model(given.formula, given.data, family, smoothing=smoothing, **options)


def assemble_model(
    formula: str | Sequence[str], data: Any, family: Family, *, frequencies: Any, **options: Any
) -> Assembly:
    """The assembly of a `GAM`. `options` has the other keywords of `assemble`."""
    if is_dask(data) and options.get("nonlinear"):
        raise ModelError("A non-linear model needs its rows in memory. Pass data.compute().")
    if is_dask(data):
        rows = data if frequencies is None else repeated_partitions(data, frequencies)
        assembly = assemble_partitions(formula, rows, family, **options)
    else:
        with _hinting_at_expression(formula, options.get("nonlinear") is not None):
            assembly = assemble(formula, data, family, frequencies=frequencies, **options)
    return replace(assembly, structure=noting_frequencies(assembly.structure, frequencies))


@contextlib.contextmanager
def _hinting_at_expression(formula: Any, is_nonlinear: bool) -> Iterator[None]:
    """Add to an error that the formulas may lack nonlinear=True."""
    try:
        yield
    except (FormulaError, DataError) as error:
        if is_nonlinear or not looks_nonlinear(as_texts(formula)):
            raise
        hint = "If the first formula is an expression in parameters, add nonlinear=True."
        raise type(error)(f"{error} {hint}") from error
