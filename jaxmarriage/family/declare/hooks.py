"""The hooks in which a family model states its economics, and their defaults."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from jaxtyping import ArrayLike

from jaxmarriage.core import InputError, Model
from jaxmarriage.family.declare import statistics
from jaxmarriage.family.declare.home import Home, Person
from jaxmarriage.family.declare.options import Group, Logit, Partner, Power, Probit, Search, Split
from jaxmarriage.family.declare.rules import Rule
from jaxmarriage.family.declare.states import Saving
from jaxmarriage.family.declare.statistics import Bins, Statistic


class Hooks(Model):
    """The economics of a `Family`. A hook describes one household in scalars, with `jax.numpy`."""

    _hook_names: ClassVar[Mapping[str, str]] = {}
    """What to call hooks in messages, for a declaration that passes on another model's."""

    def ages(self) -> Sequence[float]:
        """The age in each period. By default it counts the setting `periods` from 0."""
        return range(self._field("periods", "periods: int = jm.setting(40)", "ages"))

    def states(self) -> Mapping[str, Mapping[str, Any]]:
        """States by owner: "woman", "man", "couple", "single_woman" or "single_man"."""
        return {}

    def saving(self) -> Saving | None:
        """The grid of assets. By default nobody saves."""
        return None

    def borrowing_limit(self, age: ArrayLike) -> ArrayLike | None:
        """The least that a household may save. By default it is the bottom of the grid."""
        return None

    def discount(self, age: ArrayLike) -> ArrayLike:
        """The weight of the next period. By default it is the parameter `discount_factor`."""
        example = "discount_factor: jax.Array = jm.parameter(0.96)"
        return self._field("discount_factor", example, "discount")

    def choices(self, home: Home) -> Mapping[str, Sequence[Any]]:
        """The values of each discrete choice. Only the home's status is known here."""
        return {}

    def offered(self, home: Home) -> ArrayLike:
        """Whether this home's choices are on offer."""
        return True

    def taste_shocks(self, home: Home) -> Logit | Probit | None:
        """Shocks to the discrete choices. By default there are none."""
        return None

    def goods(self, home: Home) -> Sequence[Split]:
        """The totals that are divided among goods within the period."""
        return ()

    def resources(self, home: Home) -> ArrayLike:
        """What the home can spend or save: income after taxes, and assets with their interest."""
        raise self._lacks("resources(self, home)", "solving")

    def utility(self, person: Person, home: Home) -> ArrayLike:
        """One person's utility in this period, from `home.spending` or from goods."""
        raise self._lacks("utility(self, person, home)", "solving")

    def transition(self, home: Home) -> Mapping[str, Any]:
        """Next period's states, each a value or a `Lottery`. They are drawn independently."""
        return {}

    def survival(self, person: Person, home: Home) -> ArrayLike | None:
        """The chance of living to the next period. By default it is certain."""
        return None

    def terminal(self, person: Person, home: Home) -> ArrayLike | None:
        """The value, one period on, of dying or of ending the last period. By default it is 0."""
        return None

    def widowed(self, home: Home) -> Mapping[str, Any]:
        """What either would have as the survivor, as in `part`. By default it is all the assets."""
        return {}

    def unions(self) -> Sequence[str]:
        """The kinds of union. New couples enter the first. With none, everyone stays single."""
        return ("married",)

    def power(self) -> Power | None:
        """The grid of her Pareto weight, if rules may move it. By default it is `fixed_power`."""
        return None

    def fixed_power(self, home: Home) -> ArrayLike:
        """Her weight in the couple's choices, where power has no grid."""
        return 0.5

    def separation(self, home: Home) -> Rule | None:
        """Whether a couple stays. The default is `Renegotiate`, or at a fixed weight `BothGain`."""
        return None

    def part(self, home: Home) -> Mapping[str, Any]:
        """What each takes on parting, as "woman.assets" and so on. By default assets are halved."""
        return {}

    def moves(self, home: Home) -> Mapping[str, Rule]:
        """Other kinds of union to which a couple that stays may move, in the order considered."""
        return {}

    def partner(self, home: Home) -> Partner | None:
        """Whom this single may meet, if partners are given. By default nobody meets."""
        return None

    def market(self, pair: Home) -> Search | None:
        """How often these two singles meet, if partners are in equilibrium."""
        return None

    def courtship(self, pair: Home) -> Rule | None:
        """Whether two who meet join. By default it is `Nash`, or `BothGain` at a fixed weight."""
        return None

    def join(self, pair: Home) -> Mapping[str, Any]:
        """A new couple's states. By default assets are pooled."""
        return {}

    def entrants(self) -> Sequence[Group] | None:
        """Who is there at the first age. By default it is a unit mass of singles of each sex."""
        return None

    def groups(self) -> Mapping[str, Bins]:
        """Further groupings for moments, such as bands of age."""
        return {}

    def observe(self, home: Home) -> Mapping[str, Statistic]:
        """The moments. By default they are the share of women in each status, by age."""
        return {name: statistics.mean(getattr(home, name)) for name in ("single", *self.unions())}

    def _field(self, name: str, example: str, hook: str) -> Any:
        if not hasattr(self, name):
            raise InputError(f"{type(self).__name__} needs `{example}`, or the hook `{hook}`.")
        return getattr(self, name)
