"""Stepwise selection of a model's terms."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd

from bayesgam.assembly import submodels
from bayesgam.assembly.build import Assembly
from bayesgam.assembly.folds import held_out_rows
from bayesgam.assembly.submodels import WholeTerm
from bayesgam.errors import ModelError, choose, each_warning_once, warn
from bayesgam.fitted.streams import check_seed
from bayesgam.formula.specs import as_given
from bayesgam.model import GAM
from bayesgam.reml.methods import Method
from bayesgam.results.compare import nested
from bayesgam.results.compare.term_tables import SMALLER, Measured, measure
from bayesgam.results.inference import goodness
from bayesgam.results.inference.summary import AFTER_SELECTION
from bayesgam.results.text import Text
from bayesgam.tables.names import read_names

_CRITERIA = {name.upper(): name for name in ("AIC", "AICc", "BIC", "Cp")}
_LEAST_GAIN = 1e-6


@dataclass(frozen=True, repr=False)
class Selection(Text):
    """The result of `bayesgam.step`, which prints as a report.

    Attributes:
        formula: the chosen formula, or a list of them.
        model: the chosen `GAM`, ready to be fitted or sampled.
        path: a DataFrame with a row for the start and for each step.
    """

    formula: str | list[str]
    model: GAM
    path: pd.DataFrame


def step(
    model: GAM,
    criterion: str = "AIC",
    direction: str = "both",
    *,
    keep: str | Sequence[str] = (),
    holdout: float | None = None,
    by: Any = None,
    seed: int = 0,
) -> Selection:
    """Choose among a model's terms, by adding or dropping one whole term at a time.

    An interaction never stands without its main effects, and random effects always stay. The usual
    intervals do not hold after selection, so there is a warning unless `holdout` is given.

    Args:
        model: the `GAM` with all the terms that may be chosen.
        criterion: "AIC", "AICc", "BIC" or "Cp".
        direction: "backward" drops terms from the whole model, and "both" may also add them again.
            "forward" adds terms to those in `keep`.
        keep: the label of a term that must stay, or a list of labels.
        holdout: the share of the rows that is kept from the search, such as 0.5. The chosen model
            has those rows alone, so its intervals do hold.
        by: with `holdout`, the groups that are held out whole: a column's name, or a value for each
            row. The default is the groups of the model's random effects.
        seed: for the choice of the held-out rows.

    Returns:
        A `Selection`, with the chosen `formula` and `model`, and the `path` that led to them.

    Example:
        >>> model = bg.GAM("mag ~ stations + depth + lat", bg.datasets.load("quakes"))
        >>> chosen = bg.step(model, "BIC", holdout=0.5)
        >>> fit = chosen.model.fit()
    """
    if not isinstance(model, GAM):
        raise ModelError("step takes a model, as in step(bg.GAM(...)), and not its fit.")
    criterion = _CRITERIA.get(str(criterion).upper(), criterion)
    choose("criterion", criterion, _CRITERIA.values())
    choose("direction", direction, ("both", "backward", "forward"))
    check_seed(seed)
    keep = read_names("keep", keep)
    single = model._single("step")
    if single.assembly.all_rows:
        raise ModelError("step needs the rows in memory. Pass data.compute().")
    searched = judged = single
    if holdout is not None:
        if not isinstance(holdout, numbers.Real) or not 0 < float(holdout) < 1:
            raise ModelError(f"holdout is a share of the rows, such as 0.5, not {holdout!r}.")
        held_out = held_out_rows(single.assembly, single.origin, float(holdout), by, seed)
        searched, judged = single.on_rows(~held_out), single.on_rows(held_out)
    elif by is not None or seed != 0:
        warn(f"{'seed' if by is None else 'by'} has no effect without holdout.")

    with each_warning_once(SMALLER):
        kept, path = _search(searched.assembly, criterion, direction, keep)
    labels = [whole.label for whole in kept]
    terms = [w for w in submodels.whole_terms(judged.assembly.structure) if w.label in labels]
    chosen = submodels.submodel(judged.assembly, terms)
    is_tainted = holdout is None or chosen.structure.selected
    chosen = replace(chosen, structure=replace(chosen.structure, selected=is_tainted))
    note = (
        f"The terms were chosen on {searched.assembly.rows:,} rows. The model has the other "
        f"{chosen.rows:,}, so its intervals hold."
    )
    if is_tainted:
        warn(note := AFTER_SELECTION)
    formulas = chosen.structure.formulas
    return Selection(
        title=f"Chosen by {criterion}: {';  '.join(formulas)}",
        parts=[note, ("Path", path.drop(columns="formula"))],
        formula=as_given(formulas),
        model=GAM._of(judged.with_assembly(chosen)),
        path=path,
    )


def _search(
    assembly: Assembly, criterion: str, direction: str, keep: Sequence[str]
) -> tuple[frozenset[WholeTerm], pd.DataFrame]:
    """The terms at which no allowed step lowers the criterion, and a table of the steps taken."""
    terms = submodels.whole_terms(assembly.structure)
    required = set(submodels.named_terms(terms, keep))
    for _ in terms:
        required |= {margin for whole in required for margin in submodels.margins(whole, terms)}

    @cache
    def measured(kept: frozenset[WholeTerm]) -> Measured:
        return measure(assembly, kept, Method("REML"))

    def is_allowed(kept: frozenset[WholeTerm]) -> bool:
        return submodels.is_as_written(submodels.submodel(assembly, kept))

    score = _scorer(assembly, criterion, lambda: measured(frozenset(terms)))
    kept = frozenset(required if direction == "forward" else terms)
    rows, change = [], "start"
    while True:
        current = measured(kept)
        formula = ";  ".join(current.fitted.structure.formulas)
        rows.append((change, formula, current.complexity.parameters, score(current)))
        moves: dict[str, frozenset[WholeTerm]] = {}
        if direction != "forward":
            free = [whole for whole in submodels.removable(kept, terms) if whole not in required]
            moves |= {f"- {whole.label}": kept - {whole} for whole in free}
        if direction != "backward":
            moves |= {f"+ {w.label}": kept | {w} for w in submodels.addable(kept, terms)}
        scores = {name: score(measured(to)) for name, to in moves.items() if is_allowed(to)}
        if not scores or not min(scores.values()) < score(current) - _LEAST_GAIN:
            break
        change = min(scores, key=scores.__getitem__)
        kept = moves[change]
    path = pd.DataFrame(rows, columns=["change", "formula", "df", criterion]).rename_axis("step")
    return kept, path


def _scorer(
    assembly: Assembly, criterion: str, full: Callable[[], Measured]
) -> Callable[[Measured], float]:
    """The function that gives a fitted submodel its criterion. Cp takes the `full` one's scale."""
    structure = assembly.structure
    if criterion == "Cp":
        if nested.is_marginal(structure) or not structure.is_plain:
            raise ModelError(
                "Cp needs an exponential family, one formula, and no random effects or ar1(). Use "
                "AIC."
            )
        scale = goodness.pearson_scale(full().fitted)
        return lambda model: goodness.mallows_cp(model.fitted, scale)
    if not structure.family.has_likelihood:
        raise ModelError(f'{structure.family.name} has no {criterion}. Use criterion="Cp".')
    return lambda model: model.complexity.criterion(criterion)
