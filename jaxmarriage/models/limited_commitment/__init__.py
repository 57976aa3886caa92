"""Household bargaining with limited commitment (Hallengreen, Jørgensen and Olesen, 2024)."""

from jaxmarriage.family import Agreement, Surplus
from jaxmarriage.models.limited_commitment import bargaining
from jaxmarriage.models.limited_commitment.human_capital import HumanCapital
from jaxmarriage.models.limited_commitment.lookup import couple_at, single_at
from jaxmarriage.models.limited_commitment.model import LimitedCommitment
from jaxmarriage.models.limited_commitment.spouse import Situation, Spouse

__all__ = [
    "Agreement",
    "HumanCapital",
    "LimitedCommitment",
    "Situation",
    "Spouse",
    "Surplus",
    "bargaining",
    "couple_at",
    "single_at",
]
