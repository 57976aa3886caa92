import jax
import numpy as np
import pytest
from scipy import stats

from jaxmarriage.numerics.grids.quadrature import (
    gauss_hermite,
    gauss_legendre,
    gauss_legendre_panels,
    tauchen,
)


@pytest.mark.parametrize("nodes", [1, 3, 8])
def test_gauss_hermite_is_exact_for_normal_moments(nodes):
    points, weights = gauss_hermite(nodes)
    for power in range(2 * nodes):
        assert weights @ points**power == pytest.approx(stats.norm.moment(power), abs=1e-8)


def test_gauss_legendre_broadcasts_and_differentiates_its_limits():
    def integral(upper):
        points, weights = gauss_legendre(3, -1.0, upper)
        return (weights * points**5).sum(-1)

    upper = np.array([-2.0, 0.5, 3.0])
    value, slope = jax.jit(lambda u: jax.jvp(integral, (u,), (np.ones(3),)))(upper)
    np.testing.assert_allclose(value, (upper**6 - 1) / 6, rtol=1e-13)
    np.testing.assert_allclose(slope, upper**5, rtol=1e-12)


def test_panels_integrate_a_kink_exactly():
    edges = np.array([[-1.0, 0.3, 0.3, 2.0], [0.0, 0.1, 0.3, 1.0]])
    points, weights = map(np.asarray, jax.jit(lambda e: gauss_legendre_panels(2, e))(edges))
    expected = [(1.3**2 + 1.7**2) / 2, (0.3**2 + 0.7**2) / 2]
    np.testing.assert_allclose((weights * abs(points - 0.3)).sum(-1), expected, rtol=1e-14)


def test_tauchen_matches_normal_cells_in_both_tails():
    points = np.array([-9.0, -2.0, 0.0, 1.0, 20.0])
    edges = np.array([-np.inf, -5.5, -1.0, 0.5, 10.5, np.inf])
    matrix = np.asarray(jax.jit(tauchen)(points, 0.1 * points, 0.8))
    expected = np.diff(stats.norm.cdf(edges, 0.1 * points[:, None], 0.8))
    np.testing.assert_allclose(matrix, expected, atol=1e-15)
    np.testing.assert_allclose(matrix[2, -1], stats.norm.sf(10.5 / 0.8), rtol=1e-10)
    np.testing.assert_array_equal(jax.jit(tauchen)(points, points, 0.0), np.eye(5))
