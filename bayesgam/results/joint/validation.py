"""Cross-validation of several responses, and the ranking of joint models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgam.assembly.build import Assembly, Origin
from bayesgam.assembly.folds import Folds, make_folds
from bayesgam.errors import DataError, ModelError, suggest
from bayesgam.fitted.joint import UnknownResponse
from bayesgam.results.compare.cross_validation import CrossValidation
from bayesgam.state import Array
from bayesgam.tables.row_values import read_factors
from bayesgam.terms.grouping import Grouping


def joint_folds(
    rows: Mapping[str, tuple[Assembly, Origin | None]], count: Any, by: Any, seed: int
) -> dict[str, Folds]:
    """Folds in which a table's row, or with `by` a subject in all tables, is held out whole."""
    units: dict[object, int] = {}
    numbers, tables = {}, dict[int, int]()
    for name, (assembly, origin) in rows.items():
        if origin is None:
            raise ModelError("A copied joint model no longer knows its tables. Build it again.")
        alone = make_folds(assembly, origin, count, by, None, seed)  # which checks the arguments
        assert assembly.data is not None
        places = origin.rows[assembly.data.mass > 0]
        keys: Sequence[object]
        if by is None:
            table = tables.setdefault(id(origin.source), len(tables))
            keys = [(table, place) for place in places]
        else:
            factors = read_factors("by", by, origin.source).take(places)
            grouping = Grouping.observe(tuple(factors.columns), factors)
            keys = [grouping.members[code] for code in grouping.locate(factors)[0]]
        numbers[name] = np.array([units.setdefault(key, len(units)) for key in keys])
    sets = [set(each) for each in numbers.values()]
    if by is not None and sets[1:] and sum(map(len, sets)) == len(units):
        raise DataError("The levels of by never meet across the tables. Label them alike.")
    folds = np.random.default_rng(seed).permutation(len(units)) % count
    scope = alone.scope + ", in all responses at once" * (len(rows) > 1)
    return {name: Folds(folds[own], scope, clusters=own) for name, own in numbers.items()}


class JointCrossValidation:
    """The scores of a joint model's responses on held-out rows, as `GAM.cross_validate` gives them.

    Each response is scored alone, by a fit to the other folds of all responses. `result["k"]` is
    the `CrossValidation` of one response. `bayesgam.compare` ranks several by their log scores.
    """

    def __init__(self, responses: Mapping[str, CrossValidation], formulas: Sequence[str]) -> None:
        self._responses, self._formulas = dict(responses), tuple(formulas)

    def __getitem__(self, response: str) -> CrossValidation:
        if not isinstance(response, str) or response not in self._responses:
            mend = suggest(response, self._responses)
            raise UnknownResponse(f"The model has no response {response!r}. {mend}")
        return self._responses[response]

    def __repr__(self) -> str:
        return f"Cross-validation of {';  '.join(self._formulas)}\n{self.scores}"

    @property
    def pointwise(self) -> pd.DataFrame:
        """The fold and the scores of each held-out row, by response and then by row."""
        tables = {name: each.pointwise for name, each in self._responses.items()}
        return pd.concat(tables, names=["response"])

    @property
    def scores(self) -> pd.DataFrame:
        """The mean of each score for each response, with its standard error."""
        tables = {name: each.scores for name, each in self._responses.items()}
        return pd.concat(tables, names=["response"])

    def _by_unit(self) -> Array:
        """The summed log score of each row or subject that was held out whole."""
        if not all("log_score" in each.pointwise for each in self._responses.values()):
            raise ModelError("Some response has no log score. Compare the responses one by one.")
        units = np.concatenate([each._folds.clusters for each in self._responses.values()])  # type: ignore[misc]
        return np.bincount(units, self.pointwise["log_score"].to_numpy(float))


def rank_joint(results: Mapping[str, JointCrossValidation]) -> pd.DataFrame:
    """A table of joint models, best first, by the summed log score."""
    folds = [[r._folds for r in each._responses.values()] for each in results.values()]
    for other in folds[1:]:
        if not all(
            np.array_equal(a.numbers, b.numbers) for a, b in zip(folds[0], other, strict=True)
        ):
            raise ModelError("The folds differ. Cross-validate with the same folds, by and seed.")
    gains = pd.DataFrame({name: each._by_unit() for name, each in results.items()})
    gains = gains[gains.sum().sort_values(ascending=False).index]
    gaps, root = gains.sub(gains.iloc[:, 0], axis=0), np.sqrt(len(gains))
    columns = {"elpd": gains.sum(), "elpd_diff": gaps.sum()}
    table = pd.DataFrame(columns | {"diff_se": root * gaps.std(), "se": root * gains.std()})
    scope = table.columns.name = folds[0][0].scope
    table.attrs = {"label": f"elpd less the best, ± 2 standard errors\n{scope}", "scope": scope}
    return table
