"""Targets, criteria, optimisers, inference and identification. This room knows no model."""

from jaxmarriage.estimation.descent import Optax
from jaxmarriage.estimation.diagnosis import Diagnosis, diagnose
from jaxmarriage.estimation.estimator import estimate
from jaxmarriage.estimation.fit import Fit
from jaxmarriage.estimation.levenberg import LevenbergMarquardt
from jaxmarriage.estimation.likelihood import Likelihood
from jaxmarriage.estimation.multistart import Multistart
from jaxmarriage.estimation.optimisers import (
    GaussNewton,
    NelderMead,
    Optimiser,
    Outcome,
    QuasiNewton,
)
from jaxmarriage.estimation.problem import Problem
from jaxmarriage.estimation.search import Search
from jaxmarriage.estimation.simulated import Simulated
from jaxmarriage.estimation.targets import Targets
from jaxmarriage.estimation.tempering import Tempering

__all__ = [
    "Diagnosis",
    "Fit",
    "GaussNewton",
    "LevenbergMarquardt",
    "Likelihood",
    "Multistart",
    "NelderMead",
    "Optax",
    "Optimiser",
    "Outcome",
    "Problem",
    "QuasiNewton",
    "Search",
    "Simulated",
    "Targets",
    "Tempering",
    "diagnose",
    "estimate",
]
