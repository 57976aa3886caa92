"""Ciscato's life-cycle model of search, marriage and divorce."""

from jaxmarriage.models.search_matching.model import SearchMatching
from jaxmarriage.models.search_matching.population import Population
