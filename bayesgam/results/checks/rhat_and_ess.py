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
_BLOCK = 2**16  # values
_FEW_LAGS = 13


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
    normal, ordered = _rank_normalized(split, scores)
    medians = ordered[:, [ordered.shape[1] // 2 - 1, ordered.shape[1] // 2]].mean(axis=1)
    folded, _ = _rank_normalized(np.abs(split - medians[:, None, None]), scores)
    if split.size < values.size:  # the middle draws of chains of an odd length count here
        ordered = np.sort(values.reshape(len(values), -1))
    limits = [_quantile_of_sorted(ordered, share) for share in _TAILS]
    tails = [_effective_size(1.0 * (split <= limit[:, None, None])) for limit in limits]
    r_hat = np.fmax(_r_hat(normal), _r_hat(folded))
    return np.column_stack([r_hat, _effective_size(normal), np.minimum(*tails)])


def _quantile_of_sorted(ordered: Array, share: float) -> Array:
    """`np.quantile` of each row, which would search the row again."""
    below, beyond = divmod(share * (ordered.shape[1] - 1), 1)
    return np.quantile(ordered[:, int(below) : int(below) + 2], beyond, axis=1)


def _normal_scores(count: int) -> Array:
    """Blom's normal scores for the ranks 1, 1½, 2, ... among `count` values."""
    return special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _rank_normalized(values: Array, scores: Array) -> tuple[Array, Array]:
    """The normal score of each value's rank over all chains, and each quantity's sorted values.

    Ties share their mean rank.
    """
    flat = values.reshape(len(values), -1)
    order = np.argsort(flat, axis=1) + flat.shape[1] * np.arange(len(flat))[:, None]
    ordered = flat.ravel()[order]
    starts_run = np.ones(flat.shape, dtype=bool)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=flat.size)
    ranks = np.tile(np.arange(flat.shape[1]), len(flat))[starts]
    of_runs = scores[2 * ranks + lengths - 1]
    result = np.empty(flat.size)
    result[order.ravel()] = np.repeat(of_runs, lengths)
    return result.reshape(values.shape), ordered


def _r_hat(values: Array) -> Array:
    length = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(values.mean(axis=2).var(axis=1, ddof=1) / within + (length - 1) / length)


def _effective_size(values: Array) -> Array:
    """Effective sample sizes, by Geyer's (1992) initial monotone sequence of autocorrelations.

    That sequence ends within a few lags in good chains, so all lags are found only for the others.
    """
    _, chains, length = values.shape
    means = values.mean(axis=2)
    gaps = values - means[..., None]
    times, has_ended = np.empty(len(values)), np.zeros(len(values), dtype=bool)
    if length > 2 * _FEW_LAGS:
        lags = [np.vecdot(gaps[..., k:], gaps[..., : length - k]) for k in range(_FEW_LAGS)]
        times, has_ended = _summed_correlations(np.mean(lags, axis=2).T / length, means, length)
    if (rest := ~has_ended).any():
        padded = 2 ** int(np.ceil(np.log2(2 * length)))
        spectra = np.fft.rfft(gaps[rest], padded)
        powers = (spectra.real**2 + spectra.imag**2).mean(axis=1)
        covariances = np.fft.irfft(powers, padded)[:, :length] / length
        times[rest] = _summed_correlations(covariances, means[rest], length)[0]
    times = np.maximum(times, 1 / np.log10(chains * length))
    return chains * length / np.where(np.ptp(values, axis=(1, 2)) > 0, times, 1)


def _summed_correlations(covariances: Array, means: Array, length: int) -> tuple[Array, Array]:
    """Each autocorrelation time, and whether its sequence ended within the lags that are given."""
    within = covariances[:, :1] * length / (length - 1)
    whole = covariances[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / whole
    correlations[:, 0] = 1

    count = max((covariances.shape[1] - 1) // 2, 1)
    even = correlations[:, 0 : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    is_past = ~(pairs > 0)
    has_ended = is_past.any(axis=1)
    is_past[:, -1] = True
    last = np.arange(len(pairs)), is_past.argmax(axis=1)
    is_summed = np.arange(count) < last[1][:, None]
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=is_summed)
    # The last even lag steadies the estimate for chains that are better than independent.
    beyond = np.where(pairs[last] >= 0, even[last], np.maximum(even[last], 0))
    return 2 * total - 1 + beyond, has_ended
