import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.report.plots.state_economy import fit_table, report_sections

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")


def test_a_series_is_drawn_beside_the_data_and_the_paper(solved):
    lines = {line.get_label(): line for line in solved.plot(names="assets_couples").axes[0].lines}
    np.testing.assert_array_equal(lines["Model"].get_ydata(), solved.assets_couples)
    assert lines["US data"].get_xydata()[0].tolist() == [1976, 0.701]
    assert lines["Shi's model"].get_xydata()[0].tolist() == [1976, 1.168]


def test_errors_are_measured_over_the_years_shared_with_the_data(solved):
    ours = solved.to_frame("assets_singles").loc[1976:].to_numpy().ravel()
    data = jm.shi_figures.national()["assets_singles"].values[: len(ours)]
    expected = np.sqrt(np.mean((ours - data) ** 2))
    assert fit_table(solved).loc["assets_singles", "Our RMSE"] == pytest.approx(expected)


def test_a_users_regions_are_reported_without_a_map(solved):
    fit, reforms, _ = report_sections(solved)
    assert fit.alerts == ["The data are for the whole United States, and this economy is not."]
    assert len(fit.figures[0].axes) == 17
    assert [figure.get_suptitle() for figure in reforms.figures] == [
        "Responses to unilateral divorce"
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "maps"}, "Did you mean 'map'"),
        ({"kind": "map"}, "its own regions"),
        ({"names": ["output"]}, "not a yearly moment"),
    ],
)
def test_a_wrong_figure_is_refused(solved, options, message):
    with pytest.raises(jm.InputError, match=message):
        solved.plot(**options)


@pytest.mark.slow
def test_starting_values_are_called_so_and_mapped():
    solution = jm.StateEconomy.preset("start", **jm.StateEconomy.presets()["small"].changes).solve()
    fit, reforms, life = report_sections(solution)
    assert "neither an estimate nor a replication" in fit.alerts[0]
    assert "ceiling" in life.alerts[0]
    texas = solution.divorced_by_state[solution.model.states.index("TX"), 1980 - 1968]
    assert f"TX\n{texas:.3f}" in [x.get_text() for x in solution.plot(kind="map").axes[1].texts]
    assert reforms.paragraphs[-1].startswith("In 1980 the share divorced is about")
    assert len(reforms.figures) == 1
    with pytest.raises(jm.InputError, match="1968–2018"):
        solution.plot(kind="map", year=1900)
