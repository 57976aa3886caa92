from pathlib import Path

import numpy as np
import pytest

import jaxmarriage as jm
from baselines import dynamic_matching as baseline
from reference_checks import load_cases

CASES = load_cases(Path(__file__).parents[2] / "reference" / "dynamic-matching.json")

# Produced by `ipfp_homoskedastic_solver(..., tol=1e-15)` of Bernard Salanié's cupid-matching 1.3.
CUPID_WEDDINGS = [
    [
        0.0762456081817,
        0.0358123548674,
        0.0631061464356,
        0.0300445777602,
        0.0812207525645,
        0.0381530985388,
    ],
    [
        0.0352027262046,
        0.0182097407014,
        0.0291362145018,
        0.0152769616107,
        0.0374997587776,
        0.0193999538405,
    ],
    [
        0.0569277843017,
        0.026738825512,
        0.0581276746863,
        0.0276743477581,
        0.0621775806007,
        0.0292076505654,
    ],
    [
        0.0254172000659,
        0.0131478630339,
        0.0259529288728,
        0.0136078727059,
        0.0277611367652,
        0.014361819632,
    ],
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_economy(case):
    outcome = case.check()
    assert outcome.passed, str(outcome)


@pytest.mark.parametrize("name", ["paper_size_shares", "paper_size_clearing"])
def test_presets_hold_the_reference_primitives(economies, name):
    preset, reference = jm.DynamicMatching.preset(name), economies[name]
    for field in ("output", "single_flow", "entrants", "divorce_cost", "discount_factor"):
        ours, theirs = (getattr(model.primitives(), field) for model in (preset, reference))
        np.testing.assert_allclose(ours, theirs, atol=1e-15)
    np.testing.assert_allclose(preset.given_shares(), reference.given_shares())
    assert preset.mode == reference.mode


def test_published_tables_are_the_defaults_and_the_rest_is_marked(dynamic_reference):
    published, model = dynamic_reference["published"], jm.DynamicMatching()
    assert model.divorce_cost[:9].tolist() == published["table_4_divorce_cost_years_1_to_9"]
    output = np.asarray(model.order_output)
    assert output.tolist() == published["table_3_output_by_marriage_order"]
    assert 2 * output.trace() - output.sum() == pytest.approx(0.193)
    marked = {name.split("[")[0] for name in model.presets()["paper_size_shares"].stand_ins}
    unmarked = {name for name in model.parameters() if "divorced_entrants" not in name} - marked
    assert unmarked == {"order_output", "quality_sd"}
    assert 3 * model.share_level.size == published["parameter_counts"]["shares"]


def static_market(model):
    primitives = model.primitives()
    surplus = primitives.output - primitives.couple_sum(primitives.single_flow[0])
    return np.asarray(surplus), *map(np.asarray, primitives.split(primitives.entrants))


def test_static_limit_matches_stored_cupid_matching(economies):
    weddings = economies["choo_siow"].solve().wedding_flows[0, 0]
    np.testing.assert_allclose(weddings, CUPID_WEDDINGS, rtol=1e-10)


@pytest.mark.parametrize("spread", [0.0, 1.0, 4.0])
def test_static_limit_matches_live_cupid_matching(economies, spread):
    solvers = pytest.importorskip("cupid_matching.ipfp_solvers")
    shift = spread * np.random.default_rng(0).normal(size=(2, 3))
    model = economies["choo_siow"]
    model = model.replace(education_output=model.education_output + shift)
    theirs = solvers.ipfp_homoskedastic_solver(*static_market(model), tol=1e-14, maxiter=10**5)[0]
    np.testing.assert_allclose(model.solve().wedding_flows[0, 0], theirs.muxy, rtol=1e-9)


def test_without_foresight_every_period_is_a_static_market(clearing):
    model = clearing.replace(discount_factor=0.0, divorce_cost=1.0)
    solution, primitives = model.solve(), model.primitives()
    surplus = primitives.output - primitives.couple_sum(primitives.single_flow)
    men = solution.available_men * np.exp(solution.log_single_probability_men)
    women = solution.available_women * np.exp(solution.log_single_probability_women)
    weddings = np.sqrt(men[:, :, None] * women[:, None] * np.exp(surplus))
    np.testing.assert_allclose(solution.wedding_flows[:, 0], weddings, rtol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_clearing_is_a_fixed_point_of_the_numpy_sweep(clearing, seed):
    draw = np.random.default_rng(seed).uniform
    model = clearing.replace(
        {
            "discount_factor": draw(0.7, 1),
            "quality_sd": draw(0.5, 2),
            "divorce_cost": draw(0, 12) + draw(0, 1, 3),
            "education_output": draw(-1.5, 0.5, (2, 2)),
            "men.entrants": draw(0.2, 1, 2),
            "women.divorced_entrants": draw(0, 0.3, 2) * (seed % 2),
        }
    )
    solution = model.solve()
    gain = np.hstack([solution.gain_men, solution.gain_women])
    assert baseline.residual(model, gain) < 1e-7
