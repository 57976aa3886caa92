import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxmarriage as jm


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": ("CA", "Texsa")}, "not a US state.*Texas"),
        ({"states": ("TX", "Texas")}, "'TX' more than once"),
        ({"states": ()}, "empty"),
        ({"regions": ("north", "south"), "population": 1.0}, "reform_year has no value.*north"),
        ({"population": {"TX": -1.0}}, r"population\[state=TX\] = -1"),
        ({"population": 0.0}, "positive population"),
        ({"population": [1.0, 2.0]}, "shape"),
        ({"reform_year": {"Texas": 1950}}, "within the horizon.*TX.*1950"),
        ({"reform_year": {"Texas": 2100}}, "within the horizon"),
        ({"reform_year": {"Texas": 1970.5}}, "whole years"),
        ({"reform_year": {"Texas": -np.inf}}, "within the horizon"),
        ({"reform_year": {"Utah": 1980}}, "not in this economy"),
        ({"reform_notice": {"TX": 10}}, "announcement"),
        ({"reform_capacity": 0, "reform_year": [1964, np.inf, 2000, 2030]}, "reform_capacity"),
        ({"meeting_nodes": 20_000}, "meeting_nodes = 20000.* GB"),
        ({"moment_years": (1950, 2018)}, "moment_years"),
        ({"college_age": 60}, "college_age"),
        ({"skill_demand": [0.4, 0.5]}, "skill_demand"),
        ({"wage_profile": [0.3, 0.0, -0.01]}, "positive wages"),
        ({"initial_assets_cap": 5.0}, "asset_ceiling"),
        ({"tax": 0.2}, "not a function"),
        ({"wage_variance.new": -1.0}, "wage_variance.new"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(jm.InputError, match=message):
        jm.StateEconomy.preset("small").replace(changes)


def test_states_keep_their_values_when_the_list_changes():
    economy = jm.StateEconomy.preset("small", reform_year={"Texas": None})
    changed = economy.replace(states=["Utah", "tx", "OH", "NY"])
    assert changed.labels()["state"] == ("UT", "TX", "OH", "NY")
    assert_array_equal(changed.reform_year, [1987, np.inf, 1992, np.inf])
    assert changed.population[1] == 16_986_510
    assert changed.replace({"reform_year[state=NY]": 2010}).reform_year[3] == 2010


def test_own_assets_default_to_the_shared_ones():
    economy = jm.StateEconomy.preset("small").replace(state_assets_median={"NY": 0.2})
    assert_array_equal(economy.state_assets_median, [0.045, 0.2, 0.045, 0.045])


def test_the_paper_estimates_36_numbers():
    economy = jm.StateEconomy.preset("small")
    assert sum(economy.parameters()[name].value.size for name in economy.default_free()) == 36
