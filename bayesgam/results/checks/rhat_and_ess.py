"""R-hat and effective sample sizes (Vehtari et al. 2021), for thousands of quantities at once.

They equal ArviZ's, which takes one quantity at a time, and a second to import. Arrays here are
quantities by chains by draws.
"""

import numpy as np
from scipy import special

from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.threads import in_threads

COLUMNS = ["r_hat", "ess_bulk", "ess_tail"]
_TAILS = (0.05, 0.95)
_BLOCK = 2**17  # values


def diagnose(draws: Array) -> Array:
    """Quantities by `COLUMNS`, from draws given as chains by draws by quantities."""
    blocks = spans(draws.shape[2], _BLOCK // draws[..., 0].size)
    scores = _normal_scores(2 * len(draws) * (draws.shape[1] // 2))

    def of_block(block: slice) -> Array:
        values = np.ascontiguousarray(draws[..., block].transpose(2, 0, 1))
        with np.errstate(all="ignore"):
            found = _diagnose(values, scores)
        found[np.isnan(values).any(axis=(1, 2))] = np.nan
        return found

    return np.vstack([np.empty((0, len(COLUMNS))), *in_threads(of_block, blocks)])


def _diagnose(values: Array, scores: Array) -> Array:
    """Quantities by `COLUMNS`, given the `_normal_scores` for the number of values."""
    half = values.shape[2] // 2
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    normal = _rank_normalized(split, scores)
    ordered = np.sort(split.reshape(len(split), -1))
    medians = ordered[:, [ordered.shape[1] // 2 - 1, ordered.shape[1] // 2]].mean(axis=1)
    folded = _rank_normalized(np.abs(split - medians[:, None, None]), scores)
    limits = np.quantile(np.sort(values.reshape(len(values), -1)), _TAILS, axis=1)
    tails = [_effective_size(1.0 * (split <= limit[:, None, None])) for limit in limits]
    r_hat = np.fmax(_r_hat(normal), _r_hat(folded))
    return np.column_stack([r_hat, _effective_size(normal), np.minimum(*tails)])


def _normal_scores(count: int) -> Array:
    """Blom's normal scores for the ranks 1, 1½, 2, ... among `count` values."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _rank_normalized(values: Array, scores: Array) -> Array:
    """The normal score of each value's rank over all chains. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    order = np.argsort(flat, axis=1) + flat.shape[1] * np.arange(len(flat))[:, None]
    ordered = flat.ravel()[order]
    starts_run = np.ones(flat.shape, dtype=bool)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=flat.size)
    of_runs = scores[2 * (starts % flat.shape[1]) + lengths - 1]
    result = np.empty(flat.size)
    result[order.ravel()] = np.repeat(of_runs, lengths)
    return result.reshape(values.shape)


def _r_hat(values: Array) -> Array:
    length = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(values.mean(axis=2).var(axis=1, ddof=1) / within + (length - 1) / length)


def _effective_size(values: Array) -> Array:
    """Effective sample sizes, by Geyer's (1992) initial monotone sequence of autocorrelations."""
    _, chains, length = values.shape
    means = values.mean(axis=2)
    padded = 2 ** int(np.ceil(np.log2(2 * length)))
    spectra = np.fft.rfft(values - means[..., None], padded)
    powers = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariances = np.fft.irfft(powers, padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    whole = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / whole
    correlations[:, 0] = 1

    count = max((length - 1) // 2, 1)
    even = correlations[:, 0 : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    is_past = ~(pairs > 0)
    is_past[:, -1] = True
    last = np.arange(len(pairs)), is_past.argmax(axis=1)
    is_summed = np.arange(count) < last[1][:, None]
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=is_summed)
    # The last even lag steadies the estimate for chains that are better than independent.
    beyond = np.where(pairs[last] >= 0, even[last], np.maximum(even[last], 0))
    time = np.maximum(2 * total - 1 + beyond, 1 / np.log10(chains * length))
    return chains * length / np.where(np.ptp(values, axis=(1, 2)) > 0, time, 1)
