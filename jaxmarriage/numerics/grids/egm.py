"""The endogenous grid method, with an interpolated inverse of marginal utility.

The method is Carroll's. Tabulating the inverse, so that it needs no closed form, follows
Hallengreen, Jørgensen and Olesen, "Household Bargaining with Limited Commitment: A
Practitioner's Guide", section 3. `grid_search` solves the same problem with no first-order
condition.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxmarriage.numerics.grids.envelope import SavingChoice, upper_envelope
from jaxmarriage.numerics.grids.interpolation import (
    interpolate,
    locate,
    locate_even,
    materialise,
    take,
)
from jaxmarriage.numerics.special.elementary import log

# Marginal values are kept within these, which turns "never save this much" into a huge, finite
# cash, and a value of −∞ into a consumption of almost nothing.
_MARGINALS = 1e-30, 1e30
_LARGEST_LOG_CONSUMPTION = 100.0


class InverseMarginalUtility(NamedTuple):
    """Consumption as a function of marginal utility, for each row of a table.

    Log consumption is stored on an even grid of log marginal utility, so a look-up needs no
    search. Power utility is reproduced exactly, and is the rule beyond the table's ends.

    Attributes:
        log_consumption: The table.
        start: Log marginal utility at the first node.
        density: Nodes per unit of log marginal utility; negative, as it falls.
        valid: Whether the marginal utility given was positive at each node, and fell from the
            node before. Where it did not, no inverse exists: use `grid_search`.
    """

    log_consumption: Float[Array, "... m"]
    start: Float[Array, "... 1"]
    density: Float[Array, "... 1"]
    valid: Bool[Array, "... n"]

    @classmethod
    def from_table(
        cls,
        consumption: Float[ArrayLike, " n"],
        marginal_utility: Float[Array, "... n"],
        nodes: int | None = None,
    ) -> "InverseMarginalUtility":
        """Swap the axes of marginal utility tabulated at ascending, positive `consumption`.

        Args:
            consumption: The levels of consumption, best spaced evenly in logs.
            marginal_utility: Marginal utility at them, one function to a row.
            nodes: The size of the stored table; by default twice that given.
        """
        nodes = nodes or 2 * marginal_utility.shape[-1]
        falls = jnp.diff(marginal_utility, axis=-1, prepend=jnp.inf) < 0
        logs = jnp.log(marginal_utility)
        start, span = logs[..., :1], logs[..., -1:] - logs[..., :1]
        even = start + span * jnp.linspace(0.0, 1.0, nodes)
        table = interpolate(-logs, jnp.log(consumption), -even)
        return cls(table, start, (nodes - 1) / span, falls & (marginal_utility > 0))

    def __call__(
        self, marginal: Float[Array, "... q"], row: Int[Array, "..."] | None = None
    ) -> Float[Array, "... q"]:
        """Return the consumption at which marginal utility equals `marginal`.

        The table's rows broadcast against it, unless `row` picks one for each entry.
        """
        table, start, density = self.log_consumption, self.start, self.density
        if row is not None:
            table, start, density = table.ravel(), *(take(x.ravel(), row) for x in (start, density))
        nodes = self.log_consumption.shape[-1]
        bracket = locate_even(materialise((log(marginal) - start) * density), nodes)
        if row is not None:
            bracket = bracket._replace(below=bracket.below + row * nodes)
        return jnp.exp(jnp.minimum(bracket.at_finite(table), _LARGEST_LOG_CONSUMPTION))


def egm(
    savings: Float[ArrayLike, "... k"],
    continuation: Float[Array, "... k"],
    marginal_value: Float[Array, "... k"],
    cash: Float[ArrayLike, "... q"],
    utility: Callable[..., Array],
    inverse_marginal: Callable[[Array], Array],
    args: tuple[PyTree, ...] = (),
    *,
    ceiling: bool = False,
) -> SavingChoice:
    """Maximise utility(cash − savings) + continuation(savings) by one step of EGM.

    Args:
        savings: Strictly ascending nodes. The first is the borrowing limit.
        continuation: The discounted value of each node. It need not be concave.
        marginal_value: Its derivative, from `centred_slope` or an envelope condition.
        cash: Where the choice is wanted.
        utility: As in `upper_envelope`.
        inverse_marginal: Maps `marginal_value`, as a whole array, to consumption.
        args: As in `upper_envelope`.
        ceiling: Whether the last node is a limit on saving.
    """
    endogenous = jnp.add(savings, inverse_marginal(jnp.clip(marginal_value, *_MARGINALS)))
    return upper_envelope(savings, endogenous, continuation, cash, utility, args, ceiling=ceiling)


def grid_search(
    savings: Float[ArrayLike, " k"],
    continuation: Float[Array, "... k"],
    cash: Float[ArrayLike, "... q"],
    utility: Callable[..., Array],
    args: tuple[PyTree, ...] = (),
) -> SavingChoice:
    """Maximise the same objective by trying every savings node, whatever the shape of utility.

    A parabola through the best node and its neighbours then places the choice between nodes,
    so that it moves with the parameters. Time is proportional to nodes × queries, and memory
    to queries. The last node is a limit on saving. A node worth −∞ is avoided where another can
    be afforded, and one worth NaN makes the choice NaN wherever it can be afforded.

    Args:
        savings: Three or more strictly ascending nodes, shared by all rows.
        continuation: The discounted value of each node.
        cash: Where the choice is wanted, above the first node.
        utility: `utility(consumption, *args)`, elementwise.
        args: Arrays that broadcast against `[..., 1]`.
    """
    savings, cash = jnp.asarray(savings), jnp.asarray(cash)
    nodes, spare = savings.shape[0], jnp.where(cash > savings[0], cash - savings[0], 1.0)

    def objective(node: Array) -> tuple[Array, Array]:
        left = cash - savings[node]
        value = utility(jnp.where(left > 0, left, spare), *args)
        return value + take(continuation, node), left > 0

    def try_node(node: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        value, affordable = lax.stop_gradient(objective(node[None]))
        better = affordable & ((value > state[0]) | jnp.isnan(value))
        return jnp.where(better, value, state[0]), jnp.where(better, node, state[1])

    first = lax.stop_gradient(objective(jnp.zeros(1, jnp.int32))[0])
    start = (first, jnp.zeros_like(first, jnp.int32))
    highest, best = lax.fori_loop(jnp.int32(1), jnp.int32(nodes), try_node, start)

    middle = jnp.clip(best, 1, nodes - 2)
    a, b, c = (savings[middle + shift] for shift in (-1, 0, 1))
    (at_a, _), (at_b, _), (at_c, affordable) = (objective(middle + s) for s in (-1, 0, 1))
    finite = jnp.isfinite(at_a + at_b + at_c)
    at_a, at_b, at_c = (jnp.where(finite, x, 0.0) for x in (at_a, at_b, at_c))
    slope = (at_b - at_a) / (b - a)
    curvature = ((at_c - at_b) / (c - b) - slope) / (c - a)
    peaked = affordable & (curvature < 0)
    vertex = (a + b) / 2 - slope / (2 * jnp.where(peaked, curvature, -1.0))
    chosen = jnp.where(peaked, jnp.clip(vertex, a, c), savings[best])
    chosen = jnp.where(jnp.isnan(highest), jnp.nan, chosen)
    position = locate(savings, chosen)
    return SavingChoice(chosen, cash - chosen, position, jnp.zeros(chosen.shape[:-1], bool))
