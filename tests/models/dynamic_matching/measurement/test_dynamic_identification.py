import numpy as np
import pytest

import jaxmarriage as jm
from reference_checks.dynamic_matching import panel_frame

dm = jm.dynamic_matching
RECOVERED = ("divorce_cost", "education_output", "order_output", "men.single_flow")


def staged(model, starts):
    """The model with its single flows in stages, so that the last stage covers several periods."""
    changes = {}
    for sex in ("men", "women"):
        flow = np.asarray(getattr(model, sex).single_flow)[list(starts)]
        changes |= {f"{sex}.flow_starts": starts, f"{sex}.single_flow": flow}
    return model.replace(changes)


def disguised(model):
    """The model with everything but the types, R, σ and the normalised cells forgotten."""
    forgotten = {name: 9.0 for name in (*RECOVERED, "women.single_flow")}
    forgotten |= {"men.latent_flow": 9.0, "women.latent_flow": 9.0}
    blank = model.replace(forgotten)
    for cell in model.normalised_cells():
        layout = model.parameters()[cell.partition("[")[0]]
        selectors = [pair.split("=") for pair in cell.partition("[")[2][:-1].split(",")]
        blank = blank.replace({cell: layout.value.ravel()[layout.layout.select(selectors)]})
    return blank


@pytest.mark.parametrize(
    ("name", "starts", "changes"),
    [
        ("baseline", (0, 1, 2, 3, 4), {}),
        ("baseline", (0, 1, 2, 3, 4), {"discount_factor": 0.6, "quality_sd": 1.7}),
        ("latent_types", (0, 1, 2), {}),
        ("clearing", (0, 1, 2, 3, 4), {}),
        ("paper_size_shares", (0, 4, 7, 11, 14, 18), {}),
        ("paper_size_clearing", (0, 4, 7, 11, 14, 18), {}),
    ],
)
def test_exact_probabilities_give_back_the_primitives(economies, name, starts, changes):
    solution = economies[name].replace(changes).solve()
    truth = staged(solution.model, starts)
    found = dm.identify(disguised(truth), dm.choice_probabilities(solution))
    parameters = set(found.arrays) & set(truth.parameters())
    assert parameters >= {*RECOVERED, "women.single_flow"}
    for each in parameters:
        np.testing.assert_allclose(found[each], truth.parameters()[each].value, atol=1e-8)
    for each in ("surplus", "husband_share", "gain_men", "gain_women", "staying_gain"):
        np.testing.assert_allclose(found[each][2:], solution[each][2:], atol=1e-8)


def test_cells_that_are_not_identified_are_nan_with_the_reason(clearing):
    found = dm.identify(clearing, dm.choice_probabilities(clearing.solve()))
    assert np.isnan(found["surplus"][:2, 1::2]).all()
    assert "24 of 112 cells" in found.reasons["surplus"]
    assert np.isnan(found["net_flow"][-2:]).all()
    # The only period in which these flows are normalised is too late to have a net flow.
    assert np.isnan(found["education_output"]).all()
    assert "do not separate" in found.reasons["education_output"]
    assert "divorce_cost" not in found.reasons


def test_first_marriages_alone_do_not_give_divorce_costs(shares):
    probabilities = dm.choice_probabilities(shares.solve())
    divorce = probabilities.divorce.copy()
    divorce[:, :, 1::2] = np.nan
    found = dm.identify(shares, probabilities._replace(divorce=divorce))
    assert np.isnan(found["divorce_cost"]).all()
    assert "both married before" in found.reasons["divorce_cost"]


def test_static_surplus_is_choo_and_siows_formula():
    weddings, men, women = np.array([[4.0, 0.0], [1.0, 2.0]]), np.array([6, 5]), np.array([13, 4])
    found = dm.identify_surplus(weddings / men[:, None], weddings / women)
    np.testing.assert_allclose(found["surplus"], [[0, np.nan], [np.log(1 / 16), 0]], atol=1e-14)
    assert np.isnan(found["husband_share"][0, 0])
    assert "near zero" in found.reasons["husband_share"]


def test_frequencies_of_a_panel_by_hand(shares):
    lives = {"educ": [0] * 3, "prev_married": [0] * 3, "path": [(1, 0, 0), (1, 1, -1), (0, 3, 0)]}
    panel = panel_frame("men", lives)
    found = dm.choice_frequencies(shares, panel.assign(weight=panel.person_id + 1))
    assert found.marry_men[0, 0].tolist() == [0.5, 0, 0, 0]
    assert found.single_men[2, 1] == 1
    assert found.divorce[1, 0, 0, 0] == pytest.approx(1 / 3)
    assert found.divorce[2, 0, 0, 2] == 1
    assert np.isfinite(found.divorce).sum() == 2


def test_frequencies_of_simulated_lives_approach_the_divorce_costs(shares):
    model = shares.replace(periods=14)
    found = dm.identify(model, dm.choice_frequencies(model, model.simulate(0, 200_000, periods=9)))
    np.testing.assert_allclose(found["divorce_cost"], shares.divorce_cost, atol=0.3)


def test_bad_input(economies, shares, latent):
    probabilities = dm.choice_probabilities(shares.solve())
    with pytest.raises(jm.InputError, match="emax"):
        dm.identify(economies["baseline_emax"], probabilities)
    with pytest.raises(jm.InputError, match="marry_men has shape"):
        dm.identify(latent, probabilities)
    with pytest.raises(jm.InputError, match="not a probability"):
        dm.identify(shares, probabilities._replace(divorce=100 * probabilities.divorce))
    with pytest.raises(jm.InputError, match="must sum to one"):
        dm.identify(shares, probabilities._replace(single_men=probabilities.single_men / 2))
    with pytest.raises(jm.InputError, match=r"men sum to 1\.2"):
        dm.identify_surplus([[0.6, 0.6]], [[0.1, 0.1]])
    with pytest.raises(jm.InputError, match="latent types"):
        dm.choice_frequencies(latent, None)
