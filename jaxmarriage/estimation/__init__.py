"""Targets, criteria, optimisers, inference and identification. This room knows no model."""

from jaxmarriage.estimation.criteria.likelihood import Likelihood
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.simulated import Simulated
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.diagnosis.diagnosis import Diagnosis, diagnose
from jaxmarriage.estimation.estimator import estimate
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search.descent import Optax
from jaxmarriage.estimation.search.levenberg import LevenbergMarquardt
from jaxmarriage.estimation.search.multistart import Multistart
from jaxmarriage.estimation.search.optimiser import (
    GaussNewton,
    NelderMead,
    Optimiser,
    Outcome,
    QuasiNewton,
)
from jaxmarriage.estimation.search.search import Search
from jaxmarriage.estimation.search.tempering import Tempering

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
