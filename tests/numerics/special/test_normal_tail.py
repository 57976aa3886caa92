import jax
import numpy as np
from scipy import special, stats

from jaxmarriage.numerics.special.normal_tail import normal_tail


def test_values_match_scipy_far_into_both_tails():
    x = np.linspace(-37, 37, 20_001)
    probability, expectation = jax.jit(normal_tail)(x)
    assert (np.abs(probability / special.ndtr(-x) - 1) < 1e-14 + 6e-16 * x**2).all()
    expected = x * special.ndtr(x) + stats.norm.pdf(x)
    np.testing.assert_allclose(expectation, expected, rtol=1e-14, atol=5e-15)


def test_extreme_arguments_give_the_limits_and_nan_stays_nan():
    probability, expectation = normal_tail(np.array([-1e200, -50.0, 50.0, 1e200, np.nan]))
    np.testing.assert_array_equal(probability, [1, 1, 0, 0, np.nan])
    np.testing.assert_array_equal(expectation, [0, 0, 50, 1e200, np.nan])


def test_derivatives_are_the_closed_forms_at_zero_too():
    x = np.array([-2.0, 0.0, 1.5])
    slopes = jax.vmap(jax.jacfwd(normal_tail))(x)
    curvatures = jax.vmap(jax.hessian(normal_tail))(x)
    density = stats.norm.pdf(x)
    np.testing.assert_allclose(slopes, [-density, special.ndtr(x)], rtol=1e-13)
    np.testing.assert_allclose(curvatures, [x * density, density], rtol=1e-13)
