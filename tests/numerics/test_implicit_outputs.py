import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxmarriage.core.internals.linear_maps import through_few
from jaxmarriage.numerics.batch_last import batch_last, batched_outputs
from jaxmarriage.numerics.implicit_outputs import implicit_outputs
from jaxmarriage.numerics.interpolation import take

RANDOM = np.random.default_rng(0)
ROWS = np.array([3, 0, 3, 1, 2])
FUNCTIONS = {
    "arithmetic": lambda a, x: jnp.where(a > 0, a * x - 2.0, -x / 3) + jnp.sin(x),
    "shapes": lambda a, x: jnp.pad(jnp.concatenate([x, a]).T.reshape(2, -1)[::-1, 1::2], 1),
    "stacks": lambda a, x: jnp.stack([*jnp.split(x, 2), a[:2]], 1).sum(0) + x[0, 0],
    "rows": lambda a, x: x[ROWS].at[ROWS[::-1]].add(x[ROWS] * 2) + a[ROWS],
    "cells": lambda a, x: take(x, jnp.argsort(a, axis=1)),
    "moving cells": lambda a, x: take(a, jnp.argsort(x, axis=1)),
    "products": lambda a, x: (x @ a.T + a @ x.T + x @ x.T) @ (x @ a[0]) + (a[:, 0] @ x).sum(),
    "batched products": lambda a, x: jnp.einsum("bi,bjk->bkij", x, a[..., None] * a[:, None]),
    "window": lambda a, x: jax.lax.dynamic_update_slice(
        a, jax.lax.dynamic_slice(x, (a.argmax() % 2, 1), (2, 2)), (1, 0)
    ),
    "branch": lambda a, x: jax.lax.cond(a.sum() > 0, lambda: (a, x), lambda: (x, x)),
    "moving branch": lambda a, x: jax.lax.cond(x[0, 0] > 0, lambda: a, lambda: x),
    "scan": lambda a, x: jax.lax.scan(
        lambda c, y: ((c[1], c[0] + y), (c[0], a)), (a[0], a[1]), x, reverse=True
    ),
    "while": lambda a, x: jax.lax.while_loop(
        lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + x), (0, a)
    ),
    "moving while": lambda a, x: jax.lax.while_loop(
        lambda c: c.sum() < 40, lambda c: c + jnp.abs(x), a
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_member_gets_what_it_would_alone(name):
    function, shared, batch = (
        FUNCTIONS[name],
        RANDOM.normal(size=(4, 3)),
        RANDOM.normal(size=(4, 3, 5)),
    )
    program = jax.make_jaxpr(function)(shared, batch[..., 0])
    found = jax.jit(lambda *x: batch_last(program, x, [False, True]))(shared, batch)
    alone, flags = jax.jit(function), batched_outputs(program, [False, True])
    for member in range(5):
        expected = jax.tree.leaves(alone(shared, batch[..., member]))
        for ours, theirs, flag in zip(found, expected, flags, strict=True):
            assert_allclose(ours[..., member] if flag else ours, theirs, atol=1e-12)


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


@pytest.mark.parametrize("columns", [2, 9])
def test_a_map_of_few_numbers_gives_the_same_by_its_matrix(columns):
    def linear(used, scale, unused):
        return MATRIX[:, :3] @ used * 2.0 + scale, jnp.zeros(2)

    batch = [RANDOM.normal(size=(columns, *shape)) for shape in ((3,), (), (50,))]
    mapped = jax.vmap(lambda *x: through_few(linear, *x))
    for found, wanted in zip(mapped(*batch), jax.vmap(linear)(*batch), strict=True):
        assert_allclose(found, wanted, atol=1e-14)
    assert ("f64[4,4]" in str(jax.make_jaxpr(mapped)(*batch))) == (columns > 4)
