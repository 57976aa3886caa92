"""Each clause of the rule that status is data."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.lowering import assert_lowers_for_cuda
from tests.toys import Hazards, Market, singles

GOOD, INVALID, ROOTLESS = 0.2, -1.0, 2.0
ENTRIES = jnp.array([GOOD, INVALID, ROOTLESS, jnp.nan, 0.3])
WORKS = np.array([True, False, False, False, True])


def moment(entry, crowding=0.5):
    return Market().replace(entry=entry, crowding=crowding).moments()["singles"]


def test_compiled_code_returns_a_status_for_each_member():
    solution = jax.jit(jax.vmap(lambda e: Market().replace(entry=e).solve()))(ENTRIES)
    np.testing.assert_array_equal(solution.converged, WORKS)
    np.testing.assert_array_equal(solution.status.valid, [True, False, True, False, True])
    assert solution.residual[0] < 1e-13 < solution.residual[2]
    assert 1 < solution.steps[0] < solution.steps[2]
    np.testing.assert_array_equal(np.isnan(solution.stock), ~WORKS)


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad, jax.hessian])
def test_programs_lower_for_cuda_without_callbacks(transform):
    assert_lowers_for_cuda(transform(moment), 0.2)


def test_the_lowering_check_catches_a_callback():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_lowers_for_cuda(lambda x: eqx.error_if(x, x < 0, "negative"), 0.2)


def test_an_eager_failure_raises_with_residual_place_and_remedy():
    model = Market(entry=ROOTLESS)
    with pytest.raises(
        jm.ConvergenceError, match=r"residual 1\.\d+.*largest at s\..*Try"
    ) as caught:
        model.solve()
    assert not caught.value.solution.converged
    with pytest.raises(jm.ConvergenceError):
        model.moments()
    solution = model.solve(throw=False)
    assert not solution.converged
    assert np.isnan(solution.moments()["singles"])


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.grad,
        jax.jacfwd,
        jax.hessian,
        lambda f: jax.grad(jax.grad(f)),
        lambda f: jax.jacfwd(jax.jacfwd(f)),
    ],
)
def test_bad_members_are_nan_in_every_derivative_and_others_are_untouched(transform):
    found = jax.jit(jax.vmap(transform(moment)))(ENTRIES)
    expected = jax.vmap(transform(lambda e: singles(e, 0.5)))(ENTRIES[WORKS])
    assert np.isnan(found[~WORKS]).all()
    np.testing.assert_allclose(found[WORKS], expected, rtol=1e-10)


@pytest.mark.parametrize("entry", [INVALID, ROOTLESS])
def test_an_eager_gradient_is_nan_even_in_a_parameter_that_does_not_enter(entry):
    model = eqx.tree_at(lambda m: m.entry, Market(), jnp.array(entry))
    gradient = jax.grad(lambda m: m.moments()["singles"])(model)
    assert np.isnan(jax.tree.leaves(gradient)).all()


def test_a_bad_member_does_not_poison_the_gradient_of_a_shared_parameter():
    jacobian = jax.jit(jax.jacrev(lambda c: jax.vmap(lambda e: moment(e, c))(ENTRIES)))(0.5)
    assert np.isnan(jacobian[~WORKS]).all()
    np.testing.assert_allclose(jacobian[0], jax.grad(singles, 1)(GOOD, 0.5), rtol=1e-10)


def test_an_undefined_cell_masked_last_leaves_other_gradients_alone():
    class Partial(jm.Model):
        mass: jax.Array = jm.parameter([2.0, 0.0], lower=0.0)

        def moments(self):
            some = self.mass > 0
            return {"rate": jnp.where(some, 1 / jnp.where(some, self.mass, 1.0), jnp.nan)}

    assert np.isnan(Partial().moments()["rate"][1])
    gradient = jax.grad(lambda m: m.moments()["rate"][0])(Partial())
    np.testing.assert_allclose(gradient.mass, [-0.25, 0.0])


def test_solve_validates_what_bypassed_the_constructor():
    model = eqx.tree_at(lambda m: m.divorce_rate, Hazards(), -0.5)
    with pytest.raises(jm.InputError, match=r"divorce_rate = -0.5 .* \[0, inf\)"):
        model.moments()
    assert np.isnan(eqx.filter_jit(lambda m: m.moments())(model)["married"])
    crowded = eqx.tree_at(lambda m: m.crowding, Market(entry=1e-3), jnp.array(20.0))
    with pytest.raises(jm.InputError, match=r"'small market' fails: total = 20.001. Lower entry"):
        crowded.solve()


def test_a_guess_changes_the_cost_and_not_the_answer():
    cold = Market().solve()
    warm = Market().solve(cold.guess)
    assert warm.steps == 1 < cold.steps
    for solve in (Market().solve, jax.jit(lambda guess: Market().solve(guess))):
        retried = solve(jnp.array(jnp.nan))
        assert retried.converged
        np.testing.assert_allclose(retried.stock, singles(0.2, 0.5), rtol=1e-12)
    assert jax.grad(lambda guess: Market().moments(guess)["singles"])(0.1) == 0
    slope = jax.grad(lambda e: Market(entry=e).moments(jnp.array(jnp.nan))["singles"])(0.2)
    np.testing.assert_allclose(slope, jax.grad(singles)(0.2, 0.5), rtol=1e-10)


@pytest.mark.parametrize("second", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
def test_second_derivatives_survive_a_loop_around_the_solve(second):
    def looped(crowding, entries):
        return jax.lax.map(lambda e: moment(e, crowding), entries).sum()

    curvature = jax.jit(second(looped))
    entries = jnp.array([0.2, 0.3])
    expected = second(lambda c: singles(entries, c).sum())(0.5)
    np.testing.assert_allclose(curvature(0.5, entries), expected, rtol=1e-10)
    assert np.isnan(curvature(0.5, jnp.array([0.2, INVALID])))
