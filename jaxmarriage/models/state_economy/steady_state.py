"""The economy at rest: one lane for each distribution of initial assets."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Constraint, Model, Solution, Status, compiled, parameter
from jaxmarriage.core.transforms.sharding import sharded_map
from jaxmarriage.models.state_economy import checks, labour
from jaxmarriage.models.state_economy.derivatives.implicit import differentiable
from jaxmarriage.models.state_economy.inputs.environment import Paths, make_tastes
from jaxmarriage.models.state_economy.inputs.grids import SINGLE_TYPES
from jaxmarriage.models.state_economy.inputs.primitives import Primitives, Scalar
from jaxmarriage.models.state_economy.lanes import lane as lanes
from jaxmarriage.models.state_economy.lanes.schedule import tree_count
from jaxmarriage.models.state_economy.lanes.tree import entrants_assets, nobody
from jaxmarriage.models.state_economy.results import life_cycle, moments
from jaxmarriage.models.state_economy.results.solution import EconomySolution

_Inner = tuple[Float[Array, "tree age meeting single"], Status, Float[Array, "tree age"]]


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
        shape = (tree_count(economy), economy.ages, economy.meeting_nodes, SINGLE_TYPES)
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
        every = [getattr(self.economy, name) for name in Paths._fields]
        forces = Paths(*((x.old + self.new_era * (x.new - x.old))[None] for x in every))
        return (
            forces if log_premium is None else forces._replace(skill_premium=jnp.exp(log_premium))
        )

    def _market(self, log_premium: Array, inner: _Inner) -> tuple[Array, lanes.Record, _Inner]:
        """Firms' log premium, and the nation's record as a single year."""
        economy, forces = self.economy, self._forces(log_premium)
        entry = jnp.where(self.new_era > 0, economy.last_year, economy.steady_year - economy.ages)
        law = (jnp.int32(entry), jnp.where(self.unilateral > 0.5, 0.0, jnp.inf))
        tastes = make_tastes(economy)

        def solve_tree(given: tuple[Array, Array]) -> tuple[lanes.Record, tuple]:
            lane = lanes.Lane(
                economy, tastes, forces, given[0], *law, jnp.int32(0), nobody(economy)
            )
            found, status, residual = lanes.settle(lane, given[1])
            return differentiable(lane, found).record, (found.pools, status, residual)

        record, inner = sharded_map(solve_tree, (entrants_assets(economy), inner[0]))
        weights = (
            economy.population.reshape(tree_count(economy), -1).sum(1) / economy.population.sum()
        )
        record = jax.tree.map(lambda x: jnp.tensordot(weights, x, 1)[None], record)
        demand = jnp.array(0.5) if self.skill_demand is None else self.skill_demand
        supply = labour.labour_supply(economy, forces, record.tally)
        return labour.log_premium(economy, demand, supply), record, inner

    def _solve(self, guess: tuple[Array, Array]) -> Solution:
        economy, (pools, premium) = self.economy, guess
        inner = (pools, Status(jnp.ones(len(pools), bool)), jnp.zeros(pools.shape[:2]))
        price, cleared = jnp.log(self._forces().skill_premium), Status.direct()
        if self.skill_demand is None:
            _, record, inner = self._market(price, inner)
        else:
            price, record, inner, cleared, _ = labour.clear_market(
                economy,
                lambda *x: compiled(SteadyState._market, self, *x),
                jnp.where(premium > 0, jnp.log(premium), price),
                inner,
            )
        forces, tally = self._forces(price), record.tally
        supply = labour.labour_supply(economy, forces, tally)
        demand = labour.implied_demand(economy, forces.skill_premium, supply)
        yearly = moments.series(economy, forces, tally, record.college_gain) | life_cycle.by_age(
            tally
        )
        arrays = {
            **forces._asdict(),
            "skill_demand": demand,
            "labour_supply": supply,
            **labour.accounts(economy, forces, tally, demand),
            **moments.by_age(tally),
            "people": tally,
        }
        return EconomySolution(
            Status.combine(inner[1], cleared),
            {**{name: x[0] for name, x in yearly.items()}, **moments.assets_by_age(economy, tally)},
            guess=(inner[0], forces.skill_premium),
            diagnostics={"marriage_residual": inner[2]},
            **{name: jax.tree.map(lambda x: x[0], value) for name, value in arrays.items()},
        )
