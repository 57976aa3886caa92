"""The best split of one household's money and time among goods, within a period."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmarriage.core import InputError, Status
from jaxmarriage.family.declare.options import Split
from jaxmarriage.family.grid.household import Household
from jaxmarriage.family.grid.tabulate import Values, peek, reads, tabulate
from jaxmarriage.family.grid.world import World, expect, scalar
from jaxmarriage.numerics.solvers.roots import find_root
from jaxmarriage.numerics.special.elementary import short_sum

# A spouse with no power still counts this much, so that values stay finite at the ends.
_SMALLEST_WEIGHT = 1e-10
# A good that is not worth buying keeps about this share, so that corners have finite logits.
_SMALLEST_SHARE = 1e-14
# Marginal utilities far above this count as positive.
_TINY_MARGINAL = 1e-50
# The fallback tries at most this many points of a lattice, with at most 21 for each logit.
_LATTICE_POINTS = 3000
# The logit at which one good takes nearly all of its total.
_CORNER = 5.0


class Allocation(NamedTuple):
    """The best use of some spending.

    Attributes:
        shares: Each good's share of its total.
        utility: Each member's utility.
        marginal: The household's marginal utility of spending.
        status: Whether the best split was found.
    """

    shares: Float[Array, "... good"]
    utility: Float[Array, "... member"]
    marginal: Float[Array, "..."]
    status: Status


class Budget:
    """A household's utility as a function of its variables and of the shares of its goods.

    Attributes:
        goods: The goods' names.
    """

    def __init__(self, world: World, house: Household) -> None:
        self.world, self.house = world, house
        values = world.nodes(house, choosing=True).values
        splits = peek(self._splits, world.dated(values | {"spending": values["assets"]}))
        with world.blaming("goods", house.status):
            self.goods = [world.new_name(house.status, x) for split in splits for x in split.goods]
            if len({*self.goods, *house.choices}) < len(self.goods) + len(house.choices):
                raise InputError(f"Among {self.goods}, a name is used twice or for a choice.")
        ends = np.cumsum([0, *(len(split.goods) for split in splits)]).tolist()
        self._parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._unknowns = len(self.goods) - len(splits)

    def _splits(self, values: Values) -> list[Split]:
        found = self.world.hook("goods", self.house.status)(values)
        with self.world.blaming("goods", self.house.status):
            found = found if isinstance(found, list | tuple) else [found]
            return [expect(split, Split, "a list of fm.Split") for split in found]

    def amounts(self, values: Values, shares: Array | list[Array]) -> dict[str, Array]:
        """How much there is of each good."""
        totals = [split.total for split in self._splits(values) for _ in split.goods]
        return {name: totals[i] * shares[i] for i, name in enumerate(self.goods)}

    def utilities(self, values: Values, shares: Float[Array, " good"]) -> Float[Array, " member"]:
        """Each member's utility."""
        values, status = {**values, **self.amounts(values, shares)}, self.house.status
        found = [self.world.hook("utility", status, x)(values) for x in self.house.members]
        with self.world.blaming("utility", status):
            return jnp.stack([scalar(x) for x in found])

    def evenly(self, values: Values) -> Float[Array, "... member"]:
        """Each member's utility at every point, if each total is split evenly."""
        return tabulate(lambda scalars: self.utilities(scalars, self.shares()), values)

    def shares(self, logits: Float[Array, " unknown"] | None = None) -> Float[Array, " good"]:
        """The shares, from the log of each good over the last of its split; by default equal."""
        logits, found = jnp.zeros(self._unknowns) if logits is None else logits, [jnp.zeros(0)]
        for before, part in enumerate(self._parts):
            odds = jnp.append(jnp.exp(logits[part.start - before : part.stop - before - 1]), 1.0)
            found.append(odds / short_sum(odds))
        return jnp.concatenate(found)

    def _objective(self, shares: Array, spending: Array, values: Values) -> tuple[Array, Array]:
        utility = self.utilities({**values, "spending": spending}, shares)
        if len(utility) == 1:
            return utility[0], utility
        weights = jnp.stack([values["power"], 1 - values["power"]])
        return short_sum(jnp.maximum(weights, _SMALLEST_WEIGHT) * utility), utility

    def matters(self, values: Values) -> set[str]:
        """The variables that move a marginal utility. The others only add to utility."""

        def marginals(scalars: Values) -> tuple[Array, Array]:
            slopes = jax.grad(self._objective, (0, 1), has_aux=True)
            return slopes(self.shares(), scalars["spending"], scalars)[0]

        return reads(marginals, values) | {"spending", "power"}

    def first_only(self, values: Values) -> dict[str, Array]:
        """The variables, with those that only add to utility held at their first nodes."""
        matters = self.matters(values)
        return {
            name: x if name in matters else x[(slice(1),) * x.ndim] for name, x in values.items()
        }

    def allocate(self, values: Values, *, search: bool = False) -> Allocation:
        """The best split at every point. With `search`, utility need not be concave."""
        shape = np.broadcast_shapes(*(x.shape for x in values.values()))
        flat = {
            name: jnp.broadcast_to(x, shape).ravel() for name, x in values.items() if x.size > 1
        }
        fixed = {name: x.reshape(()) for name, x in values.items() if x.size == 1}
        each = jax.vmap(lambda x: self._best(fixed | x, search), axis_size=int(np.prod(shape)))
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), each(flat))

    def direct(self, values: Values) -> tuple[Array, dict[str, Array], Bool[Array, "..."]]:
        """Utility, members last; the goods; and whether they were found, with no table."""
        shares, solved = {}, jnp.ones((1,) * values["spending"].ndim, bool)
        if self.goods:
            best = self.allocate(self.first_only(values))
            shares = {f"share {i}": best.shares[..., i] for i in range(len(self.goods))}
            solved = best.status.converged

        def outcome(scalars: Values) -> tuple[Array, dict[str, Array]]:
            split = jnp.array([scalars[name] for name in shares])
            own = {name: scalars[name] for name in values}
            return self.utilities(own, split), self.amounts(own, split)

        utility, amounts = tabulate(outcome, {**values, **shares})
        return utility, amounts, solved

    def _best(self, values: Values, search: bool) -> Allocation:
        """Equate the marginal utilities within each split, by Newton's method."""
        spending = values["spending"]
        evaluate = jax.value_and_grad(self._objective, (0, 1), has_aux=True)

        def attained(logits: Array) -> Array:
            return jax.lax.stop_gradient(self._objective(self.shares(logits), spending, values)[0])

        def residual(logits: Array) -> Array:
            # Scale each share by an increasing function of its marginal utility; at the optimum
            # nothing moves. This function is proportional for all but tiny marginals, which makes
            # the residual nearly linear under power utility, and stays positive past satiation.
            shares = self.shares(logits)
            scaled = shares * _positive(evaluate(shares, spending, values)[1][0] / _TINY_MARGINAL)
            parts = [scaled[x] + _SMALLEST_SHARE * short_sum(scaled[x]) for x in self._parts]
            return logits - jnp.concatenate([jnp.log(x[:-1] / x[-1]) for x in parts])

        logits, status, best = jnp.zeros(self._unknowns), Status.direct(), jnp.array(True)
        if self.goods:
            start, rivals = logits, self._corners()
            if search:
                points = min(21, int(_LATTICE_POINTS ** (1 / self._unknowns)))
                line = np.sinh(np.linspace(-3.5, 3.5, points))
                lattice = jnp.asarray(list(itertools.product(line, repeat=self._unknowns)))
                tried = jax.lax.map(attained, lattice)
                start = lattice[jnp.argmax(jnp.where(jnp.isnan(tried), -jnp.inf, tried))]
                rivals = start[None]
            logits, status = find_root(residual, start, tolerance=1e-9, max_steps=60)
            # A stationary point need not be a maximum, unless utility is concave.
            reached = jax.vmap(attained)(jnp.concatenate([logits[None], rivals]))
            best = status.converged & ~jnp.any(reached[1:] > reached[0] + 1e-10 * abs(reached[0]))
            if search:
                logits, best = jnp.where(best, logits, start), jnp.array(True)
        shares = self.shares(logits)
        (_, utility), (_, marginal) = evaluate(shares, spending, values)
        solved = best & jnp.isfinite(utility).all()
        size = jnp.where(status.converged | ~solved, status.residual, 0.0)
        return Allocation(shares, utility, marginal, Status(solved, size, status.steps))

    def _corners(self) -> Float[np.ndarray, "good unknown"]:
        found = np.zeros((len(self.goods), self._unknowns))
        for before, part in enumerate(self._parts):
            own = _CORNER * np.eye(part.stop - part.start)
            found[part, part.start - before : part.stop - before - 1] = own[:, :-1] - own[:, -1:]
        return found


def _positive(x: Array) -> Array:
    """exp(asinh x), computed without cancellation."""
    negative = x < 0
    size = jnp.where(negative, -x, x) + jnp.sqrt(1 + x**2)
    return jnp.where(negative, 1 / size, size)
