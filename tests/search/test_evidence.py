"""The search's Bayes factors against the marginal densities of normal models."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from bayesgam.search.blocks import Block
from bayesgam.search.evidence import drop_weak, try_block


def marginal(y, columns, prior, weights):
    covariance = np.diag(1 / weights) + (columns / prior) @ columns.T
    return stats.multivariate_normal(cov=covariance).logpdf(y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_blocks_gain_is_its_best_log_bayes_factor(form):
    generator = np.random.default_rng(0)
    columns, weights = generator.normal(1, 1, (40, 4)), generator.uniform(1, 2, 40)
    y, penalty = 3 + columns @ [1, 0.5, 0, 0] + generator.normal(size=40), np.arange(1.0, 5) ** 2
    found = try_block(Block(None, form(columns), penalty[None]), y, weights, 1.0)

    def loss(log_smoothing):  # the constant has a prior that is all but flat
        whole = np.column_stack([np.ones(40), columns])
        with_block = marginal(y, whole, np.append(1e-6, np.exp(log_smoothing) * penalty), weights)
        return marginal(y, whole[:, :1], np.array([1e-6]), weights) - with_block

    assert found.gain == pytest.approx(-loss(np.log(found.smoothing[0])), abs=1e-3)
    assert found.gain == pytest.approx(-optimize.minimize_scalar(loss, (-2, 2)).fun, abs=0.1)


def test_of_two_alike_blocks_one_stays_with_its_exact_factor():
    generator = np.random.default_rng(1)
    x, noise = generator.normal(size=(2, 60, 2))
    columns = np.hstack([x, x + generator.normal(size=(60, 2)) / 100, noise])
    y, prior, weights = x.sum(axis=1) + generator.normal(size=60), np.ones(6), np.ones(60)
    covariance = np.linalg.inv(columns.T @ columns + np.diag(prior))
    places, beta = np.split(np.arange(6), 3), covariance @ columns.T @ y

    gains = drop_weak(places, [-np.inf] * 3, beta, covariance, prior)
    for gain, own in zip(gains, places, strict=True):
        others = marginal(y, np.delete(columns, own, axis=1), prior[:4], weights)
        assert gain == pytest.approx(marginal(y, columns, prior, weights) - others)
    gains = drop_weak(places, [1] * 3, beta, covariance, prior)
    assert gains[2] is None and gains.count(None) == 2
    kept = columns[:, places[gains[0] is None]]
    alone = marginal(y, kept, prior[:2], weights) - stats.norm.logpdf(y).sum()
    assert (gains[0] or gains[1]) == pytest.approx(alone, abs=2)
