"""A worked extension, written with the public hooks alone: women work and build human capital."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage.core import Preset, parameter, setting
from jaxmarriage.models.limited_commitment.model import LimitedCommitment, Scalar
from jaxmarriage.models.limited_commitment.presets import SMALL
from jaxmarriage.models.limited_commitment.spouse import Sex, Situation


class HumanCapital(LimitedCommitment):
    """Women choose whether to work, and work may lift them a rung on a ladder of wages.

    A woman keeps her rung on divorce, so work insures her and raises her outside option. The
    numbers are illustrative; they are not estimates.
    """

    work_cost: Scalar = parameter(0.04, doc="Utility that a woman loses by working")
    home_income: Scalar = parameter(0.4, above=0.0, doc="Her income when she does not work")
    wage_step: Scalar = parameter(0.25, doc="Log wage gain from each rung")
    learning: Scalar = parameter(0.4, lower=0.0, upper=1.0, doc="Chance of a rung up after work")
    rusting: Scalar = parameter(0.2, lower=0.0, upper=1.0, doc="Chance of a rung down otherwise")
    taste_shock_scale: Scalar = parameter(0.02, lower=0.0, symbol="τ", doc="Scale of logit shocks")
    start_power: Scalar = parameter(0.5, lower=0.0, upper=1.0, doc="First couples' power")
    start_assets: Scalar = parameter(3.0, lower=0.0, doc="First couples' assets")

    rungs: int = setting(3, minimum=2, doc="Levels of human capital")
    power_nodes: int = setting(22, minimum=3, doc="Power nodes")
    love_nodes: int = setting(61, minimum=3, doc="Love nodes; odd")
    asset_nodes: int = setting(80, minimum=4, doc="Asset nodes")

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return {"small": Preset("Coarse grids, for first tries and tests", SMALL)}

    def choices(self) -> Sequence[int]:
        return (0, 1)

    def states(self, sex: Sex) -> Sequence[int]:
        return range(self.rungs if sex == "women" else 1)

    def utility(self, sex: Sex, private: Scalar, public: Scalar, situation: Situation) -> Scalar:
        effort = self.work_cost * (situation.choice == 1) if sex == "women" else 0.0
        return super().utility(sex, private, public, situation) - effort

    def earnings(self, sex: Sex, situation: Situation) -> Scalar:
        if sex == "men":
            return self.man.income
        wage = self.woman.income * jnp.exp(self.wage_step * jnp.asarray(situation.woman_state))
        return jnp.where(situation.choice == 1, wage, self.home_income)

    def transition(self, sex: Sex, situation: Situation) -> Float[Array, " own"]:
        if sex == "men":
            return jnp.ones(1)
        works, rung = situation.choice == 1, jnp.asarray(situation.woman_state)
        ladder = jnp.arange(self.rungs)
        target = jnp.clip(rung + jnp.where(works, 1, -1), 0, self.rungs - 1)
        chance = jnp.where(works, self.learning, self.rusting)
        return chance * (ladder == target) + (1 - chance) * (ladder == rung)
