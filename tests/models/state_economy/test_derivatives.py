import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")

FIXED = ("reform_year", "reform_notice", "quality_pass_through", "force_origin", "force_duration")
STEP = 1e-6


def national(solution):
    return {name: x for name, x in solution.moments().items() if not name.endswith("_by_state")}


def direction(economy, names, seed=0):
    """A random change in the named parameters, in proportion to their size."""
    rng = np.random.default_rng(seed)
    return {
        name: found.value * rng.uniform(0.5, 1.0, found.value.shape) * (name in names)
        for name, found in economy.parameters().items()
        if name not in FIXED
    }


def moved(economy, change, step):
    return economy.replace(
        {name: economy.parameters()[name].value + step * x for name, x in change.items()}
    )


def difference(function, economy, change):
    up, down = (function(moved(economy, change, step)) for step in (STEP, -STEP))
    return jax.tree.map(lambda x, y: (x - y) / (2 * STEP), up, down)


def assert_close(exact, numerical, label=""):
    for name, value in numerical.items():
        tolerance = 1e-4 * np.abs(value).max() + 1e-7
        assert_allclose(exact[name], value, rtol=0, atol=tolerance, err_msg=f"{label} {name}")


@jax.jit
def slope(economy, change):
    return jax.jvp(lambda step: national(moved(economy, change, step).solve()), (0.0,), (1.0,))[1]


def test_derivatives_in_every_parameter_match_central_differences(tiny):
    for name in direction(tiny, ()):
        change = direction(tiny, [name])
        numerical = difference(lambda economy: national(economy.solve()), tiny, change)
        assert_close(slope(tiny, change), numerical, name)


def test_derivatives_hold_where_the_saving_rule_folds(tiny):
    folded = tiny.replace(divorce_taste_sd=0.5, divorce_cost=2.0, single_terminal_divisor=0.1)
    change = direction(folded, folded.parameters())
    numerical = difference(lambda economy: national(economy.solve()), folded, change)
    assert_close(slope(folded, change), numerical)


def summary(economy):
    found = economy.moments()
    return sum(found[name].sum() for name in ("college_women", "assets_couples", "event_divorced"))


@pytest.mark.slow
def test_reverse_mode_matches_central_differences(tiny):
    gradient = jax.jit(jax.grad(summary))(tiny).parameters()
    for name in direction(tiny, ()):
        change = direction(tiny, [name])
        exact = jnp.vdot(gradient[name].value, change[name])
        assert_allclose(
            exact, difference(summary, tiny, change), rtol=1e-4, atol=1e-6, err_msg=name
        )


@pytest.mark.slow
def test_a_counterfactual_is_differentiable_through_both_steps(tiny):
    def outcome(economy):
        solution = economy.counterfactual(
            reform_year={"early": None}, homogamy=economy.homogamy - 0.1
        )
        return {"premium": solution.skill_premium, "college": solution.college_men}

    change = direction(tiny, ("skill_premium.new", "divorce_cost", "homogamy"))
    exact = jax.jit(lambda: jax.jvp(lambda x: outcome(moved(tiny, change, x)), (0.0,), (1.0,))[1])()
    assert_close(exact, difference(outcome, tiny, change))


@pytest.mark.slow
def test_second_derivatives_match_differences_of_gradients(tiny):
    def married(cost):
        return tiny.replace(divorce_cost=cost).steady_state(unilateral=True).married

    both = jax.jit(lambda cost: jax.jvp(jax.grad(married), (cost,), (1.0,)))
    numerical = (both(20.0 + 1e-5)[0] - both(20.0 - 1e-5)[0]) / 2e-5
    assert_allclose(both(20.0)[1], numerical, rtol=1e-4)


@pytest.mark.slow
def test_the_solve_lowers_for_cuda_with_no_callback(tiny):
    text = jax.export.export(
        jax.jit(lambda x: summary(moved(tiny, {"divorce_cost": 1.0}, x))), platforms=["cuda"]
    )(0.0).mlir_module()
    assert "stablehlo.while" in text
    assert "callback" not in text
