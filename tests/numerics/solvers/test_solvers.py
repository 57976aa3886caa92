import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxmarriage as jm

ORDERS = [jax.jacfwd, jax.jacrev, jax.hessian, lambda f: jax.jacrev(jax.jacrev(f))]
MATRIX = np.random.default_rng(0).normal(size=(40, 40)) / 10


def contraction(theta):
    return lambda x: {"x": theta[0] * jnp.tanh(MATRIX @ x["x"]) + theta[1] * jnp.arange(40) / 40}


def unrolled(theta):
    start = {"x": jnp.zeros(40)}
    x = jax.lax.scan(lambda x, _: (contraction(theta)(x), None), start, length=200)[0]
    return jnp.sum(x["x"] ** 2)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_fixed_point_derivatives_match_unrolling(order, solver):
    def implicit(theta):
        start = {"x": jnp.zeros(40)}
        x, _ = jm.fixed_point(contraction(theta), start, tolerance=1e-13, linear_solver=solver)
        return jnp.sum(x["x"] ** 2)

    theta = jnp.array([0.9, 0.7])
    found = jax.jit(order(jax.jit(implicit)))(theta)
    np.testing.assert_allclose(found, jax.jit(order(unrolled))(theta), rtol=1e-9)


def test_a_linear_solver_may_close_over_traced_arrays():
    @jax.jit
    def solve(slope):
        def divide(_, rhs):
            return rhs / (1 - slope)

        return jm.fixed_point(lambda x: slope * x + 1, 0.0, linear_solver=divide)[0]

    np.testing.assert_allclose(jax.vmap(jax.hessian(solve))(jnp.array([0.5, 0.75])), [16, 128])


def test_anderson_solves_what_plain_iteration_cannot():
    def overshoot(x):
        return -3 * x + 0.1 * jnp.sin(x) + jnp.arange(5.0)

    x, status = jm.fixed_point(overshoot, jnp.zeros(5))
    assert status.converged
    np.testing.assert_allclose(x, overshoot(x), atol=1e-10)
    assert not jm.fixed_point(overshoot, jnp.zeros(5), memory=0)[1].converged


def test_a_step_out_of_the_domain_is_undone():
    x, status = jm.fixed_point(lambda x: x - 4 * jnp.log(x), 3.0)
    assert status.converged
    np.testing.assert_allclose(x, 1.0, atol=1e-10)


def test_a_stall_ends_early_and_names_its_place():
    _, status = jm.fixed_point(lambda x: x + jnp.array([0.0, 1.0]), jnp.zeros(2), max_steps=10**6)
    assert status.stalled
    assert not status.converged
    assert status.steps < 100
    assert status.worst == 1


@pytest.mark.parametrize("order", ORDERS)
def test_root_derivatives_match_the_closed_form(order):
    def roots(a):
        scalar, _ = jm.find_root(lambda x: x**3 - a[0] * a[1], 1.0, method="secant")
        pair, _ = jm.find_root(
            lambda x: jnp.array([x[0] * x[1] - a[0], x[0] / x[1] - a[1]]), jnp.ones(2), lower=0.0
        )
        return scalar + pair[0] + 2 * pair[1]

    def closed(a):
        return (a[0] * a[1]) ** (1 / 3) + jnp.sqrt(a[0] * a[1]) + 2 * jnp.sqrt(a[0] / a[1])

    a = jnp.array([2.0, 3.0])
    np.testing.assert_allclose(jax.jit(order(roots))(a), order(closed)(a), rtol=1e-10)


@pytest.mark.parametrize("method", ["newton", "secant"])
@pytest.mark.parametrize(
    ("function", "lower", "upper"),
    [
        (lambda x: jnp.arctan(x - 3), -np.inf, np.inf),
        (lambda x: x**3 - 2 * x + 2, -np.inf, np.inf),
        (lambda x: jnp.log(x) + 5, 0.0, np.inf),
        (lambda x: 1 - jnp.exp(5 * x - 2), -20.0, 20.0),
        (lambda x: jnp.maximum(x, 0) - 2, -20.0, 20.0),
    ],
)
def test_awkward_scalar_roots_match_scipy_from_any_start(method, function, lower, upper):
    def find(start):
        return jm.find_root(function, start, lower=lower, upper=upper, method=method)

    starts = np.linspace(0.01 if lower == 0 else -9, 9, 37)
    found, status = jax.jit(jax.vmap(find))(starts)
    assert status.converged.all(), starts[~status.converged]
    expected = scipy.optimize.brentq(function, max(lower + 1e-9, -20), 20, xtol=1e-14)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    "function", [lambda x, a: x**2 + a, lambda x, a: a * jnp.where(x > 1, 1, -1)]
)
def test_no_root_is_never_reported_as_one(function):
    value, status = jm.find_root(lambda x: function(x, 1.0), 0.3)
    assert np.isfinite(value)
    assert not status.converged
    assert np.isnan(jax.grad(lambda a: jm.find_root(lambda x: function(x, a), 0.3)[0])(1.0))


def test_a_wrong_shape_is_explained():
    with pytest.raises(jm.InputError, match=r"shapes \[\(\)\] for unknowns of shapes \[\(2,\)\]"):
        jm.fixed_point(jnp.sum, jnp.zeros(2))


def test_a_tuple_is_not_taken_for_a_dict():
    with pytest.raises(jm.InputError, match="same keys"):
        jm.fixed_point(lambda x: (x["men"] / 2, x["women"] / 3), {"women": 1.0, "men": 2.0})
