import numpy as np
import pytest

import jaxmarriage as jm

YEARS = (1963, 1995)


@pytest.fixture(scope="session")
def tiny():
    """Twelve ages, three regions and a short transition: one compiled program for most tests."""
    return jm.StateEconomy.preset(
        "start",
        regions=("early", "late", "never"),
        reform_year=[1970, 1977, np.inf],
        population=[2.0, 1.0, 3.0],
        last_age=31,
        divorced_ages=(22, 31),
        working_ages=(22, 31),
        never_married_age=27,
        last_year=YEARS[1],
        moment_years=YEARS,
        event_years=YEARS,
        asset_years=YEARS,
        force_duration=12.0,
        single_terminal_divisor=0.6,
        asset_ceiling_slope=0.6,
        asset_nodes=8,
        cash_nodes=12,
        wage_nodes=2,
        meeting_nodes=3,
        match_nodes=3,
        tolerance=1e-12,
    )


@pytest.fixture(scope="session")
def solved(tiny):
    return tiny.solve(throw=False)


@pytest.fixture(scope="session")
def ageing(tiny):
    """With every parameter that the paper lacks."""
    return tiny.replace(
        meeting_age_slope=0.8,
        meeting_age_curvature=-0.6,
        college_meeting_delay=0.5,
        divorced_search=1.5,
        quality_age_slope=0.7,
        meeting_intercept=0.5,
        divorce_cost=18.0,
    )
