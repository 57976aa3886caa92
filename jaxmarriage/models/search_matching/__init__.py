"""Life-cycle search, marriage and divorce, after Ciscato."""

from jaxmarriage.models.search_matching.counterfactual import compare, counterfactual, outcomes
from jaxmarriage.models.search_matching.household import Couples
from jaxmarriage.models.search_matching.measurement.identification import (
    Identified,
    Observed,
    identify,
    stock_bound,
)
from jaxmarriage.models.search_matching.measurement.targets import panel_moments, panel_targets
from jaxmarriage.models.search_matching.measurement.wage_process import (
    fit_populations,
    gaussian_correlation,
    impute_wages,
)
from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.population import Population

__all__ = [
    "Couples",
    "Identified",
    "Observed",
    "Population",
    "SearchMatching",
    "compare",
    "counterfactual",
    "fit_populations",
    "gaussian_correlation",
    "identify",
    "impute_wages",
    "outcomes",
    "panel_moments",
    "panel_targets",
    "stock_bound",
]
