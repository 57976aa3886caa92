"""`LimitedCommitment` as the family engine sees it.

The engine's states and choice are positions among the model's `states(sex)` and `choices()`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmarriage import family as fm
from jaxmarriage.core import InputError
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.family.declare.hooks import Hooks
from jaxmarriage.models.limited_commitment.spouse import Situation
from jaxmarriage.numerics.grids.quadrature import gauss_hermite

PERSON = {"women": "woman", "men": "man"}
MEANS = ("power", "love", "spending", "savings", "woman.private", "man.private", "public")
# The automatic love grid reaches this many standard deviations of the last period's love,
# combined in quadrature with a floor that keeps it wide when love hardly moves.
_LOVE_DEVIATIONS = 3.3
_LOVE_FLOOR = 0.6


class Declaration(Hooks):
    """The model's hooks under the engine's names."""

    model: Any
    _hook_names: ClassVar[Mapping[str, str]] = {
        "part": "divide",
        "join": "pool",
        "partner": "partner_states` or `partner_assets",
        "entrants": "start_states` or `entrants",
        "separation": "bargain",
        "courtship": "wed",
    }

    def validate(self) -> None:
        """The model checks itself."""

    def ages(self) -> Sequence[int]:
        return range(self.model.periods)

    def discount(self, age: ArrayLike) -> ArrayLike:
        return self.model.discount_factor

    def states(self) -> Mapping[str, Mapping[str, Any]]:
        model, limit = self.model, self.model.love_limit
        if limit is None:
            variance = (_LOVE_DEVIATIONS * model.love_sd) ** 2 * max(model.periods - 1, 2)
            limit = jnp.sqrt(_LOVE_FLOOR**2 + variance + 4 * model.start_love**2)
        walk = _AuthorsWalk if model.scheme == "paper" else fm.RandomWalk
        own = {PERSON[sex]: {"state": range(len(model.states(sex)))} for sex in SEXES}
        return {**own, "couple": {"love": walk(model.love_sd, model.love_nodes, limit=limit)}}

    def saving(self) -> fm.Saving:
        model = self.model

        def spaced(nodes: int) -> Any:
            return (
                model.asset_limit * _authors_nodes(nodes, 1.1) if model.scheme == "paper" else nodes
            )

        return fm.Saving(
            model.asset_limit,
            spaced(model.asset_nodes),
            savings_nodes=spaced(model.savings_nodes or model.asset_nodes),
            method=model.method,
            spending_nodes=model.spending_nodes,
            lowest_spending=model.lowest_spending,
        )

    def power(self) -> fm.Power:
        if self.model.scheme != "paper":
            return fm.Power(self.model.power_nodes)
        half = _authors_nodes(self.model.power_nodes // 2 + 1, 1.3) / 2
        return fm.Power(np.concatenate([half, 1 - half[-2::-1]]))

    def _situation(self, home: fm.Home, *, chosen: bool = False, dated: bool = True) -> Situation:
        states = {
            x.sex: jnp.asarray(self.model.states(x.sex), float)[x.state] for x in home.members
        }
        choice = jnp.asarray(self.model.choices(), float)[home.choice] if chosen else None
        period = home.period if dated else None
        return Situation(states.get("women"), states.get("men"), choice, period)

    def _lottery(self, hook: str, sex: Sex, chances: ArrayLike) -> fm.Lottery:
        states = tuple(self.model.states(sex))
        if np.shape(chances) != (len(states),):
            raise InputError(
                f"{hook} returned shape {np.shape(chances)} for {sex}. Return one probability for "
                f"each of states({sex!r}) = {states}."
            )
        return fm.Lottery(range(len(states)), chances)

    def choices(self, home: fm.Home) -> Mapping[str, Sequence[int]]:
        return {"choice": range(len(self.model.choices()))}

    def taste_shocks(self, home: fm.Home) -> fm.Logit:
        return fm.Logit(self.model.taste_shock_scale)

    def goods(self, home: fm.Home) -> list[fm.Split]:
        return [fm.Split(home.spending, *(f"{x.name}.private" for x in home.members), "public")]

    def resources(self, home: fm.Home) -> ArrayLike:
        return self.model.resources(home.assets, self._situation(home, chosen=True))

    def utility(self, person: fm.Person, home: fm.Home) -> ArrayLike:
        situation = self._situation(home, chosen=True, dated=False)
        utility = self.model.utility(person.sex, person.private, home.public, situation)
        return utility + home.love if home.couple else utility

    def transition(self, home: fm.Home) -> Mapping[str, Any]:
        situation = self._situation(home, chosen=True)
        moves = {
            f"{x.name}.state": self._lottery(
                "transition", x.sex, self.model.transition(x.sex, situation)
            )
            for x in home.members
        }
        return {name: x for name, x in moves.items() if len(x.values) > 1}

    def separation(self, home: fm.Home) -> fm.Rule:
        model = self.model
        rule = fm.OwnRule(model.bargain, cost=model.divorce_cost)
        if (unilateral := model._law("unilateral")) is None:
            return rule
        consent = fm.MutualConsent(bool(model._law("settlement")), cost=model.divorce_cost)
        return fm.Either(unilateral, rule, consent)

    def part(self, home: fm.Home) -> Mapping[str, Any]:
        hers, his = self.model.divide(home.assets, self._situation(home))
        return {"woman.assets": hers, "man.assets": his}

    def partner(self, home: fm.Home) -> fm.Partner:
        model, sex, situation = self.model, home.members[0].sex, self._situation(home)
        chances = model.partner_states(sex, situation)
        states: dict[str, Any] = {
            "state": self._lottery("partner_states", "men" if sex == "women" else "women", chances)
        }
        if (assets := model.partner_assets(sex, home.assets, situation)) is not None:
            states["assets"] = fm.Lottery(*assets)
        profile = 1.0 if model.meeting_profile is None else model.meeting_profile[home.period]
        return fm.Partner(model.meeting_probability * profile, states)

    def courtship(self, pair: fm.Home) -> fm.Rule:
        return fm.OwnRule(lambda surplus, _: self.model.wed(surplus))

    def join(self, pair: fm.Home) -> Mapping[str, Any]:
        return {
            "assets": self.model.pool(pair.woman.assets, pair.man.assets, self._situation(pair))
        }

    def entrants(self) -> Sequence[fm.Group]:
        model = self.model
        if callable(model.entrants) and (own := model.entrants()) is not None:
            return cast(Sequence[fm.Group], own)
        states: dict[str, Any] = {
            f"{PERSON[sex]}.state": self._lottery("start_states", sex, model.start_states(sex))
            for sex in SEXES[::-1]
        }
        states |= {"love": model.start_love, "assets": model.start_assets}
        return [fm.Group("married", 1.0, states, model.start_power)]

    def observe(self, home: fm.Home) -> Mapping[str, Any]:
        found = {
            "married": fm.total(home.married),
            "divorces": fm.flow("married", "single"),
            "marriages": fm.flow("single", "married"),
            "divorce_rate": fm.hazard("married", "single"),
            **{f"mean_{x.replace('.', '_')}": fm.mean(home[x], home.married) for x in MEANS},
            "love_variance": fm.variance(home.love, home.married),
            "single_savings": fm.total(home.savings, home.single),
        }
        if len(self.model.choices()) > 1:
            found["couple_choice"] = fm.shares("choice", home.married)
            found["woman_choice"] = fm.shares("choice")
        if len(self.model.states("women")) > 1:
            found["woman_state"] = fm.shares("woman.state")
        return found


def _authors_nodes(nodes: int, exponent: float) -> Float[np.ndarray, " nodes"]:
    """Nodes on [0, 1], denser near 0, by the rule of the authors' program."""
    remaining = np.arange(nodes - 1, 0, -1.0)
    return np.concatenate([[0.0], 1 - np.cumprod(1 - remaining**-exponent)])


class _AuthorsWalk(fm.RandomWalk):
    """Even nodes, and five Gauss–Hermite nodes for expectations."""

    def unit(self, beyond: int = 0) -> Float[np.ndarray, " node"]:
        half = self.size // 2
        return np.arange(-half - beyond, half + beyond + 1) / half

    def process(self, *, for_values: bool = False) -> Float[Array, "node node"]:
        if not for_values:
            return super().process()
        points, masses = gauss_hermite(5)
        shocked = self.locate(self.nodes[:, None] + self.sd * points)
        return shocked.spread(jnp.asarray(masses), self.size)
