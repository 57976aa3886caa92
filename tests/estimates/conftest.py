import numpy as np
import pytest

import jaxmarriage as jm


@pytest.fixture(scope="session")
def cheap():
    """The estimate on coarse grids, with the states pooled into four regions by reform year."""
    economy = jm.StateEconomy.preset("coarse")
    reform, people = np.asarray(economy.reform_year), np.asarray(economy.population)
    region = np.digitize(reform, [1972, 1977, 3000])
    years = [np.average(reform[region == i], weights=people[region == i]) for i in range(4)]
    return economy.replace(
        regions=("early", "middle", "late", "never"),
        reform_year=np.round(years),
        population=np.bincount(region, people),
        reform_capacity=3,
        last_year=2018,
    )


@pytest.fixture(scope="session")
def cheap_solution(cheap):
    return cheap.solve()


@pytest.fixture(scope="session")
def whole_solution():
    return jm.StateEconomy().solve()
