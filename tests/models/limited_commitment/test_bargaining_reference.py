"""Every reference case, on the default grids. The quick ones share one parameter point."""

from pathlib import Path

import pytest

from reference_checks import load_cases

CASES = load_cases(Path(__file__).parents[2] / "reference" / "limited-commitment.json")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=() if "unequal" in case.name else pytest.mark.slow)
        for case in CASES
    ],
)
def test_reference_case(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)
