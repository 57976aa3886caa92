"""A `CareerEconomy` as the `Cohorts` of a family, and their totals in the terms of its moments."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.cohorts.inputs import Reform
from jaxmarriage.cohorts.model import Cohorts
from jaxmarriage.core import parameter
from jaxmarriage.data.schema import SEXES
from jaxmarriage.data.us import us_life_cycle
from jaxmarriage.models.state_economy import labour
from jaxmarriage.models.state_economy.careers.family import Careers
from jaxmarriage.models.state_economy.careers.primitives import CareerPrimitives
from jaxmarriage.models.state_economy.inputs.environment import Paths, force_paths
from jaxmarriage.models.state_economy.inputs.fertility import BIRTH_AGES
from jaxmarriage.models.state_economy.inputs.primitives import Scalar
from jaxmarriage.models.state_economy.results.life_cycle import AGE_GAP
from jaxmarriage.models.state_economy.results.moments import spouses
from jaxmarriage.models.state_economy.year.tally import Tally
from jaxmarriage.numerics.special.elementary import ratio

Totals = Callable[[str], Float[Array, "..."]]
"""The family's totals, by name."""


class _Priced(Careers):
    """With what the nation's conditions read."""

    skill_demand: Scalar = parameter()
    education_elasticity: Scalar = parameter()
    revenue: Scalar = parameter()


def _labour_market(moments: Mapping[str, Array], family: Any) -> Array:
    supply = moments["units_men"] + family.gender_ratio * moments["units_women"]
    offered = labour.log_premium(family, family.skill_demand, supply[None])[0]
    return jnp.log(family.skill_premium) - offered


def _budget(moments: Mapping[str, Array], family: Any) -> Array:
    bills = (moments[f"units_{x}"] @ family.price(x == "women", jnp.arange(2)) for x in SEXES)
    earnings, net = sum(bills), sum(moments[f"net_{x}"] for x in ("couples", *SEXES))
    return (earnings - net - 2 * family.revenue) / earnings


def by_year(economy: CareerPrimitives, forces: Paths | None = None) -> dict[str, Array]:
    """The family's parameters that move, from the old steady state until the last cohort's end."""
    forces = force_paths(economy) if forces is None else forces
    years = economy.steady_year + np.arange(len(forces.quality_mean))
    progress = jnp.clip((years - economy.force_origin) / economy.force_duration, 0.0, 1.0)
    ages = economy.first_age + np.arange(economy.ages)
    # A child who is conceived this year is born when she is a year older.
    rates = us_life_cycle.birth_rates(years, ages - AGE_GAP + 1)
    usual = us_life_cycle.birth_rates(np.array(us_life_cycle.YEARS), ages - AGE_GAP + 1).mean(0)
    rates = usual + economy.birth_trend * (
        rates[0] + economy.birth_change * (rates - rates[0]) - usual
    )
    first = economy.birth_probability[np.clip(ages - BIRTH_AGES[0], 0, len(BIRTH_AGES) - 1)]
    return {
        **forces.named(),
        "year": jnp.asarray(years, float),
        "marriage_delay": economy.marriage_delay.path(progress.at[0].set(0.0)),
        "birth_rate": rates,
        "first_birth": 1 - (1 - first) ** (rates / usual)[..., None, None],
    }


def make_family(economy: CareerPrimitives, **now: Any) -> Careers:
    """The family in one year, whose values are those of `by_year`."""
    tax = economy.tax
    tax = tax if tax is None or isinstance(tax, eqx.Module) else jax.tree_util.Partial(tax)
    given = dict.fromkeys(("unilateral", "levy", "skill_demand", "revenue"), jnp.zeros(()))
    given |= {"tax": tax, **now}
    names = [field.name for field in dataclasses.fields(_Priced)]
    return _Priced(**{x: given[x] if x in given else getattr(economy, x) for x in names})


