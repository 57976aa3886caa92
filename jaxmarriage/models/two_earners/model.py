"""`TwoEarners`, declared on the family engine."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage import family as fm
from jaxmarriage.core import Constraint, Preset, parameter, setting
from jaxmarriage.models.two_earners.earner import Earner, Scalar, typical_man
from jaxmarriage.models.two_earners.presets import PRESETS
from jaxmarriage.numerics.grids.quadrature import gauss_hermite
from jaxmarriage.numerics.special.distributions import bivariate_normal_cdf

# The income of a household in which nobody works.
_NO_WORK = 1e-4
# Utility has the log of the home good plus this.
_HOME_FLOOR = 0.5
# The love grid ends at `love_max`, or at this many standard deviations of the last period's love.
_LOVE_DEVIATIONS = 3.3
# Power nodes are denser at the ends by this exponent. Hours switch in the middle, so it is mild.
_POWER_SPACING = 1.3


class TwoEarners(fm.Family):
    """Saving, both spouses' hours and human capital, home production, taxes and divorce.

    The model is that of Hallengreen, Jørgensen and Olesen, "Fast Solution of Dynamic
    Intra-Household Bargaining Models", at their parameters. Money is in thousands of dollars, and
    time in thousands of hours.
    """

    woman: Earner = eqx.field(default_factory=Earner)
    man: Earner = eqx.field(default_factory=typical_man)
    discount_factor: Scalar = parameter(0.98, above=0.0, symbol="β", doc="Discount factor")
    interest_rate: Scalar = parameter(0.03, above=-1.0, symbol="R − 1", doc="Net interest rate")
    time: Scalar = parameter(5.824, above=0.0, symbol="N", doc="Each adult's hours in a period")
    hours: Float[Array, " hours"] = parameter(
        (0.0, 1.04, 2.08), lower=0.0, symbol="n", doc="Market hours on offer"
    )
    home_productivity: Scalar = parameter(
        1.105554522262236, above=0.0, below=2.0, symbol="α", doc="Hers at home; his is 2 less it"
    )
    time_substitution: Scalar = parameter(
        0.4, above=0.0, below=1.0, symbol="ζ", doc="Exponent of each spouse's home time"
    )
    goods_substitution: Scalar = parameter(
        0.38, above=0.0, below=1.0, symbol="ω", doc="Exponent of goods and of home time"
    )
    time_share: Scalar = parameter(
        0.5890119807421943, above=0.0, below=1.0, symbol="π", doc="Weight of time in the home good"
    )
    depreciation: Scalar = parameter(0.1, lower=0.0, upper=1.0, symbol="δ", doc="Of human capital")
    learning: Scalar = parameter(
        1.0, lower=0.0, symbol="θ", doc="Capital from working all one's time"
    )
    capital_max: Scalar = parameter(10.0, above=0.0, symbol="K_max", doc="The most human capital")
    love_sd: Scalar = parameter(
        4.484617252077514, above=0.0, symbol="σ", doc="S.d. of the shock to love"
    )
    love_max: Scalar = parameter(
        50.0, above=0.0, symbol="ψ_max", doc="The most love, and the least"
    )
    asset_split: Scalar = parameter(
        0.5, lower=0.0, upper=1.0, symbol="κ", doc="Her share of assets on divorce"
    )
    divorce_cost: Scalar = parameter(0.0, symbol="χ", doc="Utility that each loses on divorce")
    meeting_probability: Scalar = parameter(
        0.0, lower=0.0, upper=1.0, symbol="p", doc="A single's chance of meeting someone"
    )
    type_correlation: Scalar = parameter(
        0.45, above=-1.0, below=1.0, doc="Of the types of two who meet"
    )
    start_married: Scalar = parameter(0.8, lower=0.0, upper=1.0, doc="The share who begin married")
    start_assets: Scalar = parameter(0.0, lower=0.0, symbol="A0", doc="First couples' assets")
    tax_rates: Float[Array, " bracket"] = parameter(
        (0.15, 0.28, 0.31, 0.36, 0.396), below=1.0, doc="Marginal tax rates"
    )
    single_brackets: Float[Array, " kink"] = parameter(
        (26.25, 63.55, 132.6, 288.35), lower=0.0, doc="Earnings at which a single's rate changes"
    )
    couple_brackets: Float[Array, " kink"] = parameter(
        (43.85, 105.95, 161.45, 288.35), lower=0.0, doc="The same for a couple"
    )

    periods: int = setting(40, minimum=1, doc="Periods of life")
    types: int = setting(2, minimum=1, doc="Fixed types of each sex")
    remarriage: bool = setting(False, doc="Whether meetings are solved; the authors have none")
    power_nodes: int = setting(15, minimum=3, doc="Power nodes")
    power_edge: float = setting(0.01, doc="The first power node")
    love_nodes: int = setting(25, minimum=3, doc="Love nodes; odd")
    capital_nodes: int = setting(4, minimum=2, doc="Nodes of each spouse's human capital")
    capital_limit: float = setting(5.0, doc="Their largest")
    shock_nodes: int = setting(5, minimum=1, doc="Nodes of the shock to human capital")
    asset_nodes: int = setting(30, minimum=4, doc="Asset nodes")
    asset_limit: float = setting(1500.0, doc="Their largest")
    savings_nodes: int | None = setting(None, doc="Savings nodes; None uses the asset nodes")
    spending_nodes: int = setting(200, minimum=8, doc="Nodes of the tables of utility")

    _kernels = "large"

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return PRESETS

    def default_free(self) -> tuple[str, ...]:
        """The parameters that the command line estimates unless told otherwise."""
        return ("love_sd", "woman.leisure_weight", "man.leisure_weight")

    def constraints(self) -> dict[str, Constraint]:
        kinks = {"single_brackets": self.single_brackets, "couple_brackets": self.couple_brackets}
        found = {
            f"{name} rise, with one fewer than tax_rates": Constraint(
                (jnp.diff(x) >= 0).all() & (len(x) == len(self.tax_rates) - 1), values={name: x}
            )
            for name, x in kinks.items()
        }
        found["work leaves some time"] = Constraint(
            self.hours.max() < self.time, "Keep hours below time.", {"hours": self.hours}
        )
        found["meetings are solved if there are any"] = Constraint(
            (self.meeting_probability == 0) | self.remarriage,
            "Set remarriage=True as well.",
            {"meeting_probability": self.meeting_probability},
        )
        fits = all(len(x) == len(self.tax_rates) - 1 for x in kinks.values())
        return found | (super().constraints() if fits else {})

    def _earner(self, person: fm.Person) -> Earner:
        return self.woman if person.is_woman else self.man

    def states(self) -> Mapping[str, Mapping[str, Any]]:
        capital = fm.Stock(np.linspace(0.0, self.capital_limit, self.capital_nodes))
        own = {"type": range(self.types), "capital": capital}
        limit = jnp.minimum(self.love_max, _LOVE_DEVIATIONS * self.love_sd * self.periods**0.5)
        love = fm.RandomWalk(self.love_sd, self.love_nodes, limit=limit, clip=True)
        return {"woman": own, "man": own, "couple": {"love": love}}

    def saving(self) -> fm.Saving:
        sizes = {"savings_nodes": self.savings_nodes, "spending_nodes": self.spending_nodes}
        return fm.Saving(self.asset_limit, self.asset_nodes, **sizes)

    def power(self) -> fm.Power:
        even = np.linspace(-1.0, 1.0, self.power_nodes)
        reach = 1 - (1 - abs(even)) ** _POWER_SPACING
        return fm.Power(0.5 + (0.5 - self.power_edge) * np.sign(even) * reach)

    def choices(self, home: fm.Home) -> Mapping[str, Sequence[int]]:
        return {f"{person.name}.work": range(len(self.hours)) for person in home.members}

    def goods(self, home: fm.Home) -> list[fm.Split]:
        money = fm.Split(home.spending, *(f"{x.name}.private" for x in home.members), "bought")
        time = [
            fm.Split(self.time - self.hours[x.work], f"{x.name}.housework", f"{x.name}.leisure")
            for x in home.members
        ]
        return [money, *time]

    def resources(self, home: fm.Home) -> Scalar:
        earned = jnp.zeros(())
        for person in home.members:
            own, score = (
                self._earner(person),
                jnp.asarray(gauss_hermite(self.types)[0])[person.type],
            )
            wage = jnp.exp(own.log_wage + own.type_sd * score + own.capital_return * person.capital)
            earned += self.hours[person.work] * wage
        kinks = jnp.append(0.0, self.couple_brackets if home.couple else self.single_brackets)
        tax = jnp.diff(self.tax_rates, prepend=0.0) @ jnp.maximum(earned - kinks, 0.0)
        return (1 + self.interest_rate) * home.assets + jnp.where(
            earned > 0, earned - tax, _NO_WORK
        )

    def utility(self, person: fm.Person, home: fm.Home) -> Scalar:
        own, exponent, share = self._earner(person), self.goods_substitution, self.time_share
        skills = [
            self.home_productivity if x.is_woman else 2 - self.home_productivity
            for x in home.members
        ]
        log_time = jnp.log(skills[0] * person.housework)
        if home.couple:
            times = (_power(x.housework, self.time_substitution) for x in home.members)
            log_time = jnp.log(sum(x * y for x, y in zip(skills, times, strict=True)))
            log_time /= self.time_substitution
        inputs = (1 - share) * _power(home.bought, exponent) + share * jnp.exp(exponent * log_time)
        return (
            _power(person.private, 1 - own.risk_aversion) / (1 - own.risk_aversion)
            + own.leisure_weight
            * _power(person.leisure, 1 - own.leisure_curvature)
            / (1 - own.leisure_curvature)
            + own.home_weight * jnp.log(_power(inputs, 1 / exponent) + _HOME_FLOOR)
            + (home.love if home.couple else 0.0)
        )

    def _next_capital(self, person: fm.Person) -> fm.Lottery:
        sd, gain = (
            self._earner(person).capital_sd,
            self.learning * self.hours[person.work] / self.time,
        )
        built = jnp.minimum(self.capital_max, (1 - self.depreciation) * person.capital + gain)
        shock = fm.normal(-(sd**2) / 2, sd, self.shock_nodes)
        return shock.map(lambda x: jnp.minimum(self.capital_max, built * jnp.exp(x)))

    def transition(self, home: fm.Home) -> Mapping[str, Any]:
        return {f"{person.name}.capital": self._next_capital(person) for person in home.members}

    def separation(self, home: fm.Home) -> fm.Rule:
        return fm.Renegotiate(cost=self.divorce_cost)

    def part(self, home: fm.Home) -> Mapping[str, Any]:
        hers = self.asset_split * home.assets
        return {"woman.assets": hers, "man.assets": home.assets - hers}

    def partner(self, home: fm.Home) -> fm.Partner | None:
        if not self.remarriage:
            return None
        # Types are paired as equally likely bins of a bivariate normal; ±9 stands for infinity.
        cuts = jnp.clip(ndtri(np.linspace(0.0, 1.0, self.types + 1)), -9.0, 9.0)
        joint = jnp.diff(
            jnp.diff(bivariate_normal_cdf(cuts[:, None], cuts, self.type_correlation)), axis=0
        )
        chances = joint[home.members[0].type]
        kind = fm.Lottery(range(self.types), chances / chances.sum())
        return fm.Partner(self.meeting_probability, {"type": kind, "capital": fm.SAME})

    def entrants(self) -> list[fm.Group]:
        def own(name: str, earner: Earner) -> dict[str, Any]:
            kind = fm.Lottery(range(self.types), gauss_hermite(self.types)[1])
            return {f"{name}.type": kind, f"{name}.capital": earner.start_capital}

        hers, his, assets = own("woman", self.woman), own("man", self.man), self.start_assets
        return [
            fm.Group(
                "married",
                self.start_married,
                hers | his | {"love": 0.0, "assets": assets},
                fm.Nash(),
            ),
            fm.Group(
                "single_woman", 1 - self.start_married, hers | {"assets": self.asset_split * assets}
            ),
        ]

    def observe(self, home: fm.Home) -> Mapping[str, Any]:
        if not home.has_woman:
            return {}
        capital, woman = self._next_capital(home.woman), home.woman
        found = {
            "married": fm.mean(home.married),
            "divorces": fm.flow("married", "single"),
            "divorce_rate": fm.hazard("married", "single"),
            "women_capital": fm.mean(capital.values @ capital.chances),
        }
        amounts = {"spending": home.spending, "savings": home.savings}
        if home.single:
            amounts["hours"] = self.hours[woman.work]
            return found | {f"singles_{name}": fm.mean(x) for name, x in amounts.items()}
        amounts |= {"power": home.power, "love": home.love}
        found |= {f"couples_{name}": fm.mean(x) for name, x in amounts.items()}
        for name, person in (("wives", woman), ("husbands", home.man)):
            found[f"{name}_hours"] = fm.mean(self.hours[person.work])
            found[f"{name}_housework"] = fm.mean(person.housework)
        return found


def _power(base: Array, exponent: ArrayLike) -> Array:
    """The derivatives of `**` each raise to a new power; these reuse the value."""
    return jnp.exp(exponent * jnp.log(base))
