"""The hand-written linear year, against automatic derivatives of the year itself."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxmarriage.models.state_economy.derivatives import response
from jaxmarriage.models.state_economy.derivatives.slopes import (
    people_by_type,
    values_by_type,
    year_slopes,
)
from jaxmarriage.models.state_economy.inputs import environment
from jaxmarriage.models.state_economy.year import distribution, market
from jaxmarriage.models.state_economy.year.distribution import People
from jaxmarriage.models.state_economy.year.household import Values
from jaxmarriage.models.state_economy.year.tally import subtotal
from jaxmarriage.models.state_economy.year.values import solve_year


def test_both_steps_match_the_derivatives_of_the_model(ageing):
    economy = ageing.replace(asset_split=0.4, divorce_cost=2.0, divorce_taste_sd=2.0, work_cost=0.2)
    economy = economy.replace({"quality_mean.old": 0.5, "quality_mean.new": 0.0})
    grids, rng = economy.grids, np.random.default_rng(0)
    nodes, couples = economy.asset_nodes, 8 * economy.match_nodes
    rising = 6 * np.sqrt(grids.assets + 0.01)[:, None]
    following = Values(*(rising + rng.normal(0, 0.1, x) for x in [(nodes, 8), (2, nodes, couples)]))
    people = People(rng.uniform(0, 0.02, (2, nodes, 8)), rng.uniform(0, 0.005, (nodes, couples)))
    seekers = people.single[0] + (1 + economy.divorced_search) * people.single[1]
    pool = grids.meeting_shares.dense(economy.meeting_nodes).T @ seekers
    given = (following, pool, people)
    changes = jax.tree.map(lambda x: rng.normal(size=x.shape), given)

    @jax.jit
    def both(economy):
        tastes, paths = environment.make_tastes(economy), environment.force_paths(economy)
        life = environment.make_life(economy, paths, jnp.array(1965), 1968.0)
        year = jax.tree.map(lambda x: x[5], life)

        def exact(following, pool, people):
            rates = market.meeting_rates(tastes, year.search, pool)
            policy = solve_year(grids, tastes, year, following, pool, rates)
            people, flows = distribution.advance(grids, tastes, year, policy, people)
            sums = subtotal(grids, tastes, year, policy.choices, flows).grouped()
            return values_by_type(policy.values), people_by_type(people), flows.matches.pool, sums

        slopes = year_slopes(grids, tastes, year, *given)[0]
        moved = (values_by_type(changes[0]), changes[1], people_by_type(changes[2]))
        moved = jax.tree.map(lambda x: x[..., None], moved)
        values, plans = response.step_back(grids, tastes.husband_weight, slopes, *moved[:2])
        people, rest = response.step_forward(grids, slopes, moved[2], plans)
        return (values, people, *rest), jax.jvp(exact, given, changes)[1], plans.threshold

    found, wanted, threshold = both(economy)
    assert np.count_nonzero(threshold) > threshold.size / 2
    for x, y in zip(*map(jax.tree.leaves, (found, wanted)), strict=True):
        assert_allclose(x[..., 0], y, atol=1e-10 * np.abs(y).max())
