"""Cake eating with nothing on the grid, where log utility is −∞."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.numerics.grids.interpolation import centred_slope, interpolate, locate, read

GRID = jnp.linspace(0, 10, 201)


def by_search(future, cash):
    return jm.grid_search(GRID, future, cash, jnp.log)


def by_egm(future, cash):
    return jm.egm(GRID, future, centred_slope(GRID, future), cash, jnp.log, lambda x: 1 / x)


@pytest.mark.parametrize("choose", [by_search, by_egm])
def test_consumption_has_its_closed_form(choose):
    @jax.jit
    def consumption(patience):
        value = jnp.log(GRID)
        for _ in range(2):
            future = jnp.where(value > -jnp.inf, patience * jnp.maximum(value, -1e9), value)
            choice = choose(future, GRID)
            now = jnp.log(jnp.where(GRID > 0, choice.consumption, 1.0))
            value = jnp.where(GRID > 0, now + choice.position.at(future), -jnp.inf)
        return choice.consumption[100], value

    found, value = consumption(0.95)
    assert found == pytest.approx(5 / (1 + 0.95 + 0.95**2), rel=2e-3)
    assert not np.isnan(value).any()


@pytest.mark.parametrize("choose", [by_search, by_egm])
def test_nan_is_never_turned_into_a_choice(choose):
    future = jnp.log(GRID + 1).at[30].set(jnp.nan)
    assert np.isnan(choose(future, jnp.array([5.0])).consumption).all()


def test_an_infinite_node_spares_its_neighbours():
    table, x = jnp.array([-jnp.inf, 1.0, 2.0, -jnp.inf]), jnp.array([0.0, 0.5, 1.0, 1.5, 2.0, 3.0])
    expected = [-np.inf, -np.inf, 1, 1.5, 2, -np.inf]
    np.testing.assert_array_equal(interpolate(jnp.arange(4.0), table, x), expected)
    np.testing.assert_array_equal(read(table, locate(jnp.arange(4.0), x)), expected)
