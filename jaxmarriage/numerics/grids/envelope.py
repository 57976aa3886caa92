"""The upper envelope of an endogenous grid that may fold back on itself.

The problem is to maximise utility(cash − savings) + continuation(savings). The first-order
condition pairs each savings node with the cash at which it is stationary. Where the
continuation is convex that cash falls as savings rise, and several savings are stationary at
one level of cash. With concave utility the falling stretches are minima, so only the rising
runs compete.

On a CPU, rows that never fold take one search. The others are gathered into small blocks, and each
block loops over its rising runs, however many there are. On a GPU, where each turn of such a loop
waits for the host, all rows form one block. The result is exact for the piecewise-linear problem:
there is no window that could overflow.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxmarriage.numerics.grids.interpolation import Bracket, count_below, materialise, take

# Queries in one block of folded rows: enough to hide the cost of a loop step, and few enough
# that one row with many folds holds up few others.
_BLOCK_QUERIES = 4096


class SavingChoice(NamedTuple):
    """The best split of each level of cash.

    Attributes:
        savings: What is carried forward.
        consumption: Cash less savings.
        position: Where savings lie on the savings grid. `position.at(table)` reads any
            continuation value there, such as each spouse's own.
        folded: Whether each row's endogenous grid folds within the range of its cash.
    """

    savings: Float[Array, "... q"]
    consumption: Float[Array, "... q"]
    position: Bracket
    folded: Bool[Array, "..."]


def upper_envelope(
    savings: Float[ArrayLike, "... k"],
    endogenous_cash: Float[Array, "... k"],
    continuation: Float[Array, "... k"],
    cash: Float[ArrayLike, "... q"],
    utility: Callable[..., Array],
    args: tuple[PyTree, ...] = (),
    *,
    ceiling: bool = False,
) -> SavingChoice:
    """Choose savings at each level of cash, among all solutions of the first-order condition.

    Leading axes are rows, and broadcast. Derivatives of any order hold the chosen branch fixed.
    A NaN in a row makes all its choices NaN.

    Args:
        savings: Strictly ascending nodes. The first is the borrowing limit.
        endogenous_cash: Savings plus the consumption that makes each node stationary. Finite.
        continuation: The discounted value of each savings node.
        cash: Where the choice is wanted, in any order and above the borrowing limit.
        utility: `utility(consumption, *args)`, elementwise and concave. It only ranks
            candidates, and is called on blocks of shape `[rows, q]`.
        args: Arrays that differ by row. Each broadcasts against `[..., 1]`, and reaches
            `utility` with shape `[rows, 1]`.
        ceiling: Whether the last node is a limit on saving. If not, the last segment extends.
    """
    savings, cash = jnp.asarray(savings), jnp.asarray(cash)
    inputs = (savings, endogenous_cash, continuation, cash, *jax.tree.leaves(args))
    rows = jnp.broadcast_shapes(*(jnp.shape(x)[:-1] for x in inputs))

    def as_rows(x: ArrayLike) -> Array:
        width = jnp.shape(x)[-1:] or (1,)
        return jnp.broadcast_to(x, rows + width).reshape(math.prod(rows), *width)

    def unless_shared(x: Array) -> Array:
        return x if x.ndim == 1 else as_rows(x)

    # Found before the rows are broadcast, since many of them usually share their cash.
    lowest, highest = cash.min(-1, keepdims=True), cash.max(-1, keepdims=True)
    left, right = endogenous_cash[..., :-1], endogenous_cash[..., 1:]
    problem = _Rows(
        unless_shared(savings),
        as_rows(endogenous_cash),
        as_rows((right < left) & (right <= highest) & (left > lowest)),
        unless_shared(jnp.maximum(continuation, -1e300)),  # −∞ then ranks last, and is no NaN.
        unless_shared(cash),
        jax.tree.map(as_rows, args),
    )
    folded = problem.folds.any(-1)
    segment = lax.platform_dependent(
        lax.stop_gradient(problem),
        cpu=lambda problem: _compare_folded_rows(problem, folded, utility, ceiling),
        default=lambda problem: _compare_runs(problem, utility, ceiling),
    )
    below, weight = _position(problem, segment, ceiling)
    unknown = jnp.isnan(problem.endogenous + problem.continuation).any(-1, keepdims=True)
    position = materialise(Bracket(below, jnp.where(unknown, jnp.nan, weight)))
    position = Bracket(*(x.reshape(*rows, -1) for x in position))
    chosen = position.at_finite(savings)
    return SavingChoice(chosen, cash - chosen, position, folded.reshape(rows))


class _Rows(NamedTuple):
    """The inputs with one row axis, which those that all rows share may lack.

    `folds` marks the falling segments that some query could meet.
    """

    savings: Array
    endogenous: Array
    folds: Array
    continuation: Array
    cash: Array
    args: Any


def _position(problem: _Rows, segment: Int[Array, "rows q"], ceiling: bool) -> Bracket:
    """Solve for savings on a segment: 0 is the borrowing limit, and k lies past the last node."""
    nodes = problem.endogenous.shape[-1]
    below = jnp.clip(segment - 1, 0, nodes - 2)
    left, right = take(problem.endogenous, below), take(problem.endogenous, below + 1)
    width, past = right - left, segment == nodes
    if not ceiling:
        # Past the end consumption must not fall, even if the last segment is part of a fold.
        step = problem.savings[..., -1:] - problem.savings[..., -2:-1]
        width = jnp.where(past, jnp.maximum(width, step), width)
    share = (problem.cash - jnp.where(past, right, left)) / jnp.where(width > 0, width, 1.0)
    weight = jnp.where(past, 1.0 if ceiling else 1.0 + share, share)
    return Bracket(below, jnp.where(segment == 0, 0.0, weight))


def _compare_folded_rows(
    problem: _Rows, folded: Bool[Array, " rows"], utility: Callable[..., Array], ceiling: bool
) -> Int[Array, "rows q"]:
    """Search every row as if it were ascending, then redo the folded ones block by block."""
    rows, queries = problem.endogenous.shape[0], problem.cash.shape[-1]
    segment = count_below(problem.endogenous, problem.cash)
    block = min(rows, max(1, _BLOCK_QUERIES // queries))
    # Spare places in the last block repeat row 0, for which the full search is right as well.
    (queue,) = jnp.nonzero(folded, size=-(-rows // block) * block, fill_value=0)
    waiting = folded.sum()

    def redo(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, segment = state
        chosen = lax.dynamic_slice(queue, (done,), (block,))
        part = jax.tree.map(lambda x: x if x.ndim == 1 else x[chosen], problem)
        return done + block, segment.at[chosen].set(_compare_runs(part, utility, ceiling))

    _, segment = lax.while_loop(lambda s: s[0] < waiting, redo, (jnp.zeros_like(waiting), segment))
    return segment


def _compare_runs(
    problem: _Rows, utility: Callable[..., Array], ceiling: bool
) -> Int[Array, "rows q"]:
    """Keep, for each query, the best of the candidates that the rising runs offer."""
    endogenous, cash = problem.endogenous, problem.cash
    nodes = endogenous.shape[-1]
    node = jnp.arange(nodes, dtype=jnp.int32)
    falls = jnp.pad(problem.folds, ((0, 0), (0, 1)))

    def first(mask: Array) -> Array:
        return jnp.where(mask, node, nodes).min(-1, keepdims=True)

    def next_run(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # A run holds the nodes start…end. Node −1 lies at −∞ and node k at +∞, which makes the
        # two corner solutions parts of the first and last runs.
        start, best, segment = state
        end = first(falls & (node >= start))
        run = jnp.where(node < start, -jnp.inf, jnp.where(node > end, jnp.inf, endogenous))
        candidate = count_below(run, cash)
        position = materialise(_position(problem, candidate, ceiling))
        consumption = cash - position.at_finite(problem.savings)
        value = utility(consumption, *problem.args) + position.at_finite(problem.continuation)
        better = (candidate > start) & (candidate <= end) & ((value > best) | (segment < 0))
        return (
            first(~falls & (node > end)),
            jnp.where(better, value, best),
            jnp.where(better, candidate, segment),
        )

    # Built from the inputs so that the carry varies as they do under `shard_map`.
    zeros = jnp.zeros_like(endogenous[:, :1] + cash)
    unset = zeros.astype(jnp.int32) - 1
    state = lax.while_loop(lambda s: (s[0] < nodes).any(), next_run, (unset[:, :1], zeros, unset))
    return jnp.maximum(state[2], 0)
