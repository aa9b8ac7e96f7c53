"""The correlations that belong to no single response of a joint model."""

import itertools
from collections.abc import Mapping

from bayesgam.fitted.joint import JointFitted
from bayesgam.results.inference import parameters
from bayesgam.state import Array


def cross_correlations(joint: JointFitted, hyper: Mapping[str, Array]) -> dict[str, Array]:
    """The correlations between different responses' groups, from each one's hyperparameters."""
    terms = {}
    for name in hyper:
        structure = joint.responses[name].structure
        titles = {
            key: name if structure.tag(key) == 0 else f"{name}: {title}"
            for key, title in structure.titles.items()
        }
        terms[name] = [(titles[p.predictor], p, hyper[name]) for p in structure.placed]
    within = [key for each in terms.values() for key in parameters.tied_correlations(each)]
    found = parameters.tied_correlations(list(itertools.chain(*terms.values())))
    return {key: values for key, values in found.items() if key not in within}
