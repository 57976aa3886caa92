import jax
import numpy as np
from scipy.special import expit

from jaxmarriage.numerics.special.logistic import logit_choice, recall_probability, softplus


def test_value_and_probability_are_exact_in_both_tails():
    x = np.concatenate([np.linspace(-700, 700, 1401), np.linspace(-3, 3, 6001), [-np.inf, np.inf]])
    value, probability = jax.jit(logit_choice)(x)
    np.testing.assert_allclose(value, np.logaddexp(0, x), rtol=2e-15)
    np.testing.assert_allclose(probability, expit(x), rtol=2e-15)


def test_derivatives_of_two_orders():
    x = np.array([-5.0, -0.5, 0.0, 2.0])
    curvature = expit(x) * expit(-x)
    recalled = jax.vmap(jax.grad(jax.grad(recall_probability)))(x, expit(x))
    np.testing.assert_allclose(jax.vmap(jax.grad(softplus))(x), expit(x))
    np.testing.assert_allclose(jax.vmap(jax.hessian(softplus))(x), curvature)
    np.testing.assert_allclose(recalled, curvature * (1 - 2 * expit(x)), atol=1e-15)
