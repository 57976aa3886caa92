import json

import pytest

import jaxmarriage as jm
from reference_checks.search_matching import build


@pytest.fixture(scope="package")
def economies(reference_folder):
    reference = json.loads((reference_folder / "search-matching.json").read_text())
    return {entry["name"]: entry for entry in reference["economies"]}


@pytest.fixture(scope="package")
def small():
    return jm.SearchMatching.preset("small")


@pytest.fixture(scope="package")
def rich(economies):
    """Directed search, mortality, unequal horizons, a search cut-off, two hours and θ = 0.4."""
    return build(economies["directed_labor"]["inputs"])


@pytest.fixture(scope="package")
def solved(rich):
    return rich.solve()


@pytest.fixture(scope="package")
def lives(rich):
    return rich.simulate(0, 100_000).to_frame()
