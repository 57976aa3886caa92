"""Rules that decide whether a union goes ahead: whether it lasts, begins, or changes its kind."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage.core import InputError
from jaxmarriage.family.declare import bargaining
from jaxmarriage.family.declare.bargaining import Agreement, Surplus

Power = Float[Array, "incoming ..."]


class Rule(eqx.Module):
    """The base of all rules. For one of your own, subclass it and define `agree`.

    Attributes:
        cost: Utility that each loses if their status changes; or a pair, hers and his.
        sd: The standard deviation of a normal shock that both enjoy if it changes. Of the rules
            that move a couple's power, only `Renegotiate` may have one.
    """

    cost: Any = eqx.field(default=0.0, kw_only=True)
    sd: Any = eqx.field(default=None, kw_only=True)

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        """The power, and a margin that is non-negative if the union goes ahead."""
        raise NotImplementedError

    def branches(self) -> list[tuple[ArrayLike, "Rule"]]:
        """The plain rules that may apply, and their chances."""
        return [(1.0, self)]


class Renegotiate(Rule):
    """Limited commitment: either may leave, and power moves just enough to keep them."""

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return bargaining.limited(surplus, power)


class Nash(Rule):
    """Power is bargained afresh, and they are together if both can gain.

    Attributes:
        weight: Her exponent in the Nash product.
    """

    weight: Any = 0.5

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return bargaining.nash(surplus, self.weight)


class EqualGains(Rule):
    """Power is set so that both gain alike, and they are together if they do gain."""

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return surplus.equal_gains


class BothGain(Rule):
    """They are together if both gain at the power that they have: either may leave, or refuse.

    Attributes:
        power: The power of a new couple, where power has nodes.
    """

    power: Any = None

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        if self.power is None:
            return bargaining.unilateral(surplus, power)
        return bargaining.fixed(surplus, self.power)


class JointGain(Rule):
    """They are together if that raises their weighted value. Power never moves."""

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return bargaining.full_with_divorce(surplus, power)


class MutualConsent(Rule):
    """They part only if both want to. Power never moves.

    Attributes:
        settle: Whether one who alone wants to part may buy the other's consent, with the smallest
            share of the assets that does it.
    """

    settle: bool = eqx.field(default=False, static=True)

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return bargaining.consent(surplus, power)


class Accept(Rule):
    """The union always goes ahead. For a couple that could part, this is full commitment."""

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return bargaining.full(surplus, power)


class Refuse(Rule):
    """The union never goes ahead."""

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return Agreement(power, -jnp.ones_like(surplus.woman[:1]))


class OwnRule(Rule):
    """A rule given as a function of a `Surplus` and the incoming power."""

    function: Callable[[Surplus, Power], Agreement] = eqx.field(static=True)

    def agree(self, surplus: Surplus, power: Power) -> Agreement:
        return self.function(surplus, power)


class Either(Rule):
    """One rule with some chance, and else another. With a chance of 0 or 1 it is a law as a number.

    The draw is new in each period, and nobody knows it beforehand.
    """

    chance: Any
    rule: Rule
    otherwise: Rule

    def __check_init__(self) -> None:
        if self.sd is not None or not (isinstance(self.cost, float) and self.cost == 0):
            raise InputError("Either takes no cost or sd. Give them to the two rules inside it.")

    def branches(self) -> list[tuple[ArrayLike, Rule]]:
        chance = 1.0 * self.chance
        sides = ((chance, self.rule), (1 - chance, self.otherwise))
        return [(share * part, leaf) for share, rule in sides for part, leaf in rule.branches()]
