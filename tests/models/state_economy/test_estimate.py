"""Presets against the traced figures in the reference file."""

import json

import numpy as np
import pytest

import jaxmarriage as jm
from reference_checks.state_economy import NAMES


def test_start_and_paper_are_the_references_parameter_sets(reference_folder):
    sets = json.loads((reference_folder / "state-olg.json").read_text())["parameter_sets"]
    for preset in ("start", "paper"):
        economy = jm.StateEconomy.preset(preset)
        stated = economy.replace({NAMES[symbol]: x for symbol, x in sets[preset].items()})
        for name, found in economy.parameters().items():
            np.testing.assert_allclose(found.value, stated.parameters()[name].value, err_msg=name)
        assert (economy.asset_ceiling, economy.asset_ceiling_slope) == (1.23, 0.218)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxmarriage.ModelWarning")
def test_the_series_preset_fits_better_than_the_paper_and_is_sane_elsewhere():
    solution, figures = jm.StateEconomy.preset("series").solve(), jm.shi_figures
    ratios = [
        np.linalg.norm(solution[name][years - 1968] - data)
        / np.linalg.norm(figures.national("published")[name].values - data)
        for name, (years, data) in figures.national().items()
    ]
    assert len(ratios) == 17
    assert np.exp(np.log(ratios).mean()) <= 0.8
    assert max(ratios) <= 1.25
    divorced = figures.event_study()["divorced"]
    assert np.all(np.abs(solution.event_divorced - divorced.values) <= divorced.half_band)
    hazard = np.asarray(solution.age_divorce_hazard)
    assert np.all(hazard[:, 25:].max(1) <= 1.25 * np.maximum(hazard[:, 1:25].max(1), 0.005))
    assert np.nanmax([solution.age_at_ceiling_singles, solution.age_at_ceiling_couples]) < 0.01
