"""Shi's 50-state economy of education, work, saving, marriage and divorce."""

from jaxmarriage.models.state_economy.counterfactual import (
    FORCES,
    CollegeMotives,
    college_motives,
    decompose,
    only_forces,
)
from jaxmarriage.models.state_economy.forces import Force, PositiveForce
from jaxmarriage.models.state_economy.model import StateEconomy
from jaxmarriage.models.state_economy.plan import memory_needed, scheduled
from jaxmarriage.models.state_economy.solution import EconomySolution
from jaxmarriage.models.state_economy.steady_state import SteadyState
from jaxmarriage.models.state_economy.welfare import Welfare, welfare

__all__ = [
    "FORCES", "CollegeMotives", "EconomySolution", "Force", "PositiveForce", "StateEconomy",
    "SteadyState", "Welfare", "college_motives", "decompose", "memory_needed", "only_forces",
    "scheduled", "welfare",
]  # fmt: skip
