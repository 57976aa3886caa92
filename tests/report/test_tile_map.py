import numpy as np
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.report.tile_map import TILES


def test_every_jurisdiction_has_its_own_tile():
    assert sorted(TILES) == sorted(jm.us_states.CODES)
    assert len(set(TILES.values())) == 51


def test_values_land_on_their_states_whatever_the_spelling():
    values = pd.Series({"texas": 3.0, 6: -1.0, "ME": np.inf})
    panel = jm.tile_map(values, centre=0.0, number_format="{:+.0f}").axes[0]
    mesh = panel.collections[0]
    assert mesh.get_array()[7, 3] == 3.0
    assert mesh.get_array()[4, 0] == -1.0
    assert mesh.get_array().count() == 2
    assert mesh.get_clim() == (-3.0, 3.0)
    positions = {text.get_text(): text.get_position() for text in panel.texts}
    assert positions["TX\n+3"] == (3.5, 7.5)
    assert "ME" in positions
    assert panel.yaxis_inverted()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"Texsa": 1}, "Texas"),
        ({"TX": 1, "Texas": 2}, "twice"),
        ({"TX": [1, 2]}, "one number"),
        (np.ones(51), "dict or Series"),
    ],
)
def test_bad_input_is_named(values, message):
    with pytest.raises(jm.InputError, match=message):
        jm.tile_map(values)
