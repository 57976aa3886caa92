"""The economy at rest: one lane for each distribution of initial assets."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.cohorts.tree.clearing import Prices, clear
from jaxmarriage.cohorts.tree.lanes import Markets, Warm
from jaxmarriage.core import Constraint, Model, Solution, Status, parameter
from jaxmarriage.core.transforms.sharding import sharded_map
from jaxmarriage.models.state_economy import checks, labour
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.inputs.environment import FORCE_NAMES, Paths, make_tastes
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives, Scalar
from jaxmarriage.models.state_economy.lanes import lane as lanes
from jaxmarriage.models.state_economy.lanes.frame import make_frame
from jaxmarriage.models.state_economy.lanes.setting import entrants_assets, nobody
from jaxmarriage.models.state_economy.results import life_cycle, moments
from jaxmarriage.models.state_economy.results.solution import EconomySolution
from jaxmarriage.models.state_economy.year.tally import Tally


class SteadyState(Model):
    """A steady state of the 50-state economy, in which forces and the law never change.

    It is a model of its own, which can be swept or estimated. `StateEconomy.steady_state` builds
    and solves one. Its moments are the transition's yearly ones, as numbers.
    """

    economy: Primitives
    new_era: Scalar = parameter(
        0.0, lower=0.0, upper=1.0, doc="0 for the old forces, 1 for the new"
    )
    unilateral: Scalar = parameter(0.0, lower=0.0, upper=1.0, doc="1 for unilateral divorce, or 0")
    skill_demand: Scalar | None = parameter(
        None, above=0.0, below=1.0, symbol="λ^E", doc="If given, the premium clears the market"
    )

    @property
    def price_mode(self) -> str:
        """Either "given" or "cleared"."""
        return "given" if self.skill_demand is None else "cleared"

    def labels(self) -> dict[str, Sequence[Any]]:
        names = ("age", "age_group", "sex", "education", "child")
        return {name: self.economy.labels()[name] for name in names}

    def axes(self) -> dict[str, tuple[str, ...]]:
        axes = {name: ("age",) for name in self.economy.axes() if name.startswith("age_")}
        by_group = {f"assets_{name}_by_age": ("age_group",) for name in moments.HOUSEHOLDS}
        return {**axes, **by_group, **life_cycle.axes(), "labour_supply": ("education",)}

    def constraints(self) -> dict[str, Constraint]:
        return {"one law or the other": Constraint(self.unilateral % 1 == 0, "Give 0 or 1.")}

    def normalisations(self) -> dict[str, str]:
        return {"unilateral": "it is a choice between two laws"}

    def refined(self) -> Self:
        return self.replace(economy=self.economy.refined())

    def initial_guess(self) -> tuple[Array, Array]:
        economy = self.economy
        shape = (make_frame(economy).trees, economy.ages, economy.meeting_nodes, SINGLE_TYPES)
        return jnp.zeros(shape), jnp.zeros(1)

    def explain_failure(self, solution: Solution) -> str:
        residual = jnp.nan_to_num(solution.marriage_residual, nan=jnp.inf)
        if residual.max() <= self.economy.tolerance:
            return "The labour market did not clear. Raise max_steps."
        tree, age = jnp.unravel_index(residual.argmax(), residual.shape)
        place = self.economy.places[tree] if len(residual) > 1 else "any state"
        return (
            f"The marriage market did not clear in {place}, at age {self.economy.first_age + age}. "
            "Raise max_steps, or check the parameters."
        )

    def warnings(self, solution: Solution) -> list[str]:
        return checks.ceiling_warnings(self.economy, solution)

    def _forces(self, log_premium: Array | None = None) -> Paths:
        every = [getattr(self.economy, name) for name in FORCE_NAMES]
        forces = Paths(*((x.old + self.new_era * (x.new - x.old))[None] for x in every))
        return (
            forces if log_premium is None else forces._replace(skill_premium=jnp.exp(log_premium))
        )

    def _market(self, log_premium: Prices, markets: Markets) -> tuple[Tally, Array, Markets]:
        """The nation's totals and its gain from college, as a single year."""
        economy, forces = self.economy, self._forces(log_premium[0])
        entry = jnp.where(self.new_era > 0, economy.last_year, economy.steady_year - economy.ages)
        law = (jnp.int32(entry), jnp.where(self.unilateral > 0.5, 0.0, jnp.inf))
        tastes = make_tastes(economy)

        def solve_tree(given: tuple[Array, Array]) -> tuple[lanes.Record, Markets]:
            lane = lanes.Lane(
                economy, tastes, forces, given[0], *law, jnp.int32(0), nobody(economy)
            )
            found, status, residual = lanes.settle(lane, given[1])
            return differentiable(lane, found).record, Markets(
                Warm(jnp.zeros((), int), found.pools), status, residual
            )

        record, markets = sharded_map(solve_tree, (entrants_assets(economy), markets.warm.pools))
        weights = (
            economy.population.reshape(make_frame(economy).trees, -1).sum(1)
            / economy.population.sum()
        )
        record = jax.tree.map(lambda x: jnp.tensordot(weights, x, 1)[None], record)
        return record.tally, record.college_gain[:, 0], markets

    def _condition(self, log_premium: Prices, tally: Tally) -> Prices:
        assert self.skill_demand is not None
        supply = labour.labour_supply(self.economy, self._forces(log_premium[0]), tally)
        return log_premium - labour.log_premium(self.economy, self.skill_demand, supply)

    def _solve(self, guess: tuple[Array, Array]) -> Solution:
        economy, (pools, premium) = self.economy, guess
        trees = jnp.zeros(len(pools), int)
        markets = Markets(Warm(trees, pools), Status(trees == 0), jnp.zeros(pools.shape[:2]))
        price, cleared = jnp.log(self._forces().skill_premium)[None], Status.direct()
        if self.skill_demand is None:
            tally, gain, markets = self._market(price, markets)
        else:
            start = jnp.where(premium > 0, jnp.log(premium), price)
            price, tally, gain, markets, cleared, _ = clear(
                self._market, self._condition, start, markets, economy.tolerance, economy.max_steps
            )
        forces = self._forces(price[0])
        supply = labour.labour_supply(economy, forces, tally)
        demand = labour.implied_demand(economy, forces.skill_premium, supply)
        yearly = moments.series(economy, forces, tally, gain) | life_cycle.by_age(tally)
        arrays = {
            **forces.named(),
            "skill_demand": demand,
            "labour_supply": supply,
            **labour.accounts(economy, forces, tally, demand),
            **moments.by_age(tally),
            "people": tally,
        }
        return EconomySolution(
            Status.combine(markets.status, cleared),
            {**{name: x[0] for name, x in yearly.items()}, **moments.assets_by_age(economy, tally)},
            guess=(markets.warm.pools, forces.skill_premium),
            diagnostics={"marriage_residual": markets.residual},
            **{name: jax.tree.map(lambda x: x[0], value) for name, value in arrays.items()},
        )
