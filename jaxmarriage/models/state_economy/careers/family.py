"""One cohort of `CareerEconomy`, at one year's forces. It is an ordinary `jm.Family`.

Assets are held as shares of the age's ceiling for each adult, so one short grid serves all ages.
A single's past is 0 if never married, and else one more than the children that the divorce left.
`CareerEconomy` gives the meaning of each field.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit, ndtr
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage import family as fm
from jaxmarriage.core import setting
from jaxmarriage.numerics.grids.quadrature import tauchen

Scalar = Float[Array, ""]
PAST = {"women": "her_past", "men": "his_past"}

_COLLEGE_YEARS = 5.0
"""The years in which the effect of college on meetings falls by a factor of e."""


class Careers(fm.Family):
    """College, marriage, saving, children, and a wife's work with its effect on her wage."""

    year: Scalar
    unilateral: Scalar
    quality_mean: Scalar
    wage_variance: Scalar
    gender_ratio: Scalar
    skill_premium: Scalar
    marriage_delay: Scalar
    levy: Scalar
    birth_rate: Float[Array, " age"]
    first_birth: Float[Array, "age husband wife"]

    discount_factor: Scalar
    interest_rate: Scalar
    risk_aversion: Scalar
    husband_weight: Scalar
    single_scale: Float[Array, " child"]
    couple_scale: Float[Array, " child"]
    work_cost: Scalar
    college_work_cost: Scalar
    child_work_cost: Scalar
    older_child_work_cost: Scalar
    return_to_work_cost: Scalar
    work_taste_sd: Scalar
    child_ageing: Scalar
    return_to_experience: Float[Array, " education"]
    experience_depreciation: Scalar
    wage_profile: Float[Array, " term"]
    wage_mean_correction: Scalar
    tax_progressivity: Scalar
    tax_threshold: Scalar
    joint_filing: Scalar
    tax: Any

    single_terminal_power: Scalar
    single_terminal_divisor: Scalar
    married_terminal_power: Scalar
    married_terminal_divisor: Scalar
    married_terminal_level: Scalar
    terminal_shift: Scalar
    asset_ceiling: Scalar
    asset_ceiling_slope: Scalar
    initial_assets_median: Scalar
    initial_assets_log_sd: Scalar
    initial_assets_cap: Scalar
    college_cost_mean: Float[Array, " men_and_women"]
    college_cost_sd: Float[Array, " men_and_women"]

    divorce_cost: Scalar
    college_divorce_cost: Scalar
    child_divorce_cost: Scalar
    divorce_cost_age_slope: Scalar
    divorce_taste_sd: Scalar
    asset_split: Scalar
    quality_sd: Scalar
    quality_shock_probability: Scalar
    quality_step_ratio: Scalar
    quality_range: Scalar
    quality_age_slope: Scalar
    homogamy: Scalar
    meeting_intercept: Scalar
    meeting_slope: Scalar
    meeting_age_slope: Scalar
    meeting_age_curvature: Scalar
    college_meeting_delay: Scalar
    delay_years: Scalar
    divorced_search: Scalar

    first_age: int = setting(20)
    last_age: int = setting(49)
    commitment: str = setting("fixed")
    child_stages: int = setting(2)
    remembers_work: bool = setting(True)
    experience_nodes: int = setting(3)
    asset_nodes: int = setting(12)
    meeting_nodes: int = setting(5)
    wage_nodes: int = setting(3)
    match_nodes: int = setting(5)
    power_nodes: int = setting(7)
    tolerance: float = setting(1e-6)
    max_steps: int = setting(60)

    def ages(self) -> range:
        return range(self.first_age, self.last_age + 1)

    def states(self) -> dict[str, dict[str, Any]]:
        quality = self._quality()
        stay, step = np.eye(len(quality)), tauchen(quality, quality, self.quality_step_ratio)
        shares = np.linspace(1.0, 0.0, self.experience_nodes)[::-1]
        return {
            "woman": {
                "college": (0, 1),
                "experience": fm.Stock(shares) if shares[0] < 1 else (1.0,),
            },
            "man": {"college": (0, 1)},
            "couple": {
                "children": fm.Finite(range(self.child_stages + 1), kept_by="nobody"),
                "worked": fm.Finite((0, 1) if self.remembers_work else (1,), kept_by="nobody"),
                "quality": fm.Chain(quality, stay + self.quality_shock_probability * (step - stay)),
                "her_shock": fm.Shock(1.0, max(3, self.wage_nodes), kept_by="woman"),
                "his_shock": fm.Shock(1.0, self.wage_nodes, kept_by="man"),
            },
            "single_woman": {"her_past": range(self.child_stages + 2)},
            "single_man": {"his_past": range(3)},
        }

    def saving(self) -> fm.Saving:
        nodes = np.linspace(0.0, 1.0, self.asset_nodes) ** 2.5
        few: dict[str, Any] = {
            "meeting_nodes": self.meeting_nodes,
            "spending_nodes": max(40, 3 * len(nodes)),
        }
        return fm.Saving(1.0, nodes, ceiling=True, curved=True, **few)

    def choices(self, home: fm.Home) -> dict[str, Sequence[int]]:
        return {"works": (0, 1)} if home.couple else {}

    def taste_shocks(self, home: fm.Home) -> fm.Probit | None:
        return fm.Probit(2**0.5 * self.work_taste_sd) if home.couple else None

    def resources(self, home: fm.Home) -> Array:
        cash = home.assets * self.ceiling(home) + self._net_earnings(home)
        return cash / self.unit(home)

    def utility(self, person: fm.Person, home: fm.Home) -> Array:
        children = home.children if home.couple else jnp.maximum(home[PAST[person.sex]] - 1, 0)
        scales = self.couple_scale if home.couple else self.single_scale
        own = home.spending * self.unit(home) / jnp.where(children > 0, scales[1], scales[0])
        if home.couple and self.commitment == "limited":
            # Her share is a half at the weight with which they marry, and rises with her power.
            tilt = (logit(home.power) + logit(self.husband_weight)) / self.risk_aversion
            own *= 2 * jax.nn.sigmoid(tilt if person.is_woman else -tilt)
        curvature = jnp.where(self.risk_aversion == 1, 1.0, 1 - self.risk_aversion)
        flow = jnp.where(self.risk_aversion == 1, jnp.log(own), own**curvature / curvature)
        care = (children > 0) * self.older_child_work_cost
        care = jnp.where(children == self.child_stages, self.child_work_cost, care)
        effort = self.work_cost + (
            self.college_work_cost * person.college if person.is_woman else 0
        )
        if home.single:
            return flow - effort - care
        love = self.quality_mean + self.quality_age_slope * home.period / 10
        effort *= home.works if person.is_woman else 1
        shared = home.works * (care + self.return_to_work_cost * (1 - home.worked))
        return flow + (love + self.quality_sd * home.quality - effort - shared)

    def transition(self, home: fm.Home) -> dict[str, Any]:
        found, young = {}, self.child_stages
        if home.has_woman and self.experience_nodes > 1:
            gap = (home.works if home.couple else 1) - home.woman.experience
            found["woman.experience"] = home.woman.experience + self.experience_depreciation * gap
        if home.single and home.has_woman and young > 1:
            ages = self.child_ageing * (home.her_past == young + 1)
            found["her_past"] = fm.maybe(ages, young, home.her_past)
        if home.couple:
            first = self.first_birth[home.period, home.man.college, home.woman.college]
            birth = jnp.where(home.children == 0, first, self.birth_rate[home.period])
            ages = (1 - birth) * self.child_ageing * (home.children == 2)
            outcomes = jnp.array([young, 1, home.children]), [birth, ages, 1 - birth - ages]
            found["children"] = fm.Lottery(*outcomes)
            found |= {"worked": home.works} if self.remembers_work else {}
        return found

    def terminal(self, person: fm.Person, home: fm.Home) -> Array:
        top = self.asset_ceiling + self.asset_ceiling_slope * len(self.ages())
        wealth = home.savings * top + self.terminal_shift
        if home.single:
            return wealth**self.single_terminal_power / self.single_terminal_divisor
        worth = wealth**self.married_terminal_power / self.married_terminal_divisor
        return self.married_terminal_level + worth

    def power(self) -> fm.Power | None:
        odds = 3 / 7 * np.exp(np.linspace(-2.4, 2.4, self.power_nodes))
        return fm.Power(odds / (1 + odds)) if self.commitment == "limited" else None

    def fixed_power(self, home: fm.Home) -> Array:
        return 1 - self.husband_weight

    def separation(self, home: fm.Home) -> fm.Rule:
        ties = self.child_divorce_cost * (home.children > 0)
        ties += self.divorce_cost_age_slope * home.period / 10
        markups = [1 + self.college_divorce_cost * person.college for person in home.members]
        cost = [self.divorce_cost * markup + ties for markup in markups]
        terms = {"cost": cost, "sd": 2**0.5 * self.divorce_taste_sd}
        alone = fm.Renegotiate if self.commitment == "limited" else fm.BothGain
        return fm.Either(self.unilateral, alone(**terms), fm.MutualConsent(**terms))

    def part(self, home: fm.Home) -> dict[str, Array]:
        return {
            "woman.assets": 2 * self.asset_split * home.assets,
            "man.assets": 2 * (1 - self.asset_split) * home.assets,
            "woman.her_past": 1 + home.children,
            "man.his_past": 1 + jnp.minimum(home.children, 1),
        }

    def market(self, pair: fm.Home) -> fm.Search:
        def keenness(past: Array) -> Array:
            return 1 + self.divorced_search * (past > 0)

        def pool(person: fm.Person) -> tuple[Array, Array]:
            """One sex's singles, weighted by keenness, and the share with this one's education."""

            def among(level: int) -> Array:
                def weight(home: fm.Home) -> Array:
                    return keenness(home[PAST[person.sex]]) * (home.members[0].college == level)

                return 1e-12 + abs(pair.singles(weight, of=person.sex))

            low, high = among(0), among(1)
            return low + high, jnp.where(person.college, high, low) / (low + high)

        (women, hers), (men, his) = map(pool, pair.members)
        # A cell of the table with those margins and this odds ratio, over their product.
        odds = (self.homogamy / (1 - self.homogamy)) ** 2
        odds = jnp.where(pair.woman.college == pair.man.college, odds, 1 / odds)
        linear = 1 + (hers + his) * (odds - 1)
        affinity = 2 * odds / (linear + jnp.sqrt(linear**2 - 4 * odds * (odds - 1) * hers * his))
        singles, decades = jnp.maximum(women, men), pair.period / 10
        by_age = decades * (self.meeting_age_slope + self.meeting_age_curvature * decades)
        chance = jax.nn.sigmoid(self.meeting_intercept + self.meeting_slope * singles + by_age)
        studying = (pair.woman.college + pair.man.college) * jnp.exp(-pair.period / _COLLEGE_YEARS)
        waiting = self.marriage_delay * jnp.exp(-pair.period / self.delay_years)
        chance *= jnp.exp(-waiting - self.college_meeting_delay * studying)
        keen = keenness(pair.woman.her_past) * keenness(pair.man.his_past) / keenness(jnp.ones(()))
        limits = {"tolerance": self.tolerance, "max_steps": self.max_steps}
        return fm.Search(chance * affinity * keen / singles, elasticity=1.0, **limits)

    def courtship(self, pair: fm.Home) -> fm.Rule:
        return fm.BothGain(1 - self.husband_weight if self.commitment == "limited" else None)

    def join(self, pair: fm.Home) -> dict[str, Any]:
        return {
            "assets": (pair.woman.assets + pair.man.assets) / 2,
            "children": jnp.maximum(jnp.maximum(pair.woman.her_past, pair.man.his_past) - 1, 0),
            "worked": 1,
            "quality": fm.Density(self._quality(), jnp.exp(-(self._quality() ** 2) / 2)),
        }

    def entrants(self) -> list[fm.Group]:
        # A censored lognormal, split between the nodes so that its mean is kept.
        shares, sd = self.saving().grid, self.initial_assets_log_sd
        level = jnp.minimum(self.asset_ceiling * shares[1:], self.initial_assets_cap)
        score = jnp.log(level / self.initial_assets_median) / sd
        mean = self.initial_assets_median * jnp.exp(sd**2 / 2) * ndtr(score - sd)
        above = jnp.diff(mean + level * ndtr(-score), prepend=0.0) / np.diff(shares)
        chances = -jnp.diff(above / self.asset_ceiling, prepend=1.0, append=0.0)
        assets = {"assets": fm.Lottery(shares, jnp.where(chances < 0, 0.0, chances))}
        his, hers = (
            fm.Choose((0, 1), (0.0, cost), fm.Probit(spread))
            for cost, spread in zip(self.college_cost_mean, self.college_cost_sd, strict=True)
        )
        return [
            fm.Group(
                "single_woman", states=assets | {"woman.experience": 1, "woman.college": hers}
            ),
            fm.Group("single_man", states=assets | {"man.college": his}),
        ]

    def observe(self, home: fm.Home) -> Mapping[str, Any]:
        money = {
            "saved": home.savings * self.unit(home) * (1 + self.interest_rate),
            "capped": home.savings > 1 - 1e-9,
            "net": self._net_earnings(home),
            "assets": home.assets * self.ceiling(home),
        }
        found, both = {}, ("age", "man.college", "woman.college")
        for name, amount in money.items():
            found[f"{name}_couples"] = fm.total(amount, home.couple)
            found |= {f"{name}_{sex}": fm.total(amount, home.single, of=sex) for sex in PAST}
        for person in (home.woman, home.man):
            sex, by = person.sex, ("age", f"{person.name}.college")
            found[f"units_{sex}"] = fm.total(self.labour(person, home), by=by, of=sex)
            found[f"wed_{sex}"] = fm.flow("single", "married", by=(*by, PAST[sex]), of=sex)
            found[f"unwed_{sex}"] = fm.flow("single", "single", by=(*by, PAST[sex]), of=sex)
        wives = ("age", "woman.college", "children", "worked", "works")
        return found | {
            "wives": fm.total(1.0, home.couple, by=wives),
            "couples": fm.total(1.0, home.couple, by=both),
            "stayed": fm.flow("married", "married", by=both),
            "parted": fm.flow("married", "single", by=both),
        }

    def ceiling(self, home: Any, ahead: int = 0) -> Array:
        """The most that a household can hold."""
        return (1 + home.couple) * (
            self.asset_ceiling + self.asset_ceiling_slope * (home.period + ahead)
        )

    def unit(self, home: Any) -> Array:
        """The money in one unit of spending or savings: what buys next year's ceiling."""
        return self.ceiling(home, 1) / (1 + self.interest_rate)

    def labour(self, person: fm.Person, home: fm.Home) -> Array:
        """The efficiency units that a person supplies."""
        if not (home.has_woman if person.is_woman else home.has_man):
            return jnp.zeros(())
        if not person.is_woman:
            return self.efficiency(home.period, home.his_shock, person.college, 1.0)
        able = self.efficiency(home.period, home.her_shock, person.college, person.experience)
        return able * home.works if home.couple else able

    def efficiency(
        self, period: Array, shock: Array, college: Array, experience: ArrayLike
    ) -> Array:
        """A year of work. The profile is that of one who has always worked, with experience 1."""
        lost = self.return_to_experience[college] / self.experience_depreciation * (1 - experience)
        luck = (
            jnp.sqrt(self.wage_variance) * shock
            - self.wage_mean_correction * self.wage_variance / 2
        )
        return jnp.polyval(self.wage_profile[::-1], 1.0 * period) * jnp.exp(luck - lost)

    def price(self, is_woman: ArrayLike, college: ArrayLike) -> Array:
        """The wage of an efficiency unit."""
        return jnp.where(is_woman, self.gender_ratio, 1.0) * jnp.where(
            college, self.skill_premium, 1.0
        )

    def _net_earnings(self, home: fm.Home) -> Array:
        def after_tax(income: Array) -> Array:
            ratio = self.tax_threshold / jnp.where(income > 0, income, 1.0)
            return income * ratio**self.tax_progressivity

        each = [self.labour(x, home) * self.price(x.is_woman, x.college) for x in home.members]
        own, spouse = each[-1], each[0] * home.couple
        net = after_tax(own) + after_tax(spouse)
        if home.couple:
            net += self.joint_filing * (2 * after_tax((own + spouse) / 2) - net)
        owed = 0.0 if self.tax is None else self.tax(own, spouse, home.couple, self.year)
        return net - owed - self.levy * (own + spouse)

    def _quality(self) -> Float[Array, " match"]:
        return self.quality_range * np.linspace(-1.0, 1.0, self.match_nodes)
