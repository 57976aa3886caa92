"""A small family with saving, given partners and a moment that looks back."""

import jax
import jax.numpy as jnp

import jaxmarriage as jm
from jaxmarriage import family as fm


class Savers(jm.Family):
    discount_factor: jax.Array = jm.parameter(0.9, above=0.0)
    wage: jax.Array = jm.parameter(0.7, above=0.0)
    work_cost: jax.Array = jm.parameter(0.3)
    curvature: jax.Array = jm.parameter(1.5, above=1.0)
    meeting: jax.Array = jm.parameter(0.5)
    divorce_cost: jax.Array = jm.parameter(0.4)
    unilateral: jax.Array = jm.parameter(0.0, lower=0.0, upper=1.0)
    tax: jax.Array = jm.parameter(0.0, below=0.9)
    pension: jax.Array = jm.parameter(0.1, lower=0.0)
    asset_nodes: int = jm.setting(24)

    def ages(self):
        return range(20, 60, 10)

    def saving(self):
        return fm.Saving(6.0, self.asset_nodes, lowest_spending=0.01)

    def choices(self, home):
        return {"works": (0, 1)} if home.has_woman else {}

    def taste_shocks(self, home):
        return fm.Logit(0.15)

    def earnings(self, person, home):
        return self.wage * home.works if person.is_woman else 1.0

    def resources(self, home):
        earned = (1 - self.tax) * sum(self.earnings(x, home) for x in home.members)
        return 1.2 * home.assets + earned + 0.3 + len(home.members) * self.pension * (home.age > 45)

    def utility(self, person, home):
        level = (home.spending / (1.5 if home.couple else 1.0)) ** (1 - self.curvature)
        cost = self.work_cost * home.works if person.is_woman else 0.0
        return level / (1 - self.curvature) - cost + 0.02 * home.period * home.couple

    def separation(self, home):
        rules = (x(sd=0.5, cost=self.divorce_cost) for x in (fm.BothGain, fm.MutualConsent))
        return fm.Either(self.unilateral, *rules)

    def partner(self, home):
        return fm.Partner(self.meeting)

    def courtship(self, pair):
        return fm.BothGain(sd=0.5)

    def observe(self, home):
        found = {"married": fm.mean(home.married), "divorce": fm.hazard("married", "single")}
        if home.has_woman:
            found["exits"] = fm.mean(home.works == 0, previously=home.works == 1)
            found["savings"] = fm.mean(home.savings, by=("age", "works"))
            found["her_earnings"] = fm.total(self.earnings(home.woman, home))
        return found | {"old": fm.total(jnp.asarray(home.age > 45, float), of="men")}


def surplus(year, family):
    return family.tax * (1 + year["her_earnings"]) - 2 * family.pension * year["old"]
