"""`MarriageCohort`, a small family model for `jm.us_cohort_targets()`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmarriage import family as fm
from jaxmarriage.core import Preset, parameter, setting

Scalar = Float[Array, ""]
ByCollege = Float[Array, " college"]
_COLLEGE = ("college",)


class MarriageCohort(fm.Family):
    """A cohort of women who marry, work, divorce and marry again, year by year.

    A single woman meets a man with a chance that peaks at some age, and they marry if their joint
    gain is positive. Their love then drifts, and they part, at a cost, if that gain turns negative.
    Wives choose whether to work. A single man, who matters only as a husband's alternative, meets
    divorced women with college at `divorced_meeting_rate`. The defaults are not an estimate.
    """

    meeting_rate: ByCollege = parameter(
        [0.2, 0.3], above=0.0, upper=1.0, axes=_COLLEGE, doc="Yearly chance at the peak age"
    )
    peak_age: ByCollege = parameter([23.0, 27.0], axes=_COLLEGE, doc="Of first meetings")
    meeting_years: Scalar = parameter(8.0, above=0.0, doc="Their spread around that age")
    divorced_meeting_rate: Scalar = parameter(0.2, above=0.0, upper=1.0, doc="At any age")
    love_mean: Scalar = parameter(0.3, doc="The yearly utility of a typical match")
    college_love: Scalar = parameter(0.0, doc="Added to it if she has college")
    love_sd: Scalar = parameter(0.3, above=0.0, doc="Of a year's shock to love")
    love_persistence: Scalar = parameter(0.9, above=0.0, below=1.0)
    divorce_cost: Scalar = parameter(0.5, doc="Utility that each loses, at age 20")
    divorce_cost_slope: Scalar = parameter(0.5, doc="Added to it with each decade, until 40")
    work_cost: ByCollege = parameter([0.3, 0.3], axes=_COLLEGE, doc="Of a wife's work, at age 30")
    work_cost_slope: Scalar = parameter(0.0, doc="Added to it with each decade of age")
    work_taste_scale: Scalar = parameter(0.1, above=0.0, doc="Of the logit shocks to her work")
    her_wage: ByCollege = parameter([0.55, 0.8], above=0.0, axes=_COLLEGE, doc="A man's is 1")
    college_share: Scalar = parameter(0.58, lower=0.0, upper=1.0, doc="With 13 years of school")
    discount_factor: Scalar = parameter(0.95, above=0.0, upper=1.0)
    love_nodes: int = setting(81, minimum=5)

    @classmethod
    def presets(cls) -> dict[str, Preset]:
        return {
            "small": Preset("A coarse grid of love, for first tries", {"love_nodes": 41}),
            "benchmark": Preset("The defaults", {}),
        }

    def default_free(self) -> tuple[str, ...]:
        """Those of the main job."""
        meetings = ("meeting_rate", "peak_age", "meeting_years", "divorced_meeting_rate")
        divorce = ("college_love", "divorce_cost", "divorce_cost_slope")
        return (*meetings, *divorce, "work_cost", "work_cost_slope")

    def labels(self) -> dict[str, Any]:
        return {**super().labels(), "college": (0, 1)}

    def units(self) -> dict[str, str]:
        hazards = (f"{x}_hazard{y}" for x in ("marriage", "divorce") for y in ("", "_by_college"))
        shares = dict.fromkeys(("wives_work", "married", "never_married"), "Share")
        return shares | dict.fromkeys(hazards, "Yearly chance") | {"ages": "five years from"}

    def ages(self) -> range:
        return range(18, 60)

    def states(self) -> dict[str, Any]:
        spread = self.love_sd / jnp.sqrt(1 - self.love_persistence**2)  # in the long run
        love = fm.RandomWalk(
            self.love_sd, self.love_nodes, persistence=self.love_persistence, start_sd=spread
        )
        return {"woman": {"college": (0, 1), "divorced": (0, 1)}, "couple": {"love": love}}

    def entrants(self) -> list[fm.Group]:
        college = fm.maybe(self.college_share, 1, 0)
        return [fm.Group("single_woman", 1.0, {"woman.college": college})]

    def choices(self, home: Any) -> dict[str, Any]:
        return {"works": (0, 1)} if home.couple else {}

    def taste_shocks(self, home: Any) -> fm.Logit:
        return fm.Logit(self.work_taste_scale)

    def resources(self, home: Any) -> Any:
        if not home.has_woman:
            return 1.0
        wage = self.her_wage[home.woman.college]
        return 1.0 + wage * home.works if home.couple else wage

    def utility(self, person: Any, home: Any) -> Scalar:
        if home.single:
            return jnp.log(home.spending)
        college = home.woman.college
        effort = self.work_cost[college] + self.work_cost_slope * (home.age - 30) / 10
        love = self.love_mean + self.college_love * college + home.love
        return jnp.log(home.spending / 1.7) + love - effort * home.works

    def partner(self, home: Any) -> fm.Partner:
        if not home.has_woman:
            return fm.Partner(self.divorced_meeting_rate, {"college": 1, "divorced": 1})
        college = home.woman.college
        away = (home.age - self.peak_age[college]) / self.meeting_years
        first = self.meeting_rate[college] * jnp.exp(-(away**2) / 2)
        return fm.Partner(jnp.where(home.woman.divorced, self.divorced_meeting_rate, first))

    def courtship(self, pair: Any) -> fm.Rule:
        return fm.JointGain()

    def separation(self, home: Any) -> fm.Rule:
        decades = (jnp.minimum(home.age, 40) - 20) / 10
        return fm.JointGain(cost=self.divorce_cost + self.divorce_cost_slope * decades)

    def part(self, home: Any) -> dict[str, Any]:
        return {"woman.divorced": 1}

    def groups(self) -> dict[str, fm.Bins]:
        return {"ages": fm.Bins("age", range(20, 50, 5))}

    def observe(self, home: Any) -> dict[str, Any]:
        by = ("woman.divorced", "ages")
        return {
            "marriage_hazard": fm.hazard("single", "married", by=by),
            "marriage_hazard_by_college": fm.hazard("single", "married", by=(*by, "woman.college")),
            "divorce_hazard": fm.hazard("married", "single", by=by),
            "divorce_hazard_by_college": fm.hazard("married", "single", by=(*by, "woman.college")),
            "wives_work": fm.mean(home.works, among=home.married, by=("ages", "woman.college")),
            "married": fm.mean(home.married, by="ages"),
            "never_married": fm.mean(home.single & (home.woman.divorced == 0), by="ages"),
        }
