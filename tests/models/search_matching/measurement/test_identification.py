import numpy as np
import pytest

import jaxmarriage as jm

sm = jm.search_matching


def observed(solution, **changes):
    arrays = {name: np.array(solution[name]) for name in sm.Observed._fields}
    return sm.Observed(**arrays)._replace(**changes)


def ignorant(model):
    """The model with everything that is to be recovered set wrong."""
    wrong = dict.fromkeys(("meeting_rate", "age_gap_decay", "marriage_cost"), 0.1)
    return model.replace(
        wrong, marriage_shock_scale=5.0, public_good_weight=3.0, education_gain=0.0, age_gain=0.0
    )


@pytest.fixture(scope="module")
def found(rich, solved):
    return sm.identify(ignorant(rich).replace(home_gain=0.0), observed(solved))


def test_primitives_come_back(rich, found):
    assert len(found.parameters) == 8
    for name, value in found.parameters.items():
        np.testing.assert_allclose(value, getattr(rich, name), atol=1e-8, rtol=0, err_msg=name)


def test_surplus_values_and_output_come_back(rich, solved, found):
    holds_couples = np.asarray(solved.couples) > 0
    truth = np.broadcast_to(rich.paper_production(rich.couple_types()), found.output.shape)
    for actual, expected in ((found.surplus, solved.surplus), (found.output, truth)):
        np.testing.assert_allclose(actual, np.where(holds_couples, expected, np.nan), atol=1e-8)
    np.testing.assert_allclose(found.reservation_men, solved.reservation_men, atol=1e-8)
    np.testing.assert_allclose(found.reservation_women, solved.reservation_women, atol=1e-8)
    rates = found.meeting_rates[1:3, 0, 1, 1:, 1, 2]
    np.testing.assert_allclose(rates, solved.meeting_rates[1:3, 1:], atol=1e-8)


def test_every_nan_has_a_reason(found):
    assert set(found.reasons["surplus"][3, :, :, 0].ravel()) == {"the cell can hold no couples"}
    for name in ("surplus", "meeting_rates", "output"):
        np.testing.assert_array_equal(np.isnan(getattr(found, name)), found.reasons[name] != "")
    assert "surplus: 36 of 432 cells are NaN" in repr(found)


def test_a_cell_without_divorces_falls_back_on_marriages_or_is_nan(rich, solved):
    data, searching, retired = observed(solved), (1, 0, 0, 1, 0, 0), (3, 0, 0, 2, 0, 0)
    data.divorces[searching] = data.divorces[retired] = 0
    found = sm.identify(rich, data)
    assert found.surplus[searching] == pytest.approx(float(solved.surplus[searching]), abs=1e-8)
    assert found.reasons["surplus"][retired] == "no couple in the cell divorces"
    assert "depends on a surplus" in found.reasons["output"][0, 2, 0, 0, 1, 0, 0]
    np.testing.assert_allclose(found.parameters["age_gain"], rich.age_gain, atol=1e-7)


def test_one_age_gap_cannot_identify_directed_search(rich, solved):
    gaps = np.subtract.outer(np.arange(4), np.arange(3))[:, None, None, :, None, None]
    data = observed(solved, divorces=np.where(gaps == 0, solved.divorces, 0))
    found = sm.identify(rich, data)
    assert np.isnan([found.parameters["age_gap_decay"], found.parameters["meeting_rate"]]).all()
    assert "vary too little" in found.reasons["age_gap_decay"].item()
    held = sm.identify(rich, data, known=["age_gap_decay"])
    assert held.parameters["meeting_rate"] == pytest.approx(0.7, abs=1e-8)


def test_stocks_reject_a_meeting_rate_that_is_too_low(rich, solved):
    stocks = sm.Observed(solved.singles_men, solved.singles_women, solved.couples)
    assert sm.stock_bound(rich, stocks).min() >= 0
    assert sm.stock_bound(rich.replace(meeting_rate=0.3), stocks).min() < -1e-4


def test_bad_observations_are_named(rich, solved):
    with pytest.raises(jm.DataError, match="hours_probability is missing"):
        sm.identify(rich, observed(solved, hours_probability=None))
    with pytest.raises(jm.DataError, match=r"couples has shape \(24, 18\)"):
        sm.identify(rich, observed(solved, couples=np.ones((24, 18))))
    with pytest.raises(jm.DataError, match=r"singles_men\[man_age=22,.* is not a mass"):
        sm.identify(rich, observed(solved, singles_men=-np.asarray(solved.singles_men)))
    with pytest.raises(jm.DataError, match="exceeds the"):
        sm.identify(rich, observed(solved, divorces=10 * np.asarray(solved.divorces)))
    with pytest.raises(jm.InputError, match="known cannot hold 'kappa'"):
        sm.identify(rich, solved, known=["kappa"])


@pytest.mark.slow
def test_at_the_papers_medians_certain_marriages_hide_the_husbands_age_terms():
    model = jm.SearchMatching.preset("benchmark")
    found = sm.identify(ignorant(model), model.solve())
    assert "every meeting ends in marriage" in found.reasons["surplus"][-1, 0, 0, 0, 0, 0]
    for name, value in found.parameters.items():
        expected = np.array(getattr(model, name))
        if name == "age_gain":
            expected[:2] = np.nan
        np.testing.assert_allclose(value, expected, atol=1e-8, rtol=0, err_msg=name)
