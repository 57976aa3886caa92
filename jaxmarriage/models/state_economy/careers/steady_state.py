"""A `CareerEconomy` at rest, which is its family alone."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmarriage.cohorts.lanes import as_mass, pool_shapes
from jaxmarriage.cohorts.tree.clearing import Prices
from jaxmarriage.cohorts.tree.lanes import Markets, Warm
from jaxmarriage.core.transforms.sharding import sharded_map
from jaxmarriage.core.transforms.tracing import shapes
from jaxmarriage.data.schema import SEXES
from jaxmarriage.family.grid.world import World
from jaxmarriage.models.state_economy.careers import cohorts
from jaxmarriage.models.state_economy.careers.family import Careers
from jaxmarriage.models.state_economy.careers.primitives import CareerPrimitives
from jaxmarriage.models.state_economy.lanes.frame import make_frame
from jaxmarriage.models.state_economy.steady_state import SteadyState
from jaxmarriage.models.state_economy.year.tally import Tally


class CareerSteadyState(SteadyState):
    """A steady state of `CareerEconomy`. The new era has the births of the last year observed."""

    economy: CareerPrimitives  # pyright: ignore[reportIncompatibleVariableOverride]

    def initial_guess(self) -> tuple[Array, Array]:
        return jnp.zeros(shapes(_pools, self).shape), jnp.zeros(1)

    def _family(self, log_premium: Array | None = None) -> Careers:
        paths = cohorts.by_year(self.economy)
        now = {name: x[0] + self.new_era * (x[-1] - x[0]) for name, x in paths.items()}
        now |= {name: x[0] for name, x in self._forces(log_premium).named().items()}
        now["year"] = jnp.minimum(now["year"], self.economy.last_year)
        return cohorts.make_family(self.economy, unilateral=self.unilateral, **now)

    def _market(self, log_premium: Prices, markets: Markets) -> tuple[Tally, Array, Markets]:
        economy, family = self.economy, self._family(log_premium[0])

        def solve_tree(given: tuple[dict[str, Array], Array]) -> tuple[dict, Markets]:
            guess = jax.tree.map(lambda x: x[None], as_mass(World(family), given[1]))
            found = family._assign(given[0])._attempt(guess)
            pools = [found.guess[x].reshape(economy.ages, -1) for x in pool_shapes(World(family))]
            warm = Warm(jnp.zeros((), int), jnp.hstack(pools))
            return found.moments(), Markets(
                warm, found.status, jnp.full(economy.ages, found.residual)
            )

        totals, markets = sharded_map(solve_tree, (cohorts.entrants(economy), markets.warm.pools))
        people = economy.population.reshape(len(markets.residual), -1).sum(1)
        total: Callable = lambda name: jnp.tensordot(people / people.sum(), totals[name], 1)[None]  # noqa: E731
        gain = jnp.stack([total(f"entry_gain_{sex}") for sex in SEXES], -1)
        return cohorts.make_tally(total), gain, markets


def _pools(steady: CareerSteadyState) -> Array:
    singles = [jnp.zeros(x).ravel() for x in pool_shapes(World(steady._family())).values()]
    return jnp.tile(jnp.hstack(singles), (make_frame(steady.economy).trees, steady.economy.ages, 1))
