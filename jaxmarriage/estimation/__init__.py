"""Targets, criteria, optimisers, inference and identification. This room knows no model."""

from jaxmarriage.core.registry import submodules
from jaxmarriage.estimation.criteria.likelihood import Likelihood
from jaxmarriage.estimation.criteria.problem import Problem
from jaxmarriage.estimation.criteria.simulated import Simulated
from jaxmarriage.estimation.criteria.targets import Targets
from jaxmarriage.estimation.diagnosis.diagnosis import Diagnosis, diagnose
from jaxmarriage.estimation.estimator import estimate
from jaxmarriage.estimation.results.fit import Fit
from jaxmarriage.estimation.search.descent import Optax
from jaxmarriage.estimation.search.gauss_newton import GaussNewton
from jaxmarriage.estimation.search.levenberg import LevenbergMarquardt
from jaxmarriage.estimation.search.multistart import Multistart
from jaxmarriage.estimation.search.nelder_mead import NelderMead
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.quasi_newton import QuasiNewton
from jaxmarriage.estimation.search.search import Search
from jaxmarriage.estimation.search.tempering import Tempering

__getattr__ = submodules(__name__)
__all__ = [
    "Diagnosis", "Fit", "GaussNewton", "LevenbergMarquardt", "Likelihood", "Multistart",
    "NelderMead", "Optax", "Optimiser", "Outcome", "Problem", "QuasiNewton", "Search", "Simulated",
    "Targets", "Tempering", "diagnose", "estimate",
]  # fmt: skip
