from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from reference_checks import load_cases

CASES = load_cases(Path(__file__).parents[2] / "reference" / "state-olg.json")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            x, marks=[pytest.mark.slow] if x.name.endswith(("three-states", "as a family")) else []
        )
        for x in CASES
    ],
    ids=lambda case: case.name,
)
def test_reference_case(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")
def test_the_transition_joins_the_steady_states(tiny, solved):
    old, new = tiny.steady_state("old"), tiny.steady_state("new", unilateral=True)
    for name in ("college_men", "divorced_women_high", "assets_couples", "college_premium"):
        assert_allclose(solved[name][0], old[name], atol=1e-10)
        assert_allclose(solved[f"{name}_by_state"][0, -1], new[name], atol=1e-10)
