import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxmarriage.numerics.solvers.implicit_outputs import implicit_outputs

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.uniform(0, 0.15, (4, 4))


def contraction(shift, x):
    return MATRIX @ x + jnp.exp(shift), x @ x


def closed_form(shift):
    x = jnp.linalg.solve(np.eye(4) - MATRIX, jnp.exp(shift))
    return jnp.append(x, x @ x)


def test_implicit_outputs_have_the_closed_forms_derivatives():
    def solved(shift):
        found = closed_form(shift)
        options = {"tolerance": 1e-13, "max_steps": 50}
        return jnp.append(*implicit_outputs(contraction, shift, (found[:4], found[4]), **options))

    shift = jnp.array([0.1, -0.3, 0.2, 0.5])
    for derive in (jax.jacfwd, jax.jacrev, jax.hessian):
        assert_allclose(jax.jit(derive(solved))(shift), derive(closed_form)(shift), atol=1e-9)


def test_a_derivative_that_runs_out_of_steps_is_nan():
    def solved(shift):
        found = closed_form(shift)
        return implicit_outputs(
            contraction, shift, (found[:4], found[4]), tolerance=1e-13, max_steps=1
        )[1]

    assert np.isnan(jax.jacfwd(solved)(jnp.zeros(4))).all()
