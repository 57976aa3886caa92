"""The national labour market and the accounts (Shi, sections 3.4 and 3.11)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.models.state_economy.inputs.environment import Paths, efficiency, prices
from jaxmarriage.models.state_economy.inputs.primitives import Primitives
from jaxmarriage.models.state_economy.year.tally import Tally


class Workers(NamedTuple):
    """The employed by age, sex and education, and the efficiency units that they supply."""

    people: Float[Array, "... year age sex education"]
    units: Float[Array, "... year age sex education"]


def workers(economy: Primitives, forces: Paths, tally: Tally) -> Workers:
    """Count singles and husbands, and wives at the wage shocks at which they work."""
    units = efficiency(economy, np.arange(economy.ages), forces.wage_variance[:, None])
    husbands = tally.couples.sum(-1)
    always = tally.never_married + tally.divorced + jnp.stack([husbands, 0 * husbands], axis=-2)
    wives, is_woman = tally.working_wives, np.array([[0.0], [1.0]])
    wives_units = (wives * units[..., None]).sum(-2)
    mean_units = units @ economy.grids.shock_weights
    supplied = always * mean_units[..., None, None] + is_woman * wives_units[..., None, :]
    if tally.womens_units is not None:
        supplied = supplied.at[..., 1, :].set(tally.womens_units)
    return Workers(always + is_woman * wives.sum(-2)[..., None, :], supplied)


def labour_supply(
    economy: Primitives, forces: Paths, tally: Tally
) -> Float[Array, "year education"]:
    """H_e: men's efficiency units, plus women's times the ratio of their price to men's."""
    units = workers(economy, forces, tally).units.sum(-3)
    return units[:, 0] + forces.gender_ratio[:, None] * units[:, 1]


def log_premium(
    economy: Primitives, demand: Array, supply: Float[Array, "year education"]
) -> Array:
    """The log premium that firms pay: λE/(1 − λE)·(H_1/H_0)^(−1/θ)."""
    scarcity = jnp.log(supply[:, 0] / supply[:, 1]) / economy.education_elasticity
    return jnp.log(demand / (1 - demand)) + scarcity


def implied_demand(economy: Primitives, premium: Array, supply: Array) -> Float[Array, " year"]:
    """The λE at which `premium` clears the market: the inverse of `log_premium`."""
    return jax.nn.sigmoid(jnp.log(premium) - log_premium(economy, jnp.array(0.5), supply))


def earnings_and_revenue(economy: Primitives, forces: Paths, tally: Tally) -> tuple[Array, Array]:
    """Earnings per adult, and the part of them that does not reach households."""
    adults, units = 2 * economy.ages, workers(economy, forces, tally).units.sum(-3)
    earnings = (units * prices(forces)).sum((-2, -1)) / adults
    return earnings, earnings + (tally.assets.sum(-1) - tally.cash).sum(-1) / adults


def accounts(economy: Primitives, forces: Paths, tally: Tally, demand: Array) -> dict[str, Array]:
    """Output, capital, productivity Z, consumption, taxes and net exports, per adult.

    Capital earns the world rate, r = α·Y/K, and net exports are Y − C − ΔK.
    """
    adults, share = 2 * economy.ages, economy.capital_share
    earnings, revenue = earnings_and_revenue(economy, forces, tally)
    output = earnings / (1 - share)
    capital = share * output / economy.interest_rate
    supply = labour_supply(economy, forces, tally) / adults / (1 + forces.gender_ratio[:, None])
    curvature = 1 - 1 / economy.education_elasticity
    cobb_douglas = jnp.abs(curvature) < 1e-8
    safe, weights = jnp.where(cobb_douglas, 1.0, curvature), jnp.stack([1 - demand, demand], -1)
    labour = jnp.where(
        cobb_douglas, (supply**weights).prod(-1), (weights * supply**safe).sum(-1) ** (1 / safe)
    )
    consumption = (tally.cash - tally.saved / (1 + economy.interest_rate)).sum(-1) / adults
    growth = jnp.diff(capital)
    investment = jnp.append(growth, growth[-1]) if len(growth) else jnp.zeros(1)
    return {
        "output": output,
        "capital": capital,
        "productivity": output / (capital**share * labour ** (1 - share)),
        "consumption": consumption,
        "tax_revenue": revenue,
        "net_exports": output - consumption - investment,
    }
