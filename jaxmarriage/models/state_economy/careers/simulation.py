"""The family's simulated lives, under the columns of `StateEconomy`."""

from collections.abc import Sequence
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxmarriage.cohorts import simulation
from jaxmarriage.cohorts.equilibrium import Guess
from jaxmarriage.core import Panel, Solution
from jaxmarriage.models.state_economy.careers.cohorts import by_year, make_cohorts
from jaxmarriage.models.state_economy.careers.family import PAST
from jaxmarriage.models.state_economy.inputs.environment import force_paths, with_prices
from jaxmarriage.models.state_economy.results import simulation as lives


def simulate(
    solution: Solution, guess: Guess, key: PRNGKeyArray, n: int, cohorts: Sequence[int] | None
) -> Panel:
    """Draw `n` whole lives, spread evenly over `cohorts` and the sexes."""
    economy = solution.model
    years, whole = lives.chosen_cohorts(economy, cohorts), make_cohorts(economy)
    paths = by_year(
        economy, with_prices(force_paths(economy), **{x: solution[x] for x, _ in whole.conditions})
    )
    each = -(-n // (2 * len(years))) * len(years)

    def one_sex(sex: str, own: str, other: str, key: PRNGKeyArray) -> dict[str, Array]:
        seen = simulation.simulate(whole, guess, key, each, sex, years.tolist())
        married, past, is_woman = seen["married"], seen[PAST[sex]], sex == "women"
        now = jnp.maximum(seen["year"] - economy.steady_year, 0).astype(int)
        forces = ("quality_mean", "wage_variance", "gender_ratio", "skill_premium")
        family = whole.model._assign({name: paths[name][now] for name in forces})
        home = SimpleNamespace(couple=married, period=jnp.arange(economy.ages))
        college, experience = (
            seen[f"{own}.college"].astype(int),
            seen["woman.experience"] if is_woman else 1.0,
        )
        shock = seen["her_shock" if is_woman else "his_shock"]
        wage = family.efficiency(home.period, shock, college, experience) * family.price(
            is_woman, college
        )
        works, children = (
            ~(married & is_woman) | (seen["works"] == 1),
            jnp.where(married, seen["children"], past - 1),
        )
        quality = family.quality_mean + economy.quality_age_slope * home.period / 10
        return {
            "state": seen["region"],
            "cohort": seen["cohort"],
            "sex": jnp.full(each, int(is_woman)),
            "education": college[:, 0],
            "year": seen["year"],
            "status": jnp.where(
                married, lives.MARRIED, jnp.where(past > 0, lives.DIVORCED, lives.NEVER_MARRIED)
            ),
            "married": married,
            "child": (children > 0).astype(int),
            "spouse_education": jnp.where(married, seen[f"{other}.college"], -1).astype(int),
            "match_quality": quality + economy.quality_sd * seen["quality"],
            "employed": works,
            "earnings": works * wage,
            "household_assets": seen["assets"] * family.ceiling(home),
            "household_consumption": seen["spending"] * family.unit(home),
            "young_child": children == economy.child_stages,
            "experience": jnp.broadcast_to(experience, married.shape),
        }

    first, second = jax.random.split(key)
    men, women = one_sex("men", "man", "woman", first), one_sex("women", "woman", "man", second)
    # Runs of one life from each cohort take turns by sex.
    order = np.arange(2 * each).reshape(2, -1, len(years)).swapaxes(0, 1).ravel()[:n]
    return lives.panel(economy, {x: jnp.concatenate([men[x], women[x]])[order] for x in men})
