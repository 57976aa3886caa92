"""Shi's 50-state economy of education, work, saving, marriage and divorce."""

from jaxmarriage.cohorts.tree.plan import scheduled
from jaxmarriage.models.state_economy.careers.model import CareerEconomy
from jaxmarriage.models.state_economy.inputs.forces import Force, PositiveForce
from jaxmarriage.models.state_economy.lanes.frame import memory_needed
from jaxmarriage.models.state_economy.model import StateEconomy
from jaxmarriage.models.state_economy.results.counterfactual import (
    FORCES,
    CollegeMotives,
    college_motives,
    decompose,
    only_forces,
)
from jaxmarriage.models.state_economy.results.solution import EconomySolution
from jaxmarriage.models.state_economy.results.welfare import Welfare, welfare
from jaxmarriage.models.state_economy.steady_state import SteadyState

__all__ = [
    "FORCES", "CareerEconomy", "CollegeMotives", "EconomySolution", "Force", "PositiveForce",
    "StateEconomy", "SteadyState", "Welfare", "college_motives", "decompose", "memory_needed",
    "only_forces", "scheduled", "welfare",
]  # fmt: skip
