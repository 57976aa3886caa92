"""Couples with savings, work and human capital (Hallengreen, Jørgensen and Olesen)."""

from jaxmarriage.models.two_earners.earner import Earner
from jaxmarriage.models.two_earners.model import TwoEarners

__all__ = ["Earner", "TwoEarners"]
