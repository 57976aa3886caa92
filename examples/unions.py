"""Cohabitation, marriage, children and support, with an equilibrium pool of singles.

Every state is finite and nobody saves, so the solution is exact. The numbers are illustrative.
"""

import jax
import jax.numpy as jnp

import jaxmarriage as jm
from jaxmarriage import family as fm


class Unions(jm.Family):
    periods: int = jm.setting(8)
    fertile_periods: int = jm.setting(5)
    discount_factor: jax.Array = jm.parameter(0.93, above=0.0)
    risk_aversion: jax.Array = jm.parameter(1.5, above=1.0)
    wage_high: jax.Array = jm.parameter(1.6, above=0.0)
    wage_persistence: jax.Array = jm.parameter(0.85, lower=0.0, upper=1.0)
    wage_growth: jax.Array = jm.parameter(0.03)
    female_wage: jax.Array = jm.parameter(0.6, above=0.0)
    experience_return: jax.Array = jm.parameter(0.25)
    learning: jax.Array = jm.parameter(0.5, lower=0.0, upper=1.0)
    rusting: jax.Array = jm.parameter(0.3, lower=0.0, upper=1.0)
    home_income: jax.Array = jm.parameter(0.4, above=0.0)
    work_cost: jax.Array = jm.parameter(0.55)
    child_work_cost: jax.Array = jm.parameter(0.4)
    taste_scale: jax.Array = jm.parameter(0.2, above=0.0)
    child_joy: jax.Array = jm.parameter(0.75)
    father_joy: jax.Array = jm.parameter(0.7)
    child_scale: jax.Array = jm.parameter(0.4, lower=0.0)
    couple_scale: jax.Array = jm.parameter(1.7, above=0.0)
    fecundity: jax.Array = jm.parameter(0.6, lower=0.0, upper=1.0)
    child_leaves: jax.Array = jm.parameter(0.08, lower=0.0, upper=1.0)
    love_mean: jax.Array = jm.parameter(-0.1)
    love_step: jax.Array = jm.parameter(0.7)
    love_change: jax.Array = jm.parameter(0.4, lower=0.0, upper=1.0)
    marriage_bonus: jax.Array = jm.parameter(0.08)
    woman_weight: jax.Array = jm.parameter(0.4, lower=0.0, upper=1.0)
    meeting_rate: jax.Array = jm.parameter(0.7, lower=0.0, upper=1.0)
    meeting_elasticity: jax.Array = jm.parameter(0.3, lower=0.0)
    meeting_sd: jax.Array = jm.parameter(0.8, above=0.0)
    wedding_sd: jax.Array = jm.parameter(0.4, above=0.0)
    separation_sd: jax.Array = jm.parameter(0.7, above=0.0)
    separation_cost: jax.Array = jm.parameter(0.2)
    divorce_cost: jax.Array = jm.parameter(0.9)
    unilateral: jax.Array = jm.parameter(0.0, lower=0.0, upper=1.0)
    support: jax.Array = jm.parameter(0.15, lower=0.0)
    benefit: jax.Array = jm.parameter(0.1, lower=0.0)
    tax: jax.Array = jm.parameter(0.0, below=1.0)

    def states(self):
        stays = self.wage_persistence
        return {
            "woman": {"experience": range(3)},
            "man": {"high": fm.Chain((0, 1), [[stays, 1 - stays], [1 - stays, stays]])},
            "couple": {
                "child": fm.Finite((0, 1), kept_by="woman"),
                "love": fm.Finite((-1, 0, 1), kept_by="nobody"),
            },
            "single_man": {"owes": (0, 1)},
        }

    def choices(self, home):
        return ({"works": (0, 1)} if home.has_woman else {}) | (
            {"tries": (0, 1)} if home.couple else {}
        )

    def offered(self, home):
        return (
            (home.tries == 0) | (home.child == 0) & (home.age < self.fertile_periods)
            if home.couple
            else True
        )

    def taste_shocks(self, home):
        return fm.Logit(self.taste_scale)

    def resources(self, home):
        his = hers = 0.0
        if home.has_man:
            his = self.wage_high**home.man.high * jnp.exp(self.wage_growth * home.age)
        if home.has_woman:
            wage = self.female_wage * jnp.exp(self.experience_return * home.woman.experience)
            hers = jnp.where(home.works, (1 - self.tax) * wage, self.home_income)
        if home.couple:
            return (1 - self.tax) * his + hers
        if home.has_man:
            return (1 - self.tax) * his - self.support * home.owes
        return hers + home.child * (self.support + self.benefit)

    def utility(self, person, home):
        child = home.child if home.has_woman else 0
        needs = (self.couple_scale if home.couple else 1.0) + self.child_scale * child
        value = (home.spending / needs) ** (1 - self.risk_aversion) / (1 - self.risk_aversion)
        if home.couple:
            value += (
                self.love_mean + self.love_step * home.love + self.marriage_bonus * home.married
            )
        if person.is_woman:
            return (
                value
                + self.child_joy * child
                - home.works * (self.work_cost + self.child_work_cost * child)
            )
        return value + self.father_joy * self.child_joy * child

    def transition(self, home):
        if not home.has_woman:
            return {"owes": fm.maybe(self.child_leaves, 0, home.owes)}
        now, birth = home.woman.experience, self.fecundity * home.tries if home.couple else 0.0
        chance = jnp.where(home.works, self.learning, self.rusting)
        moves = {
            "woman.experience": fm.maybe(chance, jnp.clip(now + 2 * home.works - 1, 0, 2), now),
            "child": fm.maybe(
                jnp.where(home.child, self.child_leaves, birth), 1 - home.child, home.child
            ),
        }
        if home.couple:
            steps, half = jnp.clip(home.love + jnp.array([-1, 0, 1]), -1, 1), self.love_change / 2
            moves["love"] = fm.Lottery(steps, [half, 1 - 2 * half, half])
        return moves

    def unions(self):
        return ("cohabiting", "married")

    def fixed_power(self, home):
        return self.woman_weight

    def separation(self, home):
        terms = {
            "sd": self.separation_sd,
            "cost": self.divorce_cost if home.married else self.separation_cost,
        }
        law = self.unilateral if home.married else 1.0
        return fm.Either(law, fm.BothGain(**terms), fm.MutualConsent(**terms))

    def part(self, home):
        return {"man.owes": home.child}

    def moves(self, home):
        return {"married": fm.BothGain(sd=self.wedding_sd)} if home.cohabiting else {}

    def market(self, pair):
        return fm.Search(self.meeting_rate, self.meeting_elasticity)

    def courtship(self, pair):
        return fm.BothGain(sd=self.meeting_sd)

    def join(self, pair):
        return {"love": fm.Lottery((-1, 0, 1), (0.25, 0.5, 0.25))}

    def entrants(self):
        return [
            fm.Group("single_woman"),
            fm.Group("single_man", 1.0, {"man.high": fm.maybe(0.5, 1, 0)}),
        ]

    def observe(self, home):
        return {
            "cohabiting": fm.mean(home.cohabiting),
            "married": fm.mean(home.married),
            "weddings": fm.flow("cohabiting", "married"),
            "divorces": fm.flow("married", "single"),
            "separations": fm.flow("cohabiting", "single"),
            "women_working": fm.mean(home.works),
            "single_mothers": fm.mean(home.single * home.child),
            "mothers": fm.mean(home.child),
            "men_owing": fm.mean(home.owes if home.single else 0, of="men"),
            "mean_experience": fm.mean(home.woman.experience),
        }


if __name__ == "__main__":
    print(Unions().reform(age=4, unilateral=1.0).solve().to_frame("divorces"))
