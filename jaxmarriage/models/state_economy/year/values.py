"""A cohort's backward pass: values and choices at every age, given its pool of singles."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core.internals.traces import unvmap_max
from jaxmarriage.models.state_economy.inputs.environment import Tastes, Year
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES, Grids
from jaxmarriage.models.state_economy.year import household, market
from jaxmarriage.models.state_economy.year.household import Choices, Values


class Policy(NamedTuple):
    """A year's decisions, and the values at its start.

    Attributes:
        values: V, before meetings and divorces.
        threshold: The quality above which a pair who meet marry, in nodes from the lowest.
        parting: The chance of divorce.
        choices: Saving and work.
    """

    values: Values
    threshold: Float[Array, " pair"]
    parting: Float[Array, "asset couple"]
    choices: Choices


def scan_ages(
    step: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    inputs: Any,
    first_age: Int[Array, ""],
    reverse: bool = False,
    outputs: Any = None,
) -> tuple[Any, Any]:
    """`lax.scan` over ages from `first_age`. In a batch, it starts from the least of those.

    Earlier ages keep `outputs`, or are zero. The loop's length is not fixed, so it has no
    reverse-mode derivative.
    """
    step, count = jax.jit(step, inline=True), len(jax.tree.leaves(inputs)[0])
    if outputs is None:
        shapes = jax.eval_shape(step, carry, jax.tree.map(lambda x: x[0], inputs))[1]
        outputs = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)

    def visit(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        age = (count - 1 - done if reverse else first + done).astype(jnp.uint32)
        carry, outputs = step(state[0], jax.tree.map(lambda x: x[age], inputs))
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=age, axis=0)
        return carry, jax.tree.map(put, state[1], outputs)

    first = count - unvmap_max(count - first_age)
    return jax.lax.fori_loop(0, count - first, visit, (carry, outputs))


def final_values(grids: Grids, tastes: Tastes) -> Values:
    """The values after the last age."""
    nodes, couples = grids.sizes.assets, len(tastes.wife_work_cost)
    return Values(
        jnp.broadcast_to(tastes.single_terminal[:, None], (nodes, SINGLE_TYPES)),
        jnp.broadcast_to(tastes.married_terminal[:, None], (2, nodes, couples)),
    )


def next_years(by_age: Values, final: Values) -> Values:
    """At each age, the values of the age after it."""
    return jax.tree.map(lambda x, y: jnp.concatenate([x[1:], y[None]]), by_age, final)


def solve_year(
    grids: Grids,
    tastes: Tastes,
    year: Year,
    following: Values,
    pool: market.Pool,
    rates: Float[Array, "education education"],
) -> Policy:
    """One step back from next year's values, for singles who expect this pool and its rates."""
    expected = household.expected_values(year, following.married)
    tables = household.save(
        grids, tastes, year, household.look_ahead(tastes, following.single, expected)
    )
    single, married, choices = household.decide(grids, tastes, year, tables)
    return Policy(*bargain(grids, tastes, year, single, married, pool, rates), choices)


def bargain(
    grids: Grids,
    tastes: Tastes,
    year: Year,
    single: Float[Array, "origin asset single"],
    married: Float[Array, "sex asset couple"],
    pool: market.Pool,
    rates: Float[Array, "education education"],
) -> tuple[Values, Float[Array, " pair"], Float[Array, "asset couple"]]:
    """From values Ṽ to values V, with the thresholds of marriage and the chances of divorce."""
    gains = market.marriage_gains(grids, single[0], married)
    threshold = market.lowest_quality(gains)
    expected = market.expected_gains(market.wedding_shares(tastes, threshold), gains)
    searching = single[0] + market.per_single(grids, rates, pool, *expected)
    staying, parting = market.divorce(grids, tastes, year, single[1], married)
    return Values(searching, staying), threshold, parting


def solve_values(
    grids: Grids,
    tastes: Tastes,
    life: Year,
    pool: Float[Array, "age meeting single"],
    first_age: Int[Array, ""],
) -> Policy:
    """Solve from the last age back to `first_age`."""

    def step(following: Values, inputs: tuple[Year, Array, Array]) -> tuple[Values, Policy]:
        policy = solve_year(grids, tastes, inputs[0], following, *inputs[1:])
        return policy.values, policy

    pool = jnp.where(pool < 0, 0.0, pool)
    rates = jax.vmap(market.meeting_rates, (None, 0, 0))(tastes, life.search, pool)
    final = final_values(grids, tastes)
    return scan_ages(step, final, (life, pool, rates), first_age, reverse=True)[1]