def entrants(economy: CareerPrimitives) -> dict[str, Float[Array, " state"]]:
    """The family's parameters that each state has of its own."""
    own = {x: getattr(economy, f"state_assets_{x}") for x in ("median", "log_sd")}
    return {f"initial_assets_{name}": x for name, x in own.items() if x is not None}


def make_cohorts(economy: CareerPrimitives) -> Cohorts:
    """The whole economy."""
    paths, clearing, own = by_year(economy), {}, entrants(economy)
    if economy.skill_demand is not None:
        paths["skill_demand"], clearing["skill_premium"] = economy.skill_demand, _labour_market
    if economy.revenue_path is not None:
        paths["revenue"], clearing["levy"] = economy.revenue_path, _budget
    longest = economy.last_year - economy.steady_year + economy.ages
    settings = "cohort_stride", "reform_stride", "tolerance", "max_steps", "reform_capacity"
    law = Reform({"unilateral": 1.0}, year=economy.reform_year, notice=economy.reform_notice)
    return Cohorts(
        make_family(economy, **{name: path[0] for name, path in paths.items()}),
        (economy.surprise_year, economy.last_year),
        regions={x: {name: y[i] for name, y in own.items()} for i, x in enumerate(economy.places)},
        population=economy.population,
        paths={name: path[1:longest] for name, path in paths.items() if name not in clearing},
        reforms={"law": law},
        clearing=clearing,
        derivative_tolerance=economy.derivative_tolerance or 10 * economy.tolerance,
        **{name: getattr(economy, name) for name in settings},
    )


def make_tally(total: Totals) -> Tally:
    """The totals by year and age, as `StateEconomy` keeps them."""

    def by_sex(name: str, part: slice) -> Array:
        return jnp.stack([total(f"{name}_{sex}")[..., part].sum(-1) for sex in SEXES], -2)

    def by_household(name: str, adults: int = 1) -> Array:
        singles = total(f"{name}_men") + total(f"{name}_women")
        return jnp.stack([singles, adults * total(f"{name}_couples")], -1)

    pasts, parted, wives = (slice(1), slice(1, None)), total("parted"), total("wives").sum(-2)
    never, divorced = (by_sex("unwed", past) for past in pasts)
    mothers, assets = wives[..., 1:, :].sum(-2), by_household("assets")
    return Tally(
        never_married=never,
        divorced=divorced + spouses(parted),
        couples=total("couples"),
        weddings=total("couples") - total("stayed"),
        divorces=parted,
        working_wives=wives[..., 1].sum(-1)[..., None, :],
        assets=assets,
        cash=(assets + by_household("net")).sum(-1),
        saved=by_household("saved").sum(-1),
        at_ceiling=by_household("capped", 2),
        utility=None,  # pyright: ignore[reportArgumentType]
        value=None,  # pyright: ignore[reportArgumentType]
        began_single=jnp.stack([by_sex("unwed", x) + by_sex("wed", x) for x in pasts], -3),
        began_married=total("stayed") + parted,
        mothers=jnp.stack([mothers.sum(-1), mothers[..., 1]], -2),
        womens_units=total("units_women"),
    )


def careers(economy: CareerPrimitives, wives: Float[Array, "... age 2 children worked 2"]) -> dict:
    """The yearly moments that `StateEconomy` lacks, over `working_ages`."""
    first, last = (age - economy.first_age for age in economy.working_ages)
    wives = wives[..., first : last + 1, :, :, :, :].sum((-5, -4))
    moves, families = wives.sum(-3), wives.sum(-2)
    found = {
        "wives_with_child": ratio(families[..., 1:, :].sum((-2, -1)), families.sum((-2, -1))),
        "wives_employed_young_child": ratio(families[..., -1, 1], families[..., -1, :].sum(-1)),
    }
    if economy.remembers_work:
        found["wives_entry_rate"] = ratio(moves[..., 0, 1], moves[..., 0, :].sum(-1))
        found["wives_exit_rate"] = ratio(moves[..., 1, 0], moves[..., 1, :].sum(-1))
    return found
