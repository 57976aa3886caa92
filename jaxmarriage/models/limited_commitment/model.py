"""`LimitedCommitment`: its parameters, and the hooks that a subclass may override."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxmarriage.core import Constraint, InputError, Panel, Preset, Solution, parameter, setting
from jaxmarriage.data.schema import SEXES, Sex
from jaxmarriage.family import Agreement, Group, Surplus, bargaining, checks
from jaxmarriage.family.grid.world import Layout
from jaxmarriage.family.model import LifeCycle
from jaxmarriage.family.results import diagnostics
from jaxmarriage.family.results.arrays import Record
from jaxmarriage.family.results.simulation import simulate
from jaxmarriage.family.solving import Life
from jaxmarriage.models.limited_commitment import arrays
from jaxmarriage.models.limited_commitment.declaration import Declaration
from jaxmarriage.models.limited_commitment.presets import PRESETS
from jaxmarriage.models.limited_commitment.spouse import Situation, Spouse

_SETTINGS = {
    "assets": "asset_limit",
    "love": "love_limit, or leave it None to follow love_sd",
    **{f"{name} nodes": f"{name}_nodes" for name in ("asset", "power", "love")},
}

Scalar = Float[Array, ""]


class LimitedCommitment(LifeCycle):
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

    unilateral: Scalar | None = parameter(
        None,
        lower=0.0,
        upper=1.0,
        formerly=None,
        doc="1 for the rule of `commitment`, 0 for mutual consent; None is 1",
    )
    settlement: bool = setting(
        False, formerly=False, doc="Whether consent can be bought with assets"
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
        states = jnp.asarray(self.states(sex), float)
        return (states == situation.state(sex)).reshape(len(states), -1).all(-1).astype(float)

    def entrants(self) -> Sequence[Group] | None:
        """Any starting population, in place of the one couple of `start_power` and the rest.

        A group is "married" or "single_woman". Its states are "assets", "love", and the positions
        "woman.state" and "man.state". The masses should sum to one.
        """
        return None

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

    def _law(self, name: str) -> Any:
        """`unilateral` or `settlement`; None if a subclass gives that name a meaning of its own."""
        ours = LimitedCommitment.__dataclass_fields__[name].metadata["spec"]
        theirs = self.__dataclass_fields__[name].metadata.get("spec")
        value = getattr(self, name)
        return value if theirs is ours and not callable(value) else None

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
            "power": self._family().power().grid,
            "love_node": range(-(self.love_nodes // 2), self.love_nodes // 2 + 1),
            "assets": self._family().saving().labels,
            "spending_node": range(self.spending_nodes),
            "choice": named(self.choices()),
            "woman_state": named(self.states("women")),
            "man_state": named(self.states("men")),
        }

    def axes(self) -> dict[str, tuple[str, ...]]:
        return arrays.public_axes(self)

    def constraints(self) -> dict[str, Constraint]:
        profile = 1.0 if self.meeting_profile is None else self.meeting_profile
        meeting, reach = self.meeting_probability * profile, self.love_limit or jnp.inf
        found = {
            "meeting probabilities are at most one": Constraint(
                holds=meeting <= 1,
                remedy="Lower meeting_probability or meeting_profile.",
                values={"meeting_probability × meeting_profile": meeting},
            ),
            "the first couples lie on the grids": Constraint(
                holds=(self.start_assets <= self.asset_limit) & (abs(self.start_love) <= reach),
                remedy="Raise asset_limit above start_assets, and love_limit above |start_love|.",
                values={"start_assets": self.start_assets, "start_love": self.start_love},
            ),
        }
        own_hooks = type(self) is not LimitedCommitment
        return found | (checks.constraints(self._family()) if own_hooks else {})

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
        if self._law("settlement") and self._law("unilateral") is None:
            raise InputError(
                "settlement = True applies under mutual consent. Set unilateral=0 too."
            )
        for name in ("woman", "man"):
            if not isinstance(getattr(self, name), Spouse):
                raise InputError(f"{name} must be a Spouse, such as Spouse(income=0.7).")
        for axis in ("choice", "woman_state", "man_state"):
            labels = self.labels()[axis]
            if not labels or len(set(labels)) < len(labels):
                raise InputError(f"The values of {axis}, {labels}, must be distinct, and not none.")

    def _family(self) -> Declaration:
        return Declaration(self)

    def warnings(self, solution: Solution) -> list[str]:
        return diagnostics.warnings(Layout(self._family()), solution.diagnostics, _SETTINGS)

    def _publish(self, life: Life) -> Solution:
        return arrays.publish(self, life)

    def _record(self, solution: Solution) -> Record:
        return arrays.record(self, solution)

    def _simulate(self, solution: Solution, key: PRNGKeyArray, n: int) -> Panel:
        return arrays.lives(self, simulate(solution, key, n))
