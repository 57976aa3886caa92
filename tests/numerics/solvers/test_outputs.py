"""Auxiliary outputs, a carry, and each linear solver, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm

MATRIX = np.random.default_rng(0).uniform(0, 0.15, (3, 3))
SHIFT = jnp.array([0.3, 0.7, 1.1])


def outputs(shift, x):
    return {"mixed": jnp.sin(jnp.outer(shift, x)).sum(0), "direct": jnp.exp(shift[0]), "one": 1.0}


def closed_form(shift):
    x = jnp.linalg.solve(np.eye(3) - MATRIX * shift[0], jnp.exp(shift))
    return x, outputs(shift, x)


def solved(shift, way, linear_solver):
    def image(x):
        return shift[0] * MATRIX @ x + jnp.exp(shift)

    start, options = jnp.zeros(3), {"linear_solver": linear_solver, "has_aux": True}
    if way == "root":
        found = jm.find_root(lambda x: (x - image(x), outputs(shift, x)), start, **options)
    elif way == "aux":
        found = jm.fixed_point(lambda x: (image(x), outputs(shift, x)), start, **options)
    else:
        found = jm.fixed_point(
            lambda x, n: (image(x), outputs(shift, x), n + 1), start, carry=0, **options
        )
    return found[0], found[2]


@pytest.mark.parametrize(
    "derivative",
    [
        lambda f: lambda x: jax.vmap(jax.jacfwd(f))(jnp.stack([x, 2 * x])),
        jax.jacrev,
        jax.hessian,
        lambda f: jax.jacrev(jax.jacfwd(f)),
    ],
    ids=["batched forward", "reverse", "hessian", "reverse over forward"],
)
@pytest.mark.parametrize(
    ("way", "solver"), [("root", "dense"), ("aux", "shared"), ("carry", jm.Iterative(1e-13))]
)
def test_outputs_have_the_closed_forms_derivatives(derivative, way, solver):
    actual = jax.jit(derivative(lambda shift: solved(shift, way, solver)))(SHIFT)
    expected = jax.jit(derivative(closed_form))(SHIFT)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-9, rtol=1e-8), actual, expected)


def test_a_derivative_that_runs_out_of_steps_is_nan():
    slopes = jax.jacfwd(lambda x: solved(x, "carry", jm.Iterative(1e-13, 1))[1]["mixed"])(SHIFT)
    assert np.isnan(slopes).all()


def test_a_carry_passes_from_step_to_step_and_an_output_may_be_a_count():
    def step(x, calls):
        return jnp.cos(x), (x > 0.5).astype(int), calls + 1

    x, status, above, calls = jm.fixed_point(step, 0.0, has_aux=True, carry=0)
    assert_allclose(x, np.cos(x), atol=1e-10)
    assert (above, calls) == (1, status.steps)


def test_an_equation_without_a_parameter_has_a_gradient():
    def solve(a):
        return jm.fixed_point(lambda x: (x[1] / 2 + a, x[0] / 2), (0.0, 0.0))[0][1]

    assert_allclose(jax.grad(solve)(1.0), 2 / 3)


def test_an_acceptable_residual_counts_only_once_the_steps_run_out():
    def halve(acceptable):
        return jm.fixed_point(lambda x: x / 2, 1.0, memory=0, max_steps=10, acceptable=acceptable)[
            1
        ]

    assert halve(0.1).steps == 10
    assert halve(1e-3).converged
    assert not halve(1e-4).converged


def test_a_missing_output_is_explained():
    with pytest.raises(jm.InputError, match="must return a tuple of 2"):
        jm.fixed_point(jnp.cos, 0.0, has_aux=True)
