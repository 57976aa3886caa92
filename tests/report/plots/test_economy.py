"""The 50-state economy's figures, drawn from made-up results so that nothing is solved."""

import equinox as eqx
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage import shi_figures as figures
from jaxmarriage.models.state_economy.results.moments import YEARLY
from jaxmarriage.report.plots.state_economy import event_table, report_sections, units
from jaxmarriage.report.plots.state_economy.counterfactual import describe


def made_up(model, **arrays):
    labels = model.labels()
    blank = {
        name: np.full([len(labels[axis]) for axis in axes], 0.001)
        for name, axes in model.axes().items()
    }
    solution = jm.Solution(jm.Status.direct(), **blank | arrays)
    return eqx.tree_at(lambda s: s.model, solution, model, is_leaf=lambda x: x is None)


@pytest.fixture(scope="module")
def economy():
    return jm.StateEconomy(states=("CA", "NY", "TX"), homogamy=0.55)


@pytest.fixture(scope="module")
def baseline(economy):
    """Half as far from the data as the paper's model is, with the paper's event study."""
    paper, series = jm.shi_figures.national("published"), {}
    for name, data in jm.shi_figures.national().items():
        middle = (data.values + paper[name].values) / 2
        series[name] = np.pad(middle, (51 - len(middle), 0))
    events = {f"event_{k}": x.values for k, x in jm.shi_figures.event_study("published").items()}
    return made_up(economy, **series, **events)


@pytest.fixture(scope="module")
def other(economy):
    by_state = np.full((3, 51), 0.001)
    by_state[2, 1980 - 1968] += 0.0125
    model = economy.replace(reform_year={"TX": None})
    return made_up(model, divorced_by_state=by_state, divorced=by_state[2])


def test_the_report_states_the_fit_and_the_counterfactual(baseline, other):
    fit, reforms, changed, _ = report_sections(baseline, other, label="Our estimate")
    assert "over the paper's is 0.50. Ours is the smaller in 17" in fit.paragraphs[1]
    assert not any("starting values" in alert for alert in fit.alerts)
    assert "Our estimate" in [text.get_text() for text in fit.figures[0].legends[0].texts]
    assert [bar.get_width() for bar in fit.figures[1].axes[0].containers[0]] == pytest.approx(
        [0.5] * 17
    )
    assert "19 of ours lie inside the data's bands, against 19" in reforms.paragraphs[1]

    assert changed.paragraphs[0].startswith("TX never reforms")
    assert "most in 1980, when it is 1.35% against the baseline's 0.10%" in changed.paragraphs[0]
    (paths,) = changed.figures
    told = "changes by about 1.25 points in TX, and about 0.00 points elsewhere"
    assert told in changed.paragraphs[1]
    assert changed.paragraphs[2] == "In 2018 the share divorced changes by 0.00 points everywhere."
    maps = baseline.plot(kind="counterfactual_map", counterfactual=other)
    assert paths.axes[4].lines[0].get_xydata()[12] == pytest.approx([1980, 1.25])
    then, now = ({text.get_text() for text in panel.texts} for panel in maps.axes[:2])
    assert {"TX\n1.25", "CA\n0.00"} <= then
    assert "TX\n0.00" in now
    assert changed.tables[0].loc["Divorced", "1980"] == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"reform_year": None}, "No state reforms"),
        ({"reform_year": [1975] * 3}, "Every state reforms in 1975"),
        ({"reform_year": {"NY": 1980}}, "NY reforms in 1980"),
        ({"reform_year": {"NY": 1980, "TX": None}}, "Another reform calendar"),
        ({"reform_year": None, "asset_split": 0.7}, "Counterfactual"),
    ],
)
def test_a_counterfactual_is_named_by_its_calendar_only_if_that_is_all(baseline, changes, name):
    assert describe(baseline, made_up(baseline.model.replace(changes))) == name


def test_a_counterfactual_must_be_of_the_same_economy(economy, baseline):
    with pytest.raises(jm.InputError, match="places CA, TX"):
        report_sections(baseline, made_up(economy.replace(states=("CA", "TX"))))
    with pytest.raises(jm.InputError, match="must be the solution"):
        baseline.plot(kind="counterfactual", counterfactual=economy)


def test_other_bins_are_not_compared_with_the_papers(economy):
    assert event_table(made_up(economy.replace(event_bins=(1, 5)))).empty


def test_every_yearly_moment_has_a_unit(economy):
    assert set(YEARLY) <= set(units(economy))
    assert units(economy.replace(never_married_age=35))["never_married_men"] == "Share at age 35"


def test_the_overview_has_four_series_and_the_map(baseline):
    *series, tiles, _ = baseline.plot(kind="overview").axes
    assert len(series) == 4
    np.testing.assert_array_equal(series[0].lines[2].get_ydata(), baseline.college_women)
    assert "NY\n0.001" in [text.get_text() for text in tiles.texts]


def test_cautions_stand_beside_the_results_that_earn_them(economy, baseline):
    def alerts(solution, **options):
        return [" ".join(x.alerts) for x in report_sections(solution, **options)]

    targets = jm.us_targets()[0]
    fit, reforms, _ = alerts(baseline, data=dict(zip(targets.names, targets.values, strict=True)))
    assert "rest on assumed ones" in fit
    assert "Do not use this economy for a reform's effect" in reforms

    series = {
        name: np.pad(x.values, (51 - len(x.values), 0)) for name, x in figures.national().items()
    }
    events = {f"event_{name}": x.values for name, x in figures.event_study().items()}
    fit, reforms, _ = alerts(made_up(economy, **series, **events), data={"married[year=1990]": 0.6})
    assert "assumed" not in fit
    assert "wives' work" not in fit
    assert not reforms
    assert "misses much of the rise in wives' work" in alerts(made_up(economy))[0]
