"""The reference economies, which all tests share so that each size compiles once."""

import json

import pytest

from reference_checks.dynamic_matching import build


@pytest.fixture(scope="session")
def dynamic_reference(reference_folder):
    return json.loads((reference_folder / "dynamic-matching.json").read_text())


@pytest.fixture(scope="session")
def economies(dynamic_reference):
    return {entry["name"]: build(entry["inputs"]) for entry in dynamic_reference["economies"]}


@pytest.fixture(scope="session")
def shares(economies):
    return economies["baseline"]


@pytest.fixture(scope="session")
def latent(economies):
    return economies["latent_types"]


@pytest.fixture(scope="session")
def clearing(economies):
    return economies["clearing"]
