"""Dynamic matching with full commitment, after Bruze, Svarer and Weiss (2015)."""

from jaxmarriage.models.dynamic_matching.counterfactual import counterfactual, with_cohort
from jaxmarriage.models.dynamic_matching.measurement.identification import (
    Identified,
    identify,
    identify_surplus,
    order_latent_types,
)
from jaxmarriage.models.dynamic_matching.measurement.probabilities import (
    ChoiceProbabilities,
    choice_frequencies,
    choice_probabilities,
)
from jaxmarriage.models.dynamic_matching.model import DynamicMatching
from jaxmarriage.models.dynamic_matching.population import Population

__all__ = [
    "ChoiceProbabilities",
    "DynamicMatching",
    "Identified",
    "Population",
    "choice_frequencies",
    "choice_probabilities",
    "counterfactual",
    "identify",
    "identify_surplus",
    "order_latent_types",
    "with_cohort",
]
