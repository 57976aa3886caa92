"""Interpolation, EGM and the upper envelope, against NumPy and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarriage.numerics.grids.egm import InverseMarginalUtility, egm, grid_search
from jaxmarriage.numerics.grids.envelope import upper_envelope
from jaxmarriage.numerics.grids.interpolation import (
    centred_slope,
    count_below,
    deposit,
    interpolate,
    locate,
    locate_fixed,
    read,
)

SAVINGS = np.linspace(0.0, 8.0, 400)
CASH = np.linspace(0.3, 9.0, 120)
RIPPLES = np.array([[0.0], [0.02], [0.05], [0.1]])


def rippled(savings, ripple):
    """A continuation value with many convex stretches, and its derivative."""
    value = 2 * jnp.log(1 + savings) + 0.3 * savings + ripple * jnp.sin(3 * savings)
    return value, 2 / (1 + savings) + 0.3 + 3 * ripple * jnp.cos(3 * savings)


def solve(ripple, cash=CASH):
    return egm(SAVINGS, *rippled(SAVINGS, ripple), cash, jnp.log, lambda m: 1 / m, ceiling=True)


@pytest.fixture(scope="module")
def brute_force():
    savings = np.linspace(0.0, 8.0, 20001)
    left = np.maximum(CASH[:, None] - savings, 1e-300)
    value = np.log(left) + np.asarray(rippled(savings, RIPPLES)[0])[:, None]
    return savings[value.argmax(-1)], value.max(-1)


@pytest.mark.parametrize("nodes", [1, 23, 24, 100, 700])
def test_search_agrees_with_numpy(nodes):
    rng = np.random.default_rng(nodes)
    grid = np.sort(rng.normal(size=(3, nodes)))
    x = np.concatenate([2 * rng.normal(size=(3, 50)), grid, np.full((3, 1), np.inf)], axis=1)
    expected = [np.searchsorted(g, row, side="right") for g, row in zip(grid, x, strict=True)]
    np.testing.assert_array_equal(jax.jit(count_below)(grid, x), expected)


def test_interpolation_extrapolates_and_spreading_is_its_transpose():
    grid, x = np.array([0.0, 1.0, 3.0]), np.array([-1.0, 0.5, 2.0, 5.0])
    values, mass = jnp.array([[0.0, 2.0, 3.0]]), jnp.array([[0.1, 0.2, 0.3, 0.4]])
    np.testing.assert_allclose(jax.jit(interpolate)(grid, values, x), [[-2.0, 1.0, 2.5, 4.0]])
    spread = jax.jit(lambda: locate(grid, x).clamped().spread(mass, 3))()
    np.testing.assert_allclose(spread, [[0.2, 0.25, 0.55]])


def test_a_fixed_grid_is_located_as_by_search():
    grid = 3 * np.linspace(0, 1, 50) ** 2 - 1
    x = np.concatenate([grid, np.random.default_rng(0).uniform(-2, 4, 2000), [1e30]])
    fixed, searched = jax.jit(lambda x: (locate_fixed(grid, x), locate(grid, x)))(x)
    np.testing.assert_allclose(fixed.below + fixed.weight, searched.below + searched.weight)


def test_reading_is_exact_for_a_bilinear_table_and_depositing_is_its_transpose():
    grid, x, y = np.array([0.0, 1.0, 3.0]), np.array([0.5, 2.0]), np.array([2.5, 0.1])
    table, mass = jnp.array([0 * np.outer(grid, grid), np.outer(grid, 1 + grid)]), np.array([2, 3])

    def both():
        places = (1, locate(grid, x), locate(grid, y))
        return read(table, *places), deposit(0 * table, mass, *places)

    values, masses = jax.jit(both)()
    np.testing.assert_allclose(values, x * (1 + y))
    np.testing.assert_allclose([masses.sum(), (masses * table).sum()], [5, mass @ values])


def test_centred_slope_is_exact_for_a_parabola_on_an_uneven_grid():
    grid = np.linspace(0, 2, 7) ** 2
    np.testing.assert_allclose(jax.jit(centred_slope)(grid, grid**2 - grid), 2 * grid - 1)


def test_inverse_marginal_utility_inverts_and_flags_a_rise():
    def marginal(c):
        return np.stack([c**-2.0, c**-0.5 + c**-3.0, 1 / c + c])

    levels, wanted = np.geomspace(0.01, 50, 200), np.linspace(0.05, 40, 77)
    inverse = jax.jit(InverseMarginalUtility.from_table)(levels, marginal(levels))
    found = jax.jit(lambda m: inverse(m))(marginal(wanted))
    np.testing.assert_allclose(found[0], wanted, rtol=1e-12)
    np.testing.assert_allclose(found[1], wanted, rtol=2e-3)
    np.testing.assert_array_equal(inverse.valid.all(-1), [True, True, False])


def test_egm_matches_brute_force_where_the_grid_folds(brute_force):
    choice = jax.jit(solve)(RIPPLES)
    np.testing.assert_array_equal(choice.folded, [False, False, True, True])
    value = np.log(choice.consumption) + rippled(choice.savings, RIPPLES)[0]
    np.testing.assert_allclose(value, brute_force[1], atol=2e-6)
    np.testing.assert_allclose(choice.savings, brute_force[0], atol=2e-3)
    assert np.diff(choice.savings[-1]).max() > 5 * np.diff(CASH)[0]


def test_grid_search_matches_brute_force(brute_force):
    search = jax.jit(lambda value: grid_search(SAVINGS, value, CASH, jnp.log))
    choice = search(rippled(SAVINGS, RIPPLES)[0])
    np.testing.assert_allclose(choice.savings, brute_force[0], atol=2e-3)


@pytest.mark.parametrize("ceiling", [False, True])
def test_envelope_finds_the_best_segment_among_overlapping_folds(ceiling):
    rng = np.random.default_rng(0)
    rows, savings = 300, np.linspace(0.0, 5.0, 30)
    noise = rng.uniform(0, 4, (rows, 1)) * (rng.random((rows, 1)) < 0.7)
    endogenous = savings + 0.5 + noise * rng.random((rows, 30))
    value, scale = rng.normal(size=(rows, 30)), rng.uniform(1, 2, (rows, 1))
    cash = rng.uniform(0.1, 4, (rows, 1)) + rng.uniform(0, 1, (rows, 40)) * rng.uniform(0, 8)
    envelope = jax.jit(
        lambda m: upper_envelope(
            savings, m, value, cash, lambda c, s: s * jnp.log(c), (scale,), ceiling=ceiling
        )
    )
    choice = envelope(endogenous)

    m, w, x = endogenous[:, None], value[:, None], cash[..., None]
    share = (x - m[..., :-1]) / np.diff(m)
    past = (x - m[..., -1:]) / np.maximum(np.diff(m)[..., -1:], savings[1]) * (not ceiling)
    offered = np.concatenate(
        [x < m[..., :1], (m[..., :-1] <= x) & (x < m[..., 1:]), x >= m[..., -1:]], -1
    )
    saved = np.concatenate([0 * x, savings[:-1] + share * savings[1], 5 + past * savings[1]], -1)
    ends = w[..., :1] + 0 * x, w[..., -1:] + past * np.diff(w)[..., -1:]
    later = np.concatenate([ends[0], w[..., :-1] + share * np.diff(w), ends[1]], -1)
    total = scale[..., None] * np.log(np.where(offered, x - saved, 1.0)) + later
    best = np.where(offered, total, -np.inf).argmax(-1)[..., None]
    assert (offered.sum(-1) > 3).any()
    np.testing.assert_allclose(choice.savings, np.take_along_axis(saved, best, -1)[..., 0])


def test_derivatives_and_batching_pass_through_the_envelope():
    def total(ripple):
        return solve(ripple, CASH[::10]).consumption.sum()

    points = jnp.array([0.1 - 1e-6, 0.1, 0.1 + 1e-6])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(points)
    np.testing.assert_allclose(slopes[1], (values[2] - values[0]) / 2e-6, rtol=1e-6)
    curvature = jax.jit(jax.hessian(total))(0.1)
    np.testing.assert_allclose(curvature, (slopes[2] - slopes[0]) / 2e-6, rtol=1e-5)


def test_the_envelope_lowers_for_cuda():
    exported = jax.export.export(jax.jit(lambda r: solve(r).savings), platforms=["cuda"])(RIPPLES)
    assert "callback" not in exported.mlir_module()
