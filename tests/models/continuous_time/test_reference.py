from pathlib import Path

import pytest

from reference_checks import load_cases

CASES = load_cases(Path(__file__).parents[2] / "reference" / "continuous-time.json")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_case(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)
