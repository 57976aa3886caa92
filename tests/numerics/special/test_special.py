import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxmarriage.numerics.special.distributions import (
    bivariate_normal_cdf,
    expected_positive_part,
    incomplete_beta,
)


def derivatives(function, points):
    """Reverse-mode gradients and forward-over-reverse Hessians at each row."""
    gradient = jax.grad(lambda point: function(*point))
    both = jax.jacfwd(lambda point: (gradient(point),) * 2, has_aux=True)
    hessians, gradients = jax.jit(jax.vmap(both))(np.array(points))
    return np.asarray(gradients), np.asarray(hessians)


def central_difference(function, point, step):
    shifts = step * np.eye(len(point))
    return np.array([function(point + s) - function(point - s) for s in shifts]) / (2 * step)


def assert_derivatives_match(reference, points, gradients, hessians):
    def slope(point, step=1e-4):
        return central_difference(lambda p: reference(*p), point, step)

    for point, gradient, hessian in zip(np.array(points), gradients, hessians, strict=False):
        np.testing.assert_allclose(gradient, slope(point, 1e-6), rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(hessian, central_difference(slope, point, 1e-4), 1e-4, 1e-6)


def test_incomplete_beta_matches_scipy():
    rng = np.random.default_rng(0)
    a, b = np.exp(rng.uniform(np.log(0.01), np.log(2000), (2, 3000)))
    x = np.concatenate([rng.uniform(size=1500), rng.beta(a[1500:], b[1500:])])
    x[:4] = 0.0, 1.0, 1e-300, 1 - 1e-16
    np.testing.assert_allclose(incomplete_beta(x, a, b), special.betainc(a, b, x), 1e-10, 1e-11)


def test_incomplete_beta_derivatives_inside_and_at_the_ends():
    inside = [(0.3, 1.21, 3.7), (0.9, 0.85, 1.86), (0.5, 1.0, 1.0), (0.45, 30.0, 40.0)]
    ends = [(0.0, 0.5, 0.5), (1.0, 0.5, 0.5), (-1.0, 2.0, 3.0), (2.0, 2.0, 3.0)]
    gradients, hessians = derivatives(incomplete_beta, inside + ends)
    assert_derivatives_match(lambda x, a, b: special.betainc(a, b, x), inside, gradients, hessians)
    assert not gradients[4:].any()
    assert not hessians[4:].any()


def test_incomplete_beta_is_nan_rather_than_wrong():
    x, a, b = np.array([(0.5, -1.5, 1.0), (0.0, 1.0, 0.0), (np.nan, 1, 1), (0.5, 1e8, 1e8)]).T
    assert np.isnan(incomplete_beta(x, a, b)).all()


def conditional_integral(h, k, correlation):
    spread = np.sqrt(1 - correlation**2)

    def integrand(x):
        return np.exp(-x * x / 2) * special.ndtr((k - correlation * x) / spread)

    steps = (k + spread * np.array([-8, 0, 8])) / (correlation or 1.0)
    inside = [step for step in steps if -12 < step < h]
    area = integrate.quad(integrand, -12, h, points=inside or None, epsabs=1e-14, epsrel=1e-13)
    return area[0] / np.sqrt(2 * np.pi)


def test_bivariate_normal_cdf_matches_quadrature_up_to_perfect_correlation():
    h, k = np.random.default_rng(1).normal(0, 1.5, (2, 70))
    k[::3] = h[::3] + 1e-3
    correlation = np.tile([-0.999999, -0.95, -0.2, 0.0, 0.6, 0.99, 0.999999], 10)
    expected = np.vectorize(conditional_integral)(h, k, correlation)
    np.testing.assert_allclose(bivariate_normal_cdf(h, k, correlation), expected, 0, 1e-13)

    cdf = special.ndtr
    for arguments, limit in [
        ((h, k, 1.0), cdf(np.minimum(h, k))),
        ((h, h, 1.0), cdf(h)),
        ((h, k, -1.0), np.maximum(cdf(h) + cdf(k) - 1, 0)),
        ((h, np.inf, correlation), cdf(h)),
        ((-np.inf, k, correlation), 0.0),
        ((h, k, 1.1), np.nan),
    ]:
        value = bivariate_normal_cdf(*np.broadcast_arrays(*arguments))
        np.testing.assert_allclose(value, limit, 0, 1e-14)


def test_bivariate_normal_cdf_derivatives():
    points = [(0.3, -0.4, 0.0), (1.0, 1.0, 0.95), (-0.5, 0.8, -0.7)]
    gradients, hessians = derivatives(bivariate_normal_cdf, [*points, (np.inf, 0.2, 1.0)])
    assert_derivatives_match(conditional_integral, points, gradients, hessians)
    np.testing.assert_allclose(gradients[-1], [0, stats.norm.pdf(0.2), 0], atol=1e-14)


def test_expected_positive_part():
    def reference(mean, sd):
        return integrate.quad(lambda y: special.ndtr((mean - y) / sd), 0, 40, epsabs=1e-14)[0]

    points = [(0.0, 1.0), (-2.0, 0.7), (1.5, 3.0)]
    for point in points:
        assert expected_positive_part(*point) == pytest.approx(reference(*point), abs=1e-12)
    gradients, hessians = derivatives(expected_positive_part, [*points, (2.0, 0.0)])
    assert_derivatives_match(reference, points, gradients, hessians)
    np.testing.assert_array_equal(gradients[-1], [1.0, 0.0])
    assert [expected_positive_part(mean, 0.0) for mean in (-1.0, 0.0, 2.0)] == [0.0, 0.0, 2.0]
