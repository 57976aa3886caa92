"""Solving many economies at once."""

from jaxmarriage.parallel.scenarios import Scenarios
from jaxmarriage.parallel.sweeps import Sweep, sweep

__all__ = ["Scenarios", "Sweep", "sweep"]
