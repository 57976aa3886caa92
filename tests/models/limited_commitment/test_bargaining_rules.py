"""The rules on made-up surpluses, against closed forms and a fine search."""

import jax
import numpy as np
import pytest

from jaxmarriage.models.limited_commitment import Surplus, bargaining

GRID = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
FINE = np.linspace(0, 1, 100_001)


def test_limited_commitment_follows_the_cases_of_figure_2():
    # Columns: room; any power; she never stays; no room; only she can be unhappy.
    hers = GRID[:, None] - np.array([0.22, -0.1, 1.2, 0.6, 0.35])
    his = np.array([0.64, 1.5, 1.5, 0.4, 1.3]) - GRID[:, None]
    incoming = np.array([[0.05], [0.5], [0.95]])
    deal = jax.jit(lambda a, b: bargaining.limited(Surplus(GRID, a, b), incoming))(hers, his)
    np.testing.assert_allclose(deal.margin[0], [0.21, 0.8, -0.2, -0.1, 0.475])
    expected = [[0.22, 0.05, 0.35], [0.5, 0.5, 0.5], [0.64, 0.95, 0.95]]
    np.testing.assert_allclose(deal.power[:, [0, 1, 4]], expected)


@pytest.mark.parametrize("weight", [0.5, 0.8])
def test_nash_matches_a_search_over_the_powers_at_which_both_gain(weight):
    rng = np.random.default_rng(0)
    hers = np.cumsum(rng.random((7, 60)), 0) - rng.uniform(0, 4, 60)
    his = rng.uniform(0, 4, 60) - np.cumsum(rng.random((7, 60)), 0)
    deal = jax.jit(lambda a, b, w: bargaining.nash(Surplus(GRID, a, b), w))(hers, his, weight)
    a, b = (np.array([np.interp(FINE, GRID, column) for column in x.T]) for x in (hers, his))
    product = np.maximum(a, 0) ** weight * np.maximum(b, 0) ** (1 - weight)
    marry = product.max(1) > 0
    assert 10 < marry.sum() < 50
    np.testing.assert_array_equal(deal.margin[0] >= 0, marry)
    np.testing.assert_allclose(deal.margin[0], np.minimum(a, b).max(1), atol=1e-4)
    np.testing.assert_allclose(deal.power[0][marry], FINE[product.argmax(1)][marry], atol=2e-5)


def test_surpluses_that_are_not_monotone_are_flagged_and_keep_their_margin():
    hers = np.array([GRID - 0.2, [-1, -1, -1, -1, 0.2, 0.1, 0.1], [-1, -1, -1, -1, 0.2, -1, -1]]).T
    his = np.broadcast_to(2 - GRID[:, None], hers.shape)

    def examine(a, b):
        return Surplus(GRID, a, b).irregular(), Surplus(GRID, a, b).equal_gains.margin[0]

    (wrong_way, second_root), margin = jax.jit(examine)(hers, his)
    np.testing.assert_array_equal(wrong_way, [False, True, True])
    np.testing.assert_array_equal(second_root, [False, False, True])
    np.testing.assert_allclose(margin, [0.8, 0.2, 0.2])
