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
from jaxmarriage.models.limited_commitment.environment import Environment, tabulate
from jaxmarriage.models.limited_commitment.grids import power_grid
from jaxmarriage.models.limited_commitment.spouse import SEXES, Situation
from jaxmarriage.numerics.egm import InverseMarginalUtility
from jaxmarriage.numerics.interpolation import Bracket, centred_slope, locate_even
from jaxmarriage.numerics.roots import find_root

if TYPE_CHECKING:
    from jaxmarriage.models.limited_commitment.model import LimitedCommitment

# A spouse with no power still counts this much, so that values stay finite at the ends.
_SMALLEST_WEIGHT = 1e-10
# A good that is not worth buying keeps about this share, so that corners have finite logits.
_SMALLEST_SHARE = 1e-14
# The logits that the fallback tries for each private good.
_LATTICE = np.sinh(np.linspace(-3.5, 3.5, 21))


class Allocation(NamedTuple):
    """The best use of each level of spending.

    For couples the `household` axis is power, and the members are him and her. For singles it
    is sex, and there is one member.

    Attributes:
        spending: The levels C, evenly spaced in logs.
        weights: Each member's Pareto weight.
        private_share: Each member's private consumption over spending.
        utility: Each member's utility.
        slope: Its change per step of `spending`.
        marginal: The household's marginal utility U'(C).
        inverse: The interpolator of its inverse, with an axis to broadcast against love.
        solved: Whether the best split was found.
    """

    spending: Float[Array, " spending"]
    weights: Float[Array, "member household"]
    private_share: Float[Array, "member household state choice spending"]
    utility: Float[Array, "member household state choice spending"]
    slope: Float[Array, "member household state choice spending"]
    marginal: Float[Array, "household state choice spending"]
    inverse: InverseMarginalUtility
    solved: Bool[Array, "household state choice spending"]


def locate_spending(levels: Float[Array, " spending"], spending: Float[Array, "..."]) -> Bracket:
    """Where `spending` lies in the tables."""
    position = jnp.log(spending / levels[0]) * ((len(levels) - 1) / jnp.log(levels[-1] / levels[0]))
    return locate_even(position, len(levels))


def allocations(
    model: "LimitedCommitment", given: Environment
) -> tuple[Allocation, Allocation, Status]:
    """Tabulate the couples' and the singles' problems over all the spending that can occur."""
    lowest = model.lowest_spending or jnp.minimum(given.cash.min(), given.single_cash.min()) / 100
    highest = jnp.maximum(given.cash.max(), given.single_cash.max())
    levels = lowest * (highest / lowest) ** jnp.linspace(0.0, 1.0, model.spending_nodes)
    power = power_grid(model)
    weights = jnp.asarray(np.stack([1 - power, power]))

    def table(weights: Array, household: Callable[[Situation], Situation]) -> _Split:
        def row(situation: Situation, weights: Array) -> _Split:
            return jax.vmap(functools.partial(_split, model, household(situation), weights))(levels)

        return jax.vmap(lambda w: tabulate(model, lambda s: row(s, w)), in_axes=1)(weights)

    def finish(weights: Array, split: _Split) -> Allocation:
        utility = jnp.moveaxis(split.utility, -1, 0)
        return Allocation(
            spending=levels,
            weights=weights,
            private_share=jnp.moveaxis(split.private_share, -1, 0),
            utility=utility,
            slope=centred_slope(np.arange(len(levels), dtype=float), utility),
            marginal=split.marginal,
            inverse=InverseMarginalUtility.from_table(levels, split.marginal[..., None, :]),
            solved=split.status.converged,
        )

    couples = table(weights, lambda s: s)
    each_sex = [table(jnp.ones((1, 1)), lambda s, sex=sex: s.alone(sex)) for sex in SEXES]
    singles = jax.tree.map(lambda *x: jnp.concatenate(x), *each_sex)
    status = Status.combine(couples.status, singles.status)
    return finish(weights, couples), finish(jnp.ones((1, 2)), singles), status


class _Split(NamedTuple):
    private_share: Float[Array, "... member"]
    utility: Float[Array, "... member"]
    marginal: Float[Array, "..."]
    status: Status


def _split(
    model: "LimitedCommitment",
    situation: Situation,
    weights: Float[Array, " member"],
    spending: Float[Array, ""],
) -> _Split:
    """Equate the marginal utilities of all goods, by Newton's method on the shares' logits."""
    weights = jnp.maximum(weights, _SMALLEST_WEIGHT)
    members = situation.members

    def shares(logits: Array) -> Array:
        return jax.nn.softmax(jnp.append(logits, 0.0))

    def utilities(shares: Array) -> Array:
        goods = spending * shares
        each = [model.utility(sex, goods[i], goods[-1], situation) for i, sex in enumerate(members)]
        return jnp.stack(each)

    def objective(shares: Array) -> Array:
        return (weights * utilities(shares)).sum()

    start = jnp.zeros(len(members))
    marginals = jax.grad(objective)
    unit = jax.lax.stop_gradient(abs(marginals(shares(start))).max() * weights.min() / 100 + 1e-300)

    def residual(logits: Array) -> Array:
        # Scale each share by an increasing function of its marginal utility; at the optimum
        # nothing moves. This function is proportional for all but tiny marginals, which makes
        # the residual nearly linear under power utility, and stays positive past satiation.
        share = shares(logits)
        scaled = share * _positive(marginals(share) / unit)
        scaled += _SMALLEST_SHARE * scaled.sum()
        return logits - jnp.log(scaled[:-1] / scaled[-1])

    if model.method == "grid_search":
        lattice = jnp.asarray(list(itertools.product(_LATTICE, repeat=len(members))))
        tried = jax.lax.map(lambda x: jax.lax.stop_gradient(objective(shares(x))), lattice)
        start = lattice[jnp.argmax(jnp.where(jnp.isnan(tried), -jnp.inf, tried))]
        rivals = shares(start)[None]
    else:
        rivals = jnp.eye(len(members) + 1) * (0.99 - 0.01 * len(members)) + 0.01

    logits, status = find_root(residual, start, tolerance=1e-9, max_steps=60)
    reached = objective(shares(logits))
    # A stationary point need not be a maximum, unless utility is concave.
    best = status.converged & ~jnp.any(jax.vmap(objective)(rivals) > reached + 1e-10 * abs(reached))
    if model.method == "grid_search":
        logits, best = jnp.where(best, logits, start), True
    share = shares(logits)
    utility = utilities(share)
    solved = best & jnp.isfinite(utility).all()
    marginal = (share * marginals(share)).sum() / spending
    size = jnp.where(status.converged | ~solved, status.residual, 0.0)
    return _Split(share[:-1], utility, marginal, Status(solved, size, status.steps))


def _positive(x: Array) -> Array:
    """exp(asinh x), computed without cancellation."""
    negative = x < 0
    size = jnp.where(negative, -x, x) + jnp.sqrt(1 + x**2)
    return jnp.where(negative, 1 / size, size)
