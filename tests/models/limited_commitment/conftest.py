import pytest

from tests.models.limited_commitment.workbench import Workbench


@pytest.fixture(scope="session")
def bench():
    return Workbench.preset("small")


@pytest.fixture(scope="session")
def solution(bench):
    return bench.solve()
