"""A cohort's backward pass: values and choices at every age, given its pool of singles."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any, unvmap_max
from jaxtyping import Array, Float, Int

from jaxmarriage.models.state_economy import market
from jaxmarriage.models.state_economy.environment import Tastes, Year
from jaxmarriage.models.state_economy.grids import SINGLE_TYPES, Grids
from jaxmarriage.models.state_economy.household import Choices, Values, decide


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
    differentiable: bool,
    reverse: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan` over ages, which does no work, and gives zeros, before `first_age`.

    Reverse mode needs a loop of fixed length. Otherwise a shorter loop spares many copies.
    """

    step = jax.jit(step, inline=True)
    shapes = jax.eval_shape(step, carry, jax.tree.map(lambda x: x[0], inputs))[1]
    count = len(jax.tree.leaves(inputs)[0])
    ages = jnp.arange(count, dtype=jnp.int32)
    if not differentiable:

        def visit(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
            age = (count - 1 - done if reverse else first + done).astype(jnp.uint32)
            carry, outputs = step(state[0], jax.tree.map(lambda x: x[age], inputs))
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=age, axis=0)
            return carry, jax.tree.map(put, state[1], outputs)

        first = count - unvmap_max(count - first_age)
        blank = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
        return jax.lax.fori_loop(0, count - first, visit, (carry, blank))

    def skipped(carry: Any, _: Array) -> tuple[Any, Any]:
        return carry, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    def either(carry: Any, item: Any) -> tuple[Any, Any]:
        age, x = item
        return jax.lax.cond(unvmap_any(age >= first_age), step, skipped, carry, x)

    return jax.lax.scan(either, carry, (ages, inputs), reverse=reverse)


def solve_values(
    grids: Grids,
    tastes: Tastes,
    life: Year,
    pool: Float[Array, "age meeting single"],
    first_age: Int[Array, ""],
    differentiable: bool = False,
) -> Policy:
    """Solve from the last age back to `first_age`."""

    def step(following: Values, inputs: tuple[Year, Array, Array]) -> tuple[Values, Policy]:
        year, rates, singles = inputs
        single, married, choices = decide(grids, tastes, year, following)
        searching, threshold = market.marry(grids, tastes, single[0], married, rates, singles)
        staying, parting = market.divorce(tastes, year.unilateral, single[1], married)
        values = Values(searching, staying)
        return values, Policy(values, threshold, parting, choices)

    nodes, couples = grids.sizes.assets, life.quality.shape[-1]
    final = Values(
        jnp.broadcast_to(tastes.single_terminal[:, None], (nodes, SINGLE_TYPES)),
        jnp.broadcast_to(tastes.married_terminal[:, None], (2, nodes, couples)),
    )
    pool = jnp.where(pool < 0, 0.0, pool)
    rates = jax.vmap(market.meeting_rates, (None, 0))(tastes, pool)
    return scan_ages(step, final, (life, rates, pool), first_age, differentiable, reverse=True)[1]
