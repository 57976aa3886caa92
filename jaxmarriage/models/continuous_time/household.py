"""The static problem of a household that buys goods and produces at home (equation 1)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Status
from jaxmarriage.numerics.solvers.roots import find_root


class Allocation(NamedTuple):
    """A household's best choices, for the whole household.

    Attributes:
        utility: v(p, w, z).
        consumption: c.
        home_goods: d.
        home_hours: h, out of one unit of time per adult.
        home_output: n.
    """

    utility: Float[Array, "*size"]
    consumption: Float[Array, "*size"]
    home_goods: Float[Array, "*size"]
    home_hours: Float[Array, "*size"]
    home_output: Float[Array, "*size"]


def allocate(
    adults: Float[Array, ""],
    *,
    price: Float[Array, ""],
    wage: Float[Array, ""],
    consumption_weight: Float[Array, ""],
    home_curvature: Float[Array, ""],
    subsistence: Float[Array, ""],
    equivalence_scale: Float[Array, ""],
    goods_share: Float[Array, ""],
    goods_substitution: Float[Array, ""],
) -> tuple[Allocation, Status]:
    """Maximise equation 1.

    Cost minimisation fixes the mix of goods and hours, and so the unit cost P of home output. What
    is left is to split income above subsistence, Y, between consumption and home output. In the
    log odds of the share Pn/Y, the first-order condition has a slope between 1 and 1 − ζ.
    """
    goods_per_hour = jnp.exp(
        jnp.log(goods_share / ((1 - goods_share) * price)) / (1 - goods_substitution)
    )
    excess = goods_share * jnp.expm1(goods_substitution * jnp.log(goods_per_hour))
    output_per_hour = jnp.exp(jnp.log1p(excess) / goods_substitution)
    unit_cost = wage * (1 + price * goods_per_hour) / output_per_hour
    spare_income = wage * adults - subsistence
    log_scale = equivalence_scale * jnp.log(adults)
    log_affordable = jnp.log(spare_income / unit_cost) - log_scale
    taste = jnp.log((1 - consumption_weight) / consumption_weight)

    def first_order_condition(odds: Float[Array, ""]) -> Float[Array, ""]:
        return odds - taste - home_curvature * (log_affordable + jax.nn.log_sigmoid(odds))

    odds, status = find_root(first_order_condition, taste + home_curvature * log_affordable)
    home_output = jax.nn.sigmoid(odds) * spare_income / unit_cost
    spare_consumption = jax.nn.sigmoid(-odds) * spare_income
    from_market = jnp.log(spare_consumption) - log_scale
    from_home = jnp.exp(home_curvature * (jnp.log(home_output) - log_scale)) / home_curvature
    hours = home_output / output_per_hour
    allocation = Allocation(
        utility=consumption_weight * from_market + (1 - consumption_weight) * from_home,
        consumption=subsistence + spare_consumption,
        home_goods=goods_per_hour * hours,
        home_hours=hours,
        home_output=home_output,
    )
    return allocation, status
