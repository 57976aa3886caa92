"""One spouse's tastes and income, and what the model's hooks know about a household."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmarriage.core import Constraint, Part, parameter
from jaxmarriage.data.schema import SEXES, Sex


class Spouse(Part):
    """The tastes and income of one sex, married or single."""

    risk_aversion: Float[Array, ""] = parameter(
        2.0, above=0.0, symbol="ρ", doc="Curvature of utility in the bundle of goods"
    )
    private_weight: Float[Array, ""] = parameter(
        1.0, above=0.0, symbol="α1", doc="Weight of private consumption"
    )
    public_weight: Float[Array, ""] = parameter(
        1.0, lower=0.0, symbol="α2", doc="Weight of public consumption"
    )
    substitution: Float[Array, ""] = parameter(
        0.2, above=0.0, below=1.0, symbol="φ", doc="Exponent of each good in the bundle"
    )
    income: Float[Array, ""] = parameter(1.0, above=0.0, symbol="Y", doc="Income per period")

    def constraints(self) -> dict[str, Constraint]:
        return {
            "risk aversion differs from one": Constraint(
                holds=self.risk_aversion != 1,
                remedy="Utility divides by 1 − ρ. Use 0.999 or 1.001, or override `utility`.",
                values={"risk_aversion": self.risk_aversion},
            )
        }

    def utility(self, private: Float[Array, ""], public: Float[Array, ""]) -> Float[Array, ""]:
        """Equation 9, with φ for the inner exponents, which the paper misprints as ρ."""

        def power(base: Array, exponent: Array) -> Array:
            # The derivatives of `**` each raise to a new power; these reuse the value.
            return jnp.exp(exponent * jnp.log(base))

        bundle = self.private_weight * power(private, self.substitution)
        bundle += self.public_weight * power(public, self.substitution)
        return power(bundle, 1 - self.risk_aversion) / (1 - self.risk_aversion)


class Situation(NamedTuple):
    """One household at one time, as the model's hooks see it.

    Attributes:
        woman_state: Her value among `states("women")`; None in a single man's household.
        man_state: His value among `states("men")`; None in a single woman's household.
        choice: A value among `choices()`; None before the household has chosen.
        period: The period, from 0. It is None in `utility`, which is tabulated once.
    """

    woman_state: Float[Array, "..."] | None
    man_state: Float[Array, "..."] | None
    choice: Float[Array, "..."] | None = None
    period: Int[Array, ""] | None = None

    @property
    def members(self) -> tuple[Sex, ...]:
        """Who lives in the household."""
        return tuple(sex for sex in SEXES if self.state(sex) is not None)

    @property
    def married(self) -> bool:
        """Whether this is a couple. It is a Python bool, so `if` may test it."""
        return len(self.members) == 2

    def state(self, sex: Sex) -> Float[Array, "..."] | None:
        """The state of the member of that sex."""
        return self.woman_state if sex == "women" else self.man_state

    def alone(self, sex: Sex) -> "Situation":
        """The same situation for a single of that sex."""
        return self._replace(man_state=None) if sex == "women" else self._replace(woman_state=None)
