"""Divorce law and the division of property, after Voena, "Yours, Mine, and Ours".

Couples save, she may work and gain experience, and a child stays with her. Under mutual consent
one spouse can buy the other's agreement; under unilateral divorce power is renegotiated. Assets
are divided equally or by title, which is here her share of the couple's past earnings. The numbers
are illustrative.
"""

import jax
import jax.numpy as jnp

import jaxmarriage as jm
from jaxmarriage import family as fm


class DivorceLaw(jm.Family):
    discount_factor: jax.Array = jm.parameter(0.9, above=0.0, doc="Over four years")
    interest_rate: jax.Array = jm.parameter(0.12, above=-1.0)
    persistence: jax.Array = jm.parameter(0.85, above=-1.0, below=1.0, doc="Of log wages")
    wage_sd: jax.Array = jm.parameter(0.2, lower=0.0)
    her_wage: jax.Array = jm.parameter(0.55, above=0.0)
    experience_return: jax.Array = jm.parameter(0.06)
    work_cost: jax.Array = jm.parameter(0.3)
    child_work_cost: jax.Array = jm.parameter(0.15)
    fertility: jax.Array = jm.parameter(0.45, lower=0.0, upper=1.0)
    love_mean: jax.Array = jm.parameter(0.05)
    love_sd: jax.Array = jm.parameter(0.25, above=0.0)
    divorce_cost: jax.Array = jm.parameter(0.3)
    unilateral: jax.Array = jm.parameter(0.0, lower=0.0, upper=1.0)
    equal_division: jax.Array = jm.parameter(0.0, lower=0.0, upper=1.0, doc="1, or 0 for title")
    asset_nodes: int = jm.setting(28)

    def ages(self):
        return range(24, 76, 4)

    def states(self):
        wage = fm.AR1(self.persistence, self.wage_sd, nodes=2)
        couple = {
            "child": fm.Finite((0, 1), kept_by="woman"),
            "title": fm.Stock((0.0, 0.25, 0.5, 0.8), kept_by="nobody"),
            "love": fm.RandomWalk(self.love_sd, nodes=17),
        }
        woman = {"wage": wage, "experience": fm.Stock((0.0, 5.0, 10.0))}
        return {"woman": woman, "man": {"wage": wage}, "couple": couple}

    def saving(self):
        return fm.Saving(14.0, self.asset_nodes)

    def power(self):
        return fm.Power((0.05, 0.15, 0.25, 0.33, 0.4, 0.5, 0.65, 0.8, 0.95))

    def choices(self, home):
        return {"works": (0, 1)} if home.has_woman else {}

    def offered(self, home):
        return (home.works == 0) | (home.age < 64) if home.has_woman else True

    def taste_shocks(self, home):
        return fm.Logit(0.05)

    def earnings(self, person, home):
        if not person.is_woman:
            return jnp.exp(person.wage) * jnp.where(home.age < 64, 1.0, 0.5)
        wage = self.her_wage * jnp.exp(person.wage + self.experience_return * person.experience)
        return jnp.where(home.works, wage, 0.2)

    def resources(self, home):
        earned = sum(self.earnings(person, home) for person in home.members)
        return (1 + self.interest_rate) * home.assets + earned

    def goods(self, home):
        return [fm.Split(home.spending, *(f"{x.name}.private" for x in home.members), "public")]

    def utility(self, person, home):
        value = 0.6 * jnp.log(person.private) + 0.4 * jnp.log(home.public)
        if person.is_woman:
            value -= home.works * (self.work_cost + self.child_work_cost * home.child)
        return value + (self.love_mean + home.love if home.couple else 0.0)

    def transition(self, home):
        if not home.has_woman:
            return {}
        birth = self.fertility * (home.age < 40) * home.couple
        moves = {
            "woman.experience": jnp.minimum(home.woman.experience + home.works, 10.0),
            "child": fm.maybe(jnp.where(home.child, 0.8, birth), 1, 0),
        }
        if home.couple:
            hers, his = home.works * self.earnings(home.woman, home), self.earnings(home.man, home)
            moves["title"] = home.title + (hers / (hers + his) - home.title) / (1 + home.period)
        return moves

    def separation(self, home):
        consent = fm.MutualConsent(settle=True, cost=self.divorce_cost)
        return fm.Either(self.unilateral, fm.Renegotiate(cost=self.divorce_cost), consent)

    def part(self, home):
        hers = self.equal_division / 2 + (1 - self.equal_division) * home.title
        return {"woman.assets": hers * home.assets, "man.assets": (1 - hers) * home.assets}

    def entrants(self):
        return [fm.Group("married", 1.0, {"assets": 0.5, "title": 0.25}, power=0.4)]

    def observe(self, home):
        return {
            "divorce_rate": fm.hazard("married", "single"),
            "wives_work": fm.mean(home.works, among=home.married),
            "couples_savings": fm.mean(home.savings, among=home.married),
            "power": fm.mean(home.power, among=home.married),
        }


if __name__ == "__main__":
    reform = DivorceLaw().reform(age=40, unilateral=1.0)
    print(jm.sweep(reform, equal_division=[0.0, 1.0]).to_frame().T)
