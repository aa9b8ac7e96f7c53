"""The coefficients of a principal component regression, in the original columns."""

import pandas as pd

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import is_call
from bayesgam.predictors.labels import numbered
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.bands import Interval
from bayesgam.results.inference.parameters import combination_table, wald_df
from bayesgam.structure.structure import Structure


def _is_pcr(structure: Structure, placed: Placed) -> bool:
    names = placed.term.variables
    is_single = placed.is_parametric and len(names) == 1
    return is_single and is_call(parse(structure.variables[names[0]].text), "pcr")


def original_coefficients(fitted: Fitted, name: str | None, interval: Interval) -> pd.DataFrame:
    """The slopes in the original columns, for the named `pcr()` term or for all of them."""
    structure = fitted.structure
    terms = [placed for placed in structure.placed if _is_pcr(structure, placed)]
    if not terms:
        raise ModelError("The model has no term such as pcr(x1, x2, x3, ncomp=2).")
    asked = terms if name is None else structure.find(name)
    if not set(asked) <= set(terms):
        raise ModelError(
            f"{name} is no pcr() term. Choose from: {listing(p.label for p in terms)}."
        )
    tables = []
    for placed in asked:
        term = placed.term
        assert term.coded_columns is not None
        variable = structure.variables[term.variables[0]]
        learned = variable.memory[variable.text]
        matrix = learned["rotation"] @ term.coded_columns.from_coefficients
        names = [numbered(name, structure.tag(placed.predictor)) for name in learned["names"]]
        tables.append(
            combination_table(fitted, placed.places, matrix, names, interval, wald_df(fitted))
        )
    table = pd.concat(tables)
    table.attrs = {"label": "slope", "covariates": []}
    return table
