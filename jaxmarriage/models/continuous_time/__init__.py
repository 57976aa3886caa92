"""Yanagimoto's "Marriage and Divorce in Continuous Time", after Greenwood and Guner (2009)."""

from jaxmarriage.models.continuous_time.discrete_model import DiscreteTime
from jaxmarriage.models.continuous_time.equilibrium import Equilibrium, solve_exact
from jaxmarriage.models.continuous_time.household import Allocation
from jaxmarriage.models.continuous_time.market import Market
from jaxmarriage.models.continuous_time.model import ContinuousTime
from jaxmarriage.models.continuous_time.transition import Transition

__all__ = [
    "Allocation",
    "ContinuousTime",
    "DiscreteTime",
    "Equilibrium",
    "Market",
    "Transition",
    "solve_exact",
]
