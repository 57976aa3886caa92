"""`LimitedCommitment`: its parameters, and the hooks that a subclass may override."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxmarriage.core import (
    Constraint,
    InputError,
    Model,
    Panel,
    Preset,
    Solution,
    parameter,
    setting,
)
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.models.limited_commitment import bargaining, checks, environment, grids
from jaxmarriage.models.limited_commitment.arrays import public_axes
from jaxmarriage.models.limited_commitment.bargaining import Agreement, Surplus
from jaxmarriage.models.limited_commitment.moments import MOMENT_AXES
from jaxmarriage.models.limited_commitment.presets import PRESETS
from jaxmarriage.models.limited_commitment.simulation import simulate
from jaxmarriage.models.limited_commitment.solution import solve
from jaxmarriage.models.limited_commitment.spouse import Situation, Spouse

Scalar = Float[Array, ""]


class LimitedCommitment(Model):
    """Saving, bargaining, divorce and remarriage over the life cycle.

    The model is that of Hallengreen, Jørgensen and Olesen (2024), "Household Bargaining with
    Limited Commitment: A Practitioner's Guide", and the defaults are its Model 1.

    To change the economics, subclass it, declare your own parameters, and override any of the
    hooks from `choices` to `wed`. A hook describes one household, in scalars.
    """

    woman: Spouse = eqx.field(default_factory=Spouse)
    man: Spouse = eqx.field(default_factory=Spouse)
    discount_factor: Scalar = parameter(1 / 1.03, above=0.0, symbol="β", doc="Discount factor")
    interest_rate: Scalar = parameter(0.03, above=-1.0, symbol="R − 1", doc="Net interest rate")
    love_sd: Scalar = parameter(0.1, lower=0.0, symbol="σ", doc="S.d. of the shock to love")
    asset_split: Scalar = parameter(
        0.5, lower=0.0, upper=1.0, symbol="κ", doc="Her share of assets on divorce"
    )
    divorce_cost: Scalar = parameter(0.0, symbol="χ", doc="Utility that each loses on divorce")
    meeting_probability: Scalar = parameter(
        0.1, lower=0.0, upper=1.0, symbol="p", doc="A single's chance of meeting someone"
    )
    meeting_profile: Float[Array, " period"] | None = parameter(
        None, lower=0.0, axes=("period",), doc="Multiplies that chance in each period"
    )
    nash_weight: Scalar = parameter(
        0.5, above=0.0, below=1.0, symbol="w", doc="Her weight in Nash bargaining"
    )
    wedding_power: Scalar = parameter(
        0.5, lower=0.0, upper=1.0, symbol="μ⁰", doc="Her power at a wedding, if that is fixed"
    )
    taste_shock_scale: Scalar = parameter(
        0.05, lower=0.0, symbol="τ", doc="Scale of logit shocks to a discrete choice"
    )
    start_power: Scalar = parameter(0.02, lower=0.0, upper=1.0, doc="First couples' power")
    start_love: Scalar = parameter(0.0, doc="First couples' love")
    start_assets: Scalar = parameter(1.0, lower=0.0, doc="First couples' assets")

    periods: int = setting(10, minimum=1, doc="Periods of life")
    commitment: str = setting(
        "limited", choices=("limited", "full", "full_with_divorce", "none"), doc="How power moves"
    )
    wedding_rule: str = setting(
        "nash", choices=("nash", "equal_gains", "fixed"), doc="How a new couple sets power"
    )
    method: str = setting("egm", choices=("egm", "grid_search"), doc="How savings are found")
    scheme: str = setting(
        "exact", choices=("exact", "paper"), doc="Our spacing and love quadrature, or the authors'"
    )
    power_nodes: int = setting(41, minimum=3, doc="Power nodes")
    love_nodes: int = setting(101, minimum=3, doc="Love nodes; odd")
    love_limit: float | None = setting(None, doc="Largest love; None follows love_sd")
    asset_nodes: int = setting(160, minimum=4, doc="Asset nodes")
    asset_limit: float = setting(40.0, doc="Largest assets")
    savings_nodes: int | None = setting(None, doc="Savings nodes; None uses the asset nodes")
    spending_nodes: int = setting(100, minimum=8, doc="Nodes of the tables of utility")
    lowest_spending: float | None = setting(
        None, doc="Their first node; None is 1% of the lowest resources"
    )

    def choices(self) -> Sequence[Any]:
        """The values of a discrete choice, such as hours: numbers, or tuples of numbers.

        Couples and singles all choose from this list, under the same taste shocks.
        """
        return (0,)

    def states(self, sex: Sex) -> Sequence[Any]:
        """The values of a person's own Markov state, which is kept through divorce."""
        return (0,)

    def utility(self, sex: Sex, private: Scalar, public: Scalar, situation: Situation) -> Scalar:
        """A person's flow utility, before love, which is added to it."""
        return self.spouse(sex).utility(private, public)

    def earnings(self, sex: Sex, situation: Situation) -> Scalar:
        """A person's income."""
        return self.spouse(sex).income

    def resources(self, assets: Scalar, situation: Situation) -> Scalar:
        """What a household can spend or save: M = RA + Y. It must be positive."""
        earned = sum(self.earnings(sex, situation) for sex in situation.members)
        return (1 + self.interest_rate) * assets + earned

    def divide(self, assets: Scalar, situation: Situation) -> tuple[Scalar, Scalar]:
        """Her assets and his after a divorce. They need not sum to the couple's."""
        return self.asset_split * assets, (1 - self.asset_split) * assets

    def pool(self, hers: Scalar, his: Scalar, situation: Situation) -> Scalar:
        """A new couple's assets."""
        return hers + his

    def start_states(self, sex: Sex) -> Float[ArrayLike, " own"]:
        """The probability of each of `states(sex)` in period 0; by default, the first."""
        return jnp.eye(len(self.states(sex)))[0]

    def transition(self, sex: Sex, situation: Situation) -> Float[ArrayLike, " own"]:
        """The probability of each of `states(sex)` next period; by default it stays."""
        return environment.own_state(self, sex, situation)

    def partner_states(self, sex: Sex, situation: Situation) -> Float[ArrayLike, " other"]:
        """The probability of each state of the partner whom a single of `sex` meets."""
        return self.start_states("men" if sex == "women" else "women")

    def partner_assets(
        self, sex: Sex, assets: Scalar, situation: Situation
    ) -> tuple[Float[ArrayLike, " partner"], Float[ArrayLike, " partner"]] | None:
        """That partner's possible assets and their probabilities, Γ. None means equal to own."""
        return None

    def bargain(self, surplus: Surplus, power: Float[Array, "incoming ..."]) -> Agreement:
        """How a couple that enters with `power` resets it, and whether it stays married."""
        if self.commitment == "none":
            return bargaining.nash(surplus, self.nash_weight)
        return getattr(bargaining, self.commitment)(surplus, power)

    def wed(self, surplus: Surplus) -> Agreement:
        """Whether two who have met marry, and at what power."""
        if self.wedding_rule == "nash":
            return bargaining.nash(surplus, self.nash_weight)
        if self.wedding_rule == "fixed":
            return bargaining.fixed(surplus, self.wedding_power)
        return surplus.equal_gains

    def _own_utility(self) -> bool:
        """Whether a subclass overrides `utility`, which may then depend on marital status."""
        return type(self).utility is not LimitedCommitment.utility

    def spouse(self, sex: Sex) -> Spouse:
        """The tastes and income of that sex."""
        return self.woman if sex == "women" else self.man

    @classmethod
    def presets(cls) -> Mapping[str, Preset]:
        return PRESETS

    def default_free(self) -> tuple[str, ...]:
        """The parameters that the command line estimates unless told otherwise."""
        return ("love_sd", "meeting_probability", "asset_split")

    def labels(self) -> dict[str, Sequence[Any]]:
        def named(values: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(
                "_".join(map(str, x)) if isinstance(x, tuple | list) else x for x in values
            )

        return {
            "period": range(self.periods),
            "sex": SEXES,
            "power": grids.power_grid(self).tolist(),
            "love_node": range(-(self.love_nodes // 2), self.love_nodes // 2 + 1),
            "assets": grids.asset_grid(self).tolist(),
            "spending_node": range(self.spending_nodes),
            "choice": named(self.choices()),
            "woman_state": named(self.states("women")),
            "man_state": named(self.states("men")),
        }

    def axes(self) -> dict[str, tuple[str, ...]]:
        return {**MOMENT_AXES, **checks.DIAGNOSTIC_AXES, **public_axes(self)}

    def constraints(self) -> dict[str, Constraint]:
        return checks.constraints(self, extended=type(self) is not LimitedCommitment)

    def normalisations(self) -> dict[str, str]:
        unused = {
            "taste_shock_scale": (len(self.choices()) == 1, "there is no discrete choice"),
            "wedding_power": (self.wedding_rule != "fixed", 'wedding_rule is not "fixed"'),
        }
        return {name: f"it has no effect, as {why}" for name, (idle, why) in unused.items() if idle}

    def __check_init__(self) -> None:
        for name in ("love_nodes", "power_nodes") if self.scheme == "paper" else ("love_nodes",):
            if (nodes := getattr(self, name)) % 2 == 0:
                raise InputError(f"{name} = {nodes} leaves no middle node. Use {nodes + 1}.")
        for name in ("asset_limit", "love_limit", "lowest_spending"):
            value = getattr(self, name)
            valid = isinstance(value, numbers.Real) and 0 < float(value) < float("inf")
            if not valid and (value is not None or name == "asset_limit"):
                raise InputError(f"{name} = {value!r} must be a positive, finite number.")
        nodes = self.savings_nodes
        if nodes is not None and not (isinstance(nodes, int) and nodes >= 4):
            raise InputError(f"savings_nodes = {nodes!r} must be None or a whole number from 4.")
        for name in ("woman", "man"):
            if not isinstance(getattr(self, name), Spouse):
                raise InputError(f"{name} must be a Spouse, such as Spouse(income=0.7).")
        for axis in ("choice", "woman_state", "man_state"):
            labels = self.labels()[axis]
            if not labels or len(set(labels)) < len(labels):
                raise InputError(f"The values of {axis}, {labels}, must be distinct, and not none.")

    def explain_failure(self, solution: Solution) -> str:
        return checks.explain_failure(self, solution)

    def warnings(self, solution: Solution) -> list[str]:
        return checks.warnings(self, solution)

    def _solve(self, guess: None) -> Solution:
        return solve(self)

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int) -> Panel:
        return simulate(solution, key, n)
