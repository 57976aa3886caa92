"""The life-cycle engine: a model of the family declares its economics, and this room solves it.

Import it as `from jaxmarriage import family as fm`.
"""

from jaxmarriage.family.declare import bargaining
from jaxmarriage.family.declare.bargaining import Agreement, Surplus
from jaxmarriage.family.declare.home import Home, Person
from jaxmarriage.family.declare.lottery import Density, Lottery, maybe, normal
from jaxmarriage.family.declare.options import (
    SAME,
    Choose,
    Group,
    Logit,
    Partner,
    Power,
    Probit,
    Search,
    Split,
)
from jaxmarriage.family.declare.rules import (
    Accept,
    BothGain,
    Either,
    EqualGains,
    JointGain,
    MutualConsent,
    Nash,
    OwnRule,
    Refuse,
    Renegotiate,
    Rule,
)
from jaxmarriage.family.declare.states import AR1, Chain, Finite, Saving, Shock, Stock
from jaxmarriage.family.declare.statistics import Bins, flow, hazard, mean, shares, total, variance
from jaxmarriage.family.declare.walk import RandomWalk
from jaxmarriage.family.model import Family
from jaxmarriage.family.reforms import Reformed
from jaxmarriage.family.results.arrays import entrants_from
from jaxmarriage.family.results.lookup import household_at
from jaxmarriage.family.results.welfare import consumption_equivalent

__all__ = [
    "AR1",
    "SAME",
    "Accept",
    "Agreement",
    "Bins",
    "BothGain",
    "Chain",
    "Choose",
    "Density",
    "Either",
    "EqualGains",
    "Family",
    "Finite",
    "Group",
    "Home",
    "JointGain",
    "Logit",
    "Lottery",
    "MutualConsent",
    "Nash",
    "OwnRule",
    "Partner",
    "Person",
    "Power",
    "Probit",
    "RandomWalk",
    "Reformed",
    "Refuse",
    "Renegotiate",
    "Rule",
    "Saving",
    "Search",
    "Shock",
    "Split",
    "Stock",
    "Surplus",
    "bargaining",
    "consumption_equivalent",
    "entrants_from",
    "flow",
    "hazard",
    "household_at",
    "maybe",
    "mean",
    "normal",
    "shares",
    "total",
    "variance",
]
