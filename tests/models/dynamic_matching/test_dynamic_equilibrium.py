import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.lowering import assert_lowers_for_cuda

dm = jm.dynamic_matching


@pytest.mark.parametrize("name", ["baseline", "baseline_emax", "latent_types", "clearing"])
def test_mass_is_conserved_by_education_and_latent_type(economies, name):
    model = economies[name]
    solution = model.solve()
    married = solution.wedding_flows + (
        solution.couples * (1 - solution.divorce_probability[:, None])
    ).sum(2)
    for side, sex in enumerate(("men", "women")):
        population = getattr(model, sex)
        total = solution[f"singles_{sex}"] + married[:, side].sum(2 - side)
        total = total.reshape(-1, *population.types.shape).sum(2)
        entrants = np.outer(population.entrants, population.latent_distribution())
        np.testing.assert_allclose(total, np.broadcast_to(entrants, total.shape), rtol=1e-13)


def test_only_clearing_makes_the_sexes_agree(shares, clearing):
    weddings = clearing.solve().wedding_flows
    np.testing.assert_allclose(weddings[:, 0], weddings[:, 1], rtol=1e-10)
    solution = shares.solve()
    np.testing.assert_allclose(solution.wedding_gap, -np.diff(solution.weddings, axis=0)[0])
    assert np.abs(solution.wedding_gap).max() > 0.02


def test_absent_types_have_no_gain_and_no_share(clearing):
    solution = clearing.solve()
    assert not solution.gain_men[:2, 1::2].any()
    assert not solution.marriage_probability_women[:2, 1::2].any()
    assert np.isnan(solution.husband_share[:2, 1::2]).all()
    assert np.isfinite(solution.husband_share[2:]).all()


def test_any_arrays_and_the_implied_shares_give_the_cleared_choices(clearing):
    model = clearing.replace({"men.divorced_entrants": 0.1, "women.divorced_entrants": 0.05})
    cleared, primitives = model.solve(), model.primitives()
    men, women = primitives.split(primitives.single_flow)
    blank = model.replace({"education_output": 0.0, "men.single_flow": 0, "women.single_flow": 0})
    arrays = {"output": primitives.output, "men.flow": men, "women.flow": women}
    given = blank.replace(arrays, mode="shares", husband_share=cleared.husband_share).solve()
    for name in ("marriage_probability_men", "marriage_probability_women", "divorce_probability"):
        np.testing.assert_allclose(given[name], cleared[name], rtol=1e-8)


def test_a_guess_changes_the_cost_and_not_the_answer(clearing):
    cold = clearing.solve()
    assert clearing.solve(cold.guess).steps < 3
    for seed in range(5):
        guess = cold.guess + np.random.default_rng(seed).normal(size=cold.guess.shape)
        np.testing.assert_allclose(clearing.solve(guess).gain_men, cold.gain_men, atol=1e-9)
    with pytest.raises(jm.InputError, match="guess has shape"):
        clearing.solve(np.ones(3))


def test_the_size_of_the_cohort_changes_no_choice(clearing):
    counts = {f"{sex}.entrants": 1e7 * getattr(clearing, sex).entrants for sex in ("men", "women")}
    large, unit = clearing.replace(counts).moments(), clearing.moments()
    np.testing.assert_allclose(large["married"], unit["married"], rtol=1e-9)
    np.testing.assert_allclose(large["weddings"], 1e7 * unit["weddings"], rtol=1e-9)


def test_a_hazard_that_underflows_at_first_does_not_empty_the_remarriage_market(clearing):
    solution = clearing.replace(divorce_cost=60.0).solve()
    assert solution.gain_men[2, 1] > 1
    assert solution.available_men[2, 1] > 0


def test_failure_is_raised_with_its_place(clearing):
    hopeless = clearing.replace(discount_factor=0.0, divorce_cost=100.0)
    with pytest.raises(jm.ConvergenceError, match=r"period \d.*vanish"):
        hopeless.solve()
    assert np.isnan(hopeless.solve(throw=False).married).all()


def summary(model):
    moments = model.moments()
    return (
        moments["married"][0, 3] + moments["total_share_by_order"][1, 0] + moments["sorting"][0, 1]
    )


def moved(model, x):
    return model.replace(
        {
            "divorce_cost": model.divorce_cost + x[0],
            "discount_factor": model.discount_factor + x[1],
            "quality_sd": model.quality_sd + x[2],
            "men.entrants": model.men.entrants + x[3] * jnp.arange(2),
            "women.single_flow": model.women.single_flow + x[4],
        }
    )


def central_differences(function, size, step=1e-5):
    return np.array([function(x) - function(-x) for x in step * np.eye(size)]) / (2 * step)


