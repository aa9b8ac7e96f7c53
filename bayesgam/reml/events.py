"""Tell when many rows hold so few events that their likelihood is far from quadratic."""

import numpy as np

from bayesgam.problem.problem import Problem

_RARE = 0.05  # of the rows
_EVENTS_PER_COEFFICIENT = 20


def has_few_events(problem: Problem) -> bool:
    """Whether all but a few rows have the same extreme response, such as a count of 0.

    Where the rows are not all held, their share is that of the subsample.
    """
    structure = problem.structure
    signs = structure.family.escapes(problem.data)
    if signs is None:
        return False
    share = min(np.mean(signs != -1), np.mean(signs != 1))
    is_few = share * problem.count < _EVENTS_PER_COEFFICIENT * structure.dense_size
    return bool(share < _RARE and is_few)
