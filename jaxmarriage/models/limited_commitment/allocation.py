"""The split of spending between private and public goods (equation 7), tabulated once."""

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import Status
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.models.limited_commitment.environment import Environment, tabulate
from jaxmarriage.models.limited_commitment.grids import power_grid
from jaxmarriage.models.limited_commitment.spouse import Situation
from jaxmarriage.numerics.grids.egm import InverseMarginalUtility
from jaxmarriage.numerics.grids.interpolation import (
    Bracket,
    centred_slope,
    locate_even,
    materialise,
)
from jaxmarriage.numerics.solvers.roots import find_root
from jaxmarriage.numerics.special.elementary import log, short_sum

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

# A spouse with no power still counts this much, so that values stay finite at the ends.
_SMALLEST_WEIGHT = 1e-10
# A good that is not worth buying keeps about this share, so that corners have finite logits.
_SMALLEST_SHARE = 1e-14
# Marginal utilities far above this count as positive.
_TINY_MARGINAL = 1e-50
# The logits that the fallback tries for each private good.
_LATTICE = np.sinh(np.linspace(-3.5, 3.5, 21))
# The logits at which one good takes nearly all spending.
_NEAR_CORNERS = np.array([[5.0, 0.0], [0.0, 5.0], [-5.0, -5.0]])


class Allocation(NamedTuple):
    """The best use of each level of spending.

    A single's absent partner has no weight, no consumption and no utility.

    Attributes:
        spending: The levels C, evenly spaced in logs.
        weights: Each sex's Pareto weight.
        private_share: Each sex's private consumption over spending.
        utility: Each sex's utility.
        slope: Its change per step of `spending`.
        marginal: The household's marginal utility U'(C).
        inverse: The interpolator of its inverse, with an axis to broadcast against love.
        solved: Whether the best split was found.
    """

    spending: Float[Array, " spending"]
    weights: Float[Array, "sex household"]
    private_share: Float[Array, "sex household state choice spending"]
    utility: Float[Array, "sex household state choice spending"]
    slope: Float[Array, "sex household state choice spending"]
    marginal: Float[Array, "household state choice spending"]
    inverse: InverseMarginalUtility
    solved: Bool[Array, "household state choice spending"]


def locate_spending(levels: Float[Array, " spending"], spending: Float[Array, "..."]) -> Bracket:
    """Where `spending` lies in the tables."""
    lowest, density = jnp.log(levels[0]), (len(levels) - 1) / jnp.log(levels[-1] / levels[0])
    position = materialise((log(spending) - lowest) * density)
    return locate_even(position, len(levels))


def allocate(model: "LimitedCommitment", given: Environment) -> tuple[Allocation, Status]:
    """Tabulate every household's problem over all the spending that can occur."""
    lowest = model.lowest_spending or given.cash.min() / 100
    levels = lowest * (given.cash.max() / lowest) ** np.linspace(0.0, 1.0, model.spending_nodes)
    power = np.append(power_grid(model), [0.0, 1.0])
    weights = np.stack([1 - power, power])
    present = (weights > 0) | (np.arange(len(power)) < model.power_nodes)

    def household(weights: Array, present: Array) -> _Split:
        split = functools.partial(_split, model, weights, present)
        return tabulate(model, lambda situation: jax.vmap(lambda x: split(situation, x))(levels))

    split = jax.vmap(household, in_axes=1)(jnp.asarray(weights), jnp.asarray(present))
    utility = jnp.moveaxis(split.utility, -1, 0)
    table = Allocation(
        spending=levels,
        weights=jnp.asarray(weights),
        private_share=jnp.moveaxis(split.private_share, -1, 0),
        utility=utility,
        slope=centred_slope(np.arange(len(levels), dtype=float), utility),
        marginal=split.marginal,
        inverse=InverseMarginalUtility.from_table(levels, split.marginal[..., None, :]),
        solved=split.status.converged,
    )
    return table, Status.combine(split.status)


class _Split(NamedTuple):
    private_share: Float[Array, "... sex"]
    utility: Float[Array, "... sex"]
    marginal: Float[Array, "..."]
    status: Status


def _split(
    model: "LimitedCommitment",
    weights: Float[Array, " sex"],
    present: Bool[Array, " sex"],
    couple: Situation,
    spending: Float[Array, ""],
) -> _Split:
    """Equate the marginal utilities of his, her and the public good, by Newton's method.

    The unknowns are the logs of the two private goods over the public one.
    """
    weights = jnp.maximum(weights, _SMALLEST_WEIGHT)

    def shares(logits: Array) -> Array:
        odds = jnp.append(present * jnp.exp(logits), 1.0)
        return odds / short_sum(odds)

    def utilities(shares: Array) -> Array:
        private, public = spending * jnp.where(present, shares[:2], shares[2]), spending * shares[2]

        def each(seen: Callable[[Sex], Situation]) -> Array:
            places = enumerate(SEXES)
            return jnp.stack([model.utility(s, private[i], public, seen(s)) for i, s in places])

        utility = each(lambda _: couple)
        if model._own_utility():
            utility = jnp.where(present.all(), utility, each(couple.alone))
        return jnp.where(present, utility, 0.0)

    def objective(shares: Array) -> tuple[Array, Array]:
        utility = utilities(shares)
        return short_sum(weights * utility), utility

    def attained(logits: Array) -> Array:
        return jax.lax.stop_gradient(objective(shares(logits))[0])

    evaluate = jax.value_and_grad(objective, has_aux=True)

    def residual(logits: Array) -> Array:
        # Scale each share by an increasing function of its marginal utility; at the optimum
        # nothing moves. This function is proportional for all but tiny marginals, which makes
        # the residual nearly linear under power utility, and stays positive past satiation.
        share = shares(logits)
        scaled = share * _positive(evaluate(share)[1] / _TINY_MARGINAL)
        scaled += _SMALLEST_SHARE * short_sum(scaled)
        return logits - jnp.where(present, jnp.log(scaled[:2] / scaled[2]), 0.0)

    if model.method == "grid_search":
        lattice = jnp.asarray(list(itertools.product(_LATTICE, _LATTICE)))
        tried = jax.lax.map(attained, lattice)
        start = lattice[jnp.argmax(jnp.where(jnp.isnan(tried), -jnp.inf, tried))]
        rivals = start[None]
    else:
        start, rivals = jnp.zeros(2), _NEAR_CORNERS

    logits, status = find_root(residual, start, tolerance=1e-9, max_steps=60)
    # A stationary point need not be a maximum, unless utility is concave.
    reached = jax.vmap(attained)(jnp.concatenate([logits[None], rivals]))
    best = status.converged & ~jnp.any(reached[1:] > reached[0] + 1e-10 * abs(reached[0]))
    if model.method == "grid_search":
        logits, best = jnp.where(best, logits, start), True
    share = shares(logits)
    (_, utility), marginals = evaluate(share)
    solved = best & jnp.isfinite(utility).all()
    marginal = short_sum(share * marginals) / spending
    size = jnp.where(status.converged | ~solved, status.residual, 0.0)
    return _Split(share[:2], utility, marginal, Status(solved, size, status.steps))


def _positive(x: Array) -> Array:
    """exp(asinh x), computed without cancellation."""
    negative = x < 0
    size = jnp.where(negative, -x, x) + jnp.sqrt(1 + x**2)
    return jnp.where(negative, 1 / size, size)