@pytest.mark.parametrize(
    ("name", "derivative"),
    [
        pytest.param("clearing", jax.grad, marks=pytest.mark.optimised),
        pytest.param("clearing", jax.jacfwd, marks=pytest.mark.slow),
        pytest.param("baseline", jax.grad, marks=pytest.mark.slow),
        pytest.param("baseline_emax", jax.grad, marks=pytest.mark.slow),
    ],
)
def test_gradients_match_finite_differences(economies, name, derivative):
    def function(x):
        return summary(moved(economies[name], x))

    gradient = jax.jit(derivative(function))
    np.testing.assert_allclose(gradient(np.zeros(5)), central_differences(function, 5), 1e-5, 1e-8)
    assert np.isnan(gradient(np.array([0, 0.5, 0, 0, 0]))).all()


@pytest.mark.slow
def test_second_derivatives_match_finite_differences(clearing):
    def function(x):
        return summary(moved(clearing, x))

    expected = central_differences(jax.jit(jax.grad(function)), 5)
    np.testing.assert_allclose(jax.jit(jax.hessian(function))(np.zeros(5)), expected, 1e-4, 1e-6)


def test_solve_and_gradient_lower_for_cuda(clearing):
    assert_lowers_for_cuda(jax.value_and_grad(summary), clearing)


@pytest.mark.slow
def test_a_sweep_matches_single_solves_and_isolates_a_bad_member(clearing):
    swept = jax.vmap(lambda r: summary(clearing.replace(discount_factor=r)))(jnp.array([0.8, 1.5]))
    np.testing.assert_allclose(swept[0], summary(clearing.replace(discount_factor=0.8)), rtol=1e-9)
    assert np.isnan(swept[1])


def test_cheaper_divorce_is_the_reference_counterfactual(clearing, dynamic_reference):
    table = dm.counterfactual(clearing, divorce_cost=clearing.divorce_cost - 1)
    outputs = {entry["name"]: entry["outputs"] for entry in dynamic_reference["economies"]}
    before, after = outputs["clearing"], outputs["clearing_cheap_divorce"]
    change = after["married_share_m"][3] - before["married_share_m"][3]
    assert table.loc["married[sex=men,period=3]", "change"] == pytest.approx(change)
    welfare = after["value_single_f"][0][2] + after["gain_f"][0][2]
    assert table.loc["welfare_women[wife_education=1]", "counterfactual"] == pytest.approx(welfare)


def test_more_men_lower_mens_welfare_and_share(clearing):
    change = dm.counterfactual(clearing, sex_ratio=1.2)["change"]
    assert (change.filter(like="welfare_men") < 0).all()
    assert (change.filter(like="welfare_women") > 0).all()
    assert (change.filter(like="total_share_by_period") < 0).all()


def test_with_cohort_sets_the_mix_and_the_ratio(clearing):
    model = clearing.replace({"men.entrants": [0.3, 0.4], "men.divorced_entrants": [0.1, 0.0]})
    men = dm.with_cohort(model, sex_ratio=2.0, men_education=[0.8, 0.2]).men
    np.testing.assert_allclose([men.entrants, men.divorced_entrants], [[1.2, 0.4], [0.4, 0.0]])


def test_pooled_moments_can_leave_out_the_last_periods(shares):
    solution = shares.solve()
    early = shares.replace(observed_periods=3).moments()
    weddings = solution.wedding_flows[:3, 0].reshape(3, 2, 2, 2, 2).sum((0, 2, 4))
    np.testing.assert_allclose(early["sorting"], weddings / weddings.sum())
    assert np.isnan(early["divorce_hazard"][:, 2]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mode": "clear"}, "clearing"),
        ({"discount_factor": 1.2}, "discount_factor = 1.2"),
        ({"divorce_cost": [1.0, 2.0]}, "duration: 3"),
        ({"observed_periods": 9}, "observed_periods = 9"),
        ({"men.entrants": 0.0}, "somebody enters"),
        ({"men.flow_starts": (1, 2)}, "rise from 0"),
        ({"men.education": ("a", "a")}, "distinct"),
        ({"men": {"entrants": 1}}, "Population"),
        ({"output": np.zeros((2, 2))}, "husband_type: 4"),
        ({"men.flow": np.zeros((3, 4))}, "period: 7"),
    ],
)
def test_bad_parameters_are_named(shares, changes, message):
    with pytest.raises(jm.InputError, match=message):
        shares.replace(changes)


def test_other_bad_input(shares, clearing):
    with pytest.raises(jm.InputError, match="type 0 has the remainder"):
        dm.Population(latent_types=3, latent_share=[0.7, 0.3])
    with pytest.raises(jm.InputError, match="needs mode 'clearing'"):
        dm.counterfactual(shares, sex_ratio=1.1)
    with pytest.raises(jm.InputError, match="sum to one"):
        dm.with_cohort(clearing, women_education=[0.5, 0.6])
    with pytest.raises(jm.InputError, match="sex_ratio = -1"):
        dm.with_cohort(clearing, sex_ratio=-1)
    with pytest.warns(jm.ModelWarning, match="share_level has no effect"):
        clearing.replace(share_level=0.3)


def test_plot_draws_the_solution(shares):
    solution = shares.solve()
    drawn = solution.plot().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, solution.married[0])
