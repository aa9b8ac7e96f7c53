"""Sparse columns that sum to zero under some weights."""

import numpy as np
from scipy import sparse

from bayesgam.state import Array


def chain_contrasts(weights: Array, groups: Array, order: Array) -> sparse.csr_array:
    """Columns of weighted sum zero: an item without weight, or two successive ones of a group."""
    alone, chain = order[weights[order] == 0], order[weights[order] > 0]
    linked = groups[chain[:-1]] == groups[chain[1:]]
    a, b, pairs = chain[:-1][linked], chain[1:][linked], np.arange(linked.sum())
    larger = np.maximum(weights[a], weights[b])
    values = np.concatenate([weights[b] / larger, -weights[a] / larger, np.ones(len(alone))])
    columns = np.concatenate([pairs, pairs, len(pairs) + np.arange(len(alone))])
    shape = (len(weights), len(pairs) + len(alone))
    return sparse.csr_array((values, (np.concatenate([a, b, alone]), columns)), shape)
