"""EGM for power utility, with an upper envelope that is continuous in its inputs.

Where the continuation value is convex enough, the endogenous grid folds back and the best saving
jumps. `envelope.upper_envelope` returns that jump, so mass on a grid of cash moves discontinuously
with the parameters, and an equilibrium built on it may not exist. Here each fold is ironed: its
nodes are pooled at the cash where saving at its two ends is worth the same. The jump is then
crossed on a steep line through that point.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core.internals.traces import unvmap_any
from jaxmarriage.numerics.grids.interpolation import locate, materialise
from jaxmarriage.numerics.special.elementary import power

STEEPEST = 20.0
"""The most that saving can rise per unit of cash."""

_MOST_CONSUMPTION = 1e6
_NEWTON_STEPS = 8

Rows = Float[Array, "row node"]


def ironed_saving(
    grid: Float[np.ndarray, " asset"],
    limit: Float[Array, "row 1"],
    continuation: Float[Array, "row asset"],
    cash: Float[Array, "row cash"],
    risk_aversion: Float[Array, ""],
) -> Float[Array, "row cash"]:
    """Maximise u(cash − limit·s) + continuation(s) over s in [0, 1], where u′(c) = c^−γ.

    Args:
        grid: Increasing nodes of s, from 0 to 1.
        limit: The cost of saving s = 1.
        continuation: The discounted value of each node. It need not be concave or increasing.
        cash: Where the choice is wanted; positive.
        risk_aversion: γ.

    Returns:
        The best s, except within 1/`STEEPEST` of a jump's size from the jump.
    """
    widths, middles = np.diff(grid), (grid[1:] + grid[:-1]) / 2
    marginal = jnp.diff(continuation) * (1 / widths) / limit
    inner = materialise(_consumption(marginal, risk_aversion))
    first = _extend(inner[:, :1], inner[:, 1:2], middles[0] / (middles[1] - middles[0]))
    last = _extend(inner[:, -1:], inner[:, -2:-1], (1 - middles[-1]) / (middles[-1] - middles[-2]))
    consumption = jnp.concatenate([first, inner, last], axis=1)
    nodes = np.concatenate([[0.0], middles, [1.0]])
    saved = limit * ((1 - 1 / STEEPEST) * nodes)
    level = consumption + saved

    def iron() -> Rows:
        ends = power(jnp.concatenate([first, last], axis=1), -risk_aversion)
        every = jnp.concatenate([ends[:, :1], marginal, ends[:, 1:]], axis=1)
        weights = np.concatenate([widths[:1] / 100, widths, widths[-1:] / 100])
        return _pool_folds(level, saved, every, weights, risk_aversion)

    folded = unvmap_any(~jnp.all(level[:, 1:] >= level[:, :-1]))
    level = jax.lax.cond(folded, jax.checkpoint(iron), lambda: level)  # pyright: ignore[reportPrivateImportUsage]
    saving = (
        locate(level + limit * (nodes / STEEPEST), cash).clamped().at_finite(jnp.asarray(nodes))
    )
    return materialise(jnp.minimum(saving, 0.999 * cash / limit))


def _consumption(marginal: Array, risk_aversion: Array) -> Array:
    """Invert marginal utility. Where saving is worthless, consumption is huge but finite."""
    return power(jnp.maximum(marginal, _MOST_CONSUMPTION**-risk_aversion), -1 / risk_aversion)


def _extend(near: Array, far: Array, distance: float) -> Array:
    """Extrapolate consumption to an end of the grid, keeping it positive."""
    return near + distance * jnp.clip(near - far, -near / 2, near / 2)


def _pool_folds(
    level: Rows, saved: Rows, marginal: Rows, weights: np.ndarray, risk_aversion: Array
) -> Rows:
    """Pool adjacent violators until the cash at which each node is chosen no longer falls.

    A block's cash solves Σ w·u′(cash − saved) = Σ w·marginal: the equal-value condition, by the
    midpoint rule. For one node, that is the Euler equation.
    """

    def block_cash(
        opens: Bool[Array, "row node"], saved: Rows, marginal: Rows, gamma: Array
    ) -> Rows:
        label = jnp.cumsum(opens, axis=1)
        member = jnp.where(label[:, :, None] == label[:, None, :], weights, 0.0)
        member = member / member.sum(-1, keepdims=True)

        def mean(x: Rows) -> Rows:
            return jnp.einsum("rij,rj->ri", member, x)

        target = _consumption(mean(marginal), gamma)
        top = jnp.argmax(jnp.where(member > 0, np.arange(len(weights)), -1), axis=-1)
        top_weight = jnp.take_along_axis(member, top[..., None], axis=-1)[..., 0]
        poorest = jnp.take_along_axis(saved, top, axis=1) + target * top_weight ** (1 / gamma)

        # The power mean of consumption is concave in cash, so Newton's method rises to the root.
        def newton(cash: Rows, _: None) -> tuple[Rows, None]:
            left = jnp.maximum(cash - saved, 1e-12)
            ratio = power(left / target, -gamma)
            total = mean(ratio)
            gap = target * (power(total, 1 / gamma) - 1)
            return cash + gap * total / mean(ratio * target / left), None

        start = jnp.maximum(mean(saved) + target, poorest)
        return jax.lax.scan(newton, start, length=_NEWTON_STEPS)[0]

    def falls(cash: Rows, opens: Bool[Array, "row node"]) -> Bool[Array, "row node"]:
        return opens & jnp.pad(cash[:, 1:] < cash[:, :-1], ((0, 0), (1, 0)))

    fixed = jax.lax.stop_gradient((saved, marginal, risk_aversion))

    def merge(state: tuple[Rows, Array]) -> tuple[Rows, Array]:
        opens = state[1] & ~falls(*state)
        return block_cash(opens, *fixed), opens

    start = (jax.lax.stop_gradient(level), jnp.ones(level.shape, bool))
    _, opens = jax.lax.while_loop(lambda state: jnp.any(falls(*state)), merge, start)
    alone = opens & jnp.pad(opens[:, 1:], ((0, 0), (0, 1)), constant_values=True)
    ironed = jnp.where(alone, level, block_cash(opens, saved, marginal, risk_aversion))
    # A search would step over a node that overflowed, so it must spoil its whole row.
    return jnp.where(jnp.isnan(ironed).any(axis=1, keepdims=True), jnp.nan, ironed)
