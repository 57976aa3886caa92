"""Cohabitation, children and support, with an equilibrium pool of singles. It is illustrative."""

import jax.numpy as jnp
from jax import Array

import jaxmarriage as jm
from jaxmarriage import family as fm


class Unions(jm.Family):
    periods: int = jm.setting(8)
    fertile_periods: int = jm.setting(5)
    discount_factor: Array = jm.parameter(0.93, above=0.0)
    risk_aversion: Array = jm.parameter(1.5, above=1.0)
    wage_high: Array = jm.parameter(1.6, above=0.0)
    wage_persistence: Array = jm.parameter(0.85, lower=0.0, upper=1.0)
    wage_growth: Array = jm.parameter(0.03)
    female_wage: Array = jm.parameter(0.6, above=0.0)
    experience_return: Array = jm.parameter(0.25)
    learning: Array = jm.parameter(0.5, lower=0.0, upper=1.0)
    rusting: Array = jm.parameter(0.3, lower=0.0, upper=1.0)
    home_income: Array = jm.parameter(0.4, above=0.0)
    work_cost: Array = jm.parameter(0.55)
    child_work_cost: Array = jm.parameter(0.4)
    taste_scale: Array = jm.parameter(0.2, above=0.0)
    child_joy: Array = jm.parameter(0.75)
    father_joy: Array = jm.parameter(0.7)
    child_scale: Array = jm.parameter(0.4, lower=0.0)
    couple_scale: Array = jm.parameter(1.7, above=0.0)
    fecundity: Array = jm.parameter(0.6, lower=0.0, upper=1.0)
    child_leaves: Array = jm.parameter(0.08, lower=0.0, upper=1.0)
    love_mean: Array = jm.parameter(-0.1)
    love_step: Array = jm.parameter(0.7)
    love_change: Array = jm.parameter(0.4, lower=0.0, upper=1.0)
    marriage_bonus: Array = jm.parameter(0.08)
    woman_weight: Array = jm.parameter(0.4, lower=0.0, upper=1.0)
    meeting_rate: Array = jm.parameter(0.7, lower=0.0, upper=1.0)
    meeting_elasticity: Array = jm.parameter(0.3, lower=0.0)
    meeting_sd: Array = jm.parameter(0.8, above=0.0)
    wedding_sd: Array = jm.parameter(0.4, above=0.0)
    separation_sd: Array = jm.parameter(0.7, above=0.0)
    separation_cost: Array = jm.parameter(0.2)
    divorce_cost: Array = jm.parameter(0.9)
    unilateral: Array = jm.parameter(0.0, lower=0.0, upper=1.0)
    support: Array = jm.parameter(0.15, lower=0.0)
    benefit: Array = jm.parameter(0.1, lower=0.0)
    tax: Array = jm.parameter(0.0, below=1.0)

    def states(self):
        man = {"high": fm.Chain((0, 1), abs(1 - jnp.eye(2) - self.wage_persistence))}
        child, love = fm.Finite((0, 1), kept_by="woman"), fm.Finite((-1, 0, 1), kept_by="nobody")
        own = {"woman": {"experience": range(3)}, "man": man, "single_man": {"owes": (0, 1)}}
        return own | {"couple": {"child": child, "love": love}}

    def choices(self, home):
        return dict.fromkeys(["works"] * home.has_woman + ["tries"] * home.couple, (0, 1))

    def offered(self, home):
        return home.single or home.tries <= (1 - home.child) * (home.age < self.fertile_periods)

    def resources(self, home):
        his = (1 - self.tax) * self.wage_high**home.man.high if home.has_man else 0.0
        his *= jnp.exp(self.wage_growth * home.age)
        if not home.has_woman:
            return his - self.support * home.owes
        wage = self.female_wage * jnp.exp(self.experience_return * home.woman.experience)
        hers = jnp.where(home.works, (1 - self.tax) * wage, self.home_income)
        return his + hers + home.single * home.child * (self.support + self.benefit)

    def utility(self, person, home):
        child, curve = home.child if home.has_woman else 0, 1 - self.risk_aversion
        needs = (self.couple_scale if home.couple else 1.0) + self.child_scale * child
        value = (home.spending / needs) ** curve / curve + self.marriage_bonus * home.married
        value += self.love_mean + self.love_step * home.love if home.couple else 0.0
        if person.is_woman:
            value -= home.works * (self.work_cost + self.child_work_cost * child)
        return value + self.child_joy * child * (1.0 if person.is_woman else self.father_joy)

    def transition(self, home):
        if not home.has_woman:
            return {"owes": fm.maybe(self.child_leaves, 0, home.owes)}
        now, birth = home.woman.experience, self.fecundity * home.tries if home.couple else 0.0
        chance = jnp.where(home.works, self.learning, self.rusting)
        moves = {"woman.experience": fm.maybe(chance, (now + 2 * home.works - 1).clip(0, 2), now)}
        moves["child"] = fm.maybe(jnp.where(home.child, 1 - self.child_leaves, birth), 1, 0)
        if home.couple:
            steps, half = jnp.clip(home.love + jnp.arange(-1, 2), -1, 1), self.love_change / 2
            moves["love"] = fm.Lottery(steps, [half, 1 - 2 * half, half])
        return moves

    def separation(self, home):
        cost = self.divorce_cost if home.married else self.separation_cost
        rules = (x(sd=self.separation_sd, cost=cost) for x in (fm.BothGain, fm.MutualConsent))
        return fm.Either(self.unilateral if home.married else 1.0, *rules)

    def observe(self, home):
        means = {"cohabiting": home.cohabiting, "married": home.married, "mothers": home.child}
        means |= {"women_working": home.works, "mean_experience": home.woman.experience}
        means |= {"single_mothers": home.single * home.child}
        return {name: fm.mean(value) for name, value in means.items()} | {
            "men_owing": fm.mean(home.owes == 1, of="men"),
            "weddings": fm.flow("cohabiting", "married"),
            "divorces": fm.flow("married", "single"),
            "separations": fm.flow("cohabiting", "single"),
        }

    # fmt: off
    def unions(self): return ("cohabiting", "married")
    def taste_shocks(self, home): return fm.Logit(self.taste_scale)
    def fixed_power(self, home): return self.woman_weight
    def part(self, home): return {"man.owes": home.child}
    def moves(self, home):
        return {"married": fm.BothGain(sd=self.wedding_sd)} if home.cohabiting else {}
    def market(self, pair): return fm.Search(self.meeting_rate, self.meeting_elasticity)
    def courtship(self, pair): return fm.BothGain(sd=self.meeting_sd)
    def join(self, pair): return {"love": fm.Lottery((-1, 0, 1), (0.25, 0.5, 0.25))}
    def entrants(self):
        men = [fm.Group("single_man", 0.5, {"man.high": x}) for x in (0, 1)]
        return [fm.Group("single_woman"), *men]
