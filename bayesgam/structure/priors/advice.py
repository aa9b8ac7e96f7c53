"""The priors that a warning advises for coefficients that the data do not bound."""

from collections.abc import Collection

import numpy as np

from bayesgam.predictors.labels import numbered
from bayesgam.structure.design import Design
from bayesgam.structure.priors.defaults import DEFAULT_SCALE
from bayesgam.structure.priors.matching import NULL_SPACE
from bayesgam.tables.columns import Numeric


def advised_priors(design: Design, names: Collection[str]) -> str:
    """The text of a `priors` argument for the terms with these coefficients or labels.

    Their priors are weak. The others stay flat, since a prior on the intercept would hold back the
    slope of a covariate that is far from 0. A slope's prior follows its covariate's unit, in powers
    of ten.
    """
    structure, sds = design.structure, {}
    for placed in structure.placed:
        unpenalized = [
            structure.coefficient_names[place] for place in placed.places[: placed.term.free]
        ]
        if placed.label not in names and not any(name in names for name in unpenalized):
            continue
        key, size = NULL_SPACE, structure.named[placed.predictor].spread
        if (coded := placed.term.coded_columns) and not coded.are_mixed:
            key = numbered(placed.term.label, structure.prior_tag(placed.predictor))
            columns = [design.frame[name] for name in placed.term.variables]
            size /= np.prod([c.values.std() or 1.0 for c in columns if isinstance(c, Numeric)])
        sds[key] = DEFAULT_SCALE * 10.0 ** np.round(np.log10(size))
    entries = [f"{key!r}: pm.Normal.dist(0, {sd:g})" for key, sd in sds.items()]
    return f"priors={{{', '.join(entries)}}}"
