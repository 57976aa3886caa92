"""Saving and retirement, with jumps in consumption.

The model is that of Iskhakov, Jørgensen, Rust and Schjerning, "The Endogenous Grid Method for
Discrete-Continuous Dynamic Choice Models". A worker is paid at the start of the next period, and
retirement is for good. Without taste shocks it has a closed form.
"""

import jax
import jax.numpy as jnp

import jaxmarriage as jm
from jaxmarriage import family as fm


class Retirement(jm.Family):
    periods: int = jm.setting(20)
    asset_nodes: int = jm.setting(500)
    discount_factor: jax.Array = jm.parameter(0.98, above=0.0)
    interest_rate: jax.Array = jm.parameter(0.0, above=-1.0)
    wage: jax.Array = jm.parameter(20.0, above=0.0)
    work_cost: jax.Array = jm.parameter(1.0)

    def unions(self):
        return ()

    def states(self):
        return {"woman": {"worked": (1, 0)}}

    def saving(self):
        return fm.Saving(400.0, self.asset_nodes)

    def choices(self, home):
        return {"works": (0, 1)}

    def offered(self, home):
        return home.works <= home.woman.worked

    def resources(self, home):
        # A tiny pension keeps utility finite for a retiree who has nothing.
        return (1 + self.interest_rate) * home.assets + jnp.where(
            home.woman.worked, self.wage, 1e-6
        )

    def utility(self, person, home):
        return jnp.log(home.spending) - self.work_cost * home.works

    def transition(self, home):
        return {"woman.worked": home.works}

    def observe(self, home):
        return {"working": fm.mean(home.works), "savings": fm.mean(home.savings)}


if __name__ == "__main__":
    solution = Retirement().solve()
    states = {"woman.worked": 1, "assets": jnp.arange(0.0, 100.0, 10.0)}
    print(fm.household_at(solution, "single_woman", 15, states)["spending"])
