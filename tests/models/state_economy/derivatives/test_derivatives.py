import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmarriage as jm
from jaxmarriage.cohorts.tree import plan
from jaxmarriage.models.state_economy import scheduled
from jaxmarriage.models.state_economy.lanes.frame import make_frame, needs

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")

STEPS = (1e-6, 1e-7)


@pytest.fixture(scope="module")
def smooth(ageing):
    """Off the bound of the pass-through, and off the kinks of the forces at whole years."""
    return ageing.replace(quality_pass_through=0.9, force_origin=1963.3, force_duration=12.2)


class Tax(jm.Part):
    rate: jax.Array = jm.parameter(0.1)

    def __call__(self, earnings, spouse_earnings, married, year):
        return self.rate * (earnings + 2 * spouse_earnings)


def national(economy):
    """Without the cells in which nobody is at risk."""
    found = economy.moments().items()
    return {name: jnp.where(jnp.isnan(x), 0, x) for name, x in found if "_by_state" not in name}


def direction(economy, names, seed=0):
    """A random change in the named parameters, in proportion to their size."""
    rng = np.random.default_rng(seed)
    return {
        name: np.minimum(found.value, 100)
        * rng.uniform(0.5, 1.0, found.value.shape)
        * (name in names)
        for name, found in economy.parameters().items()
        if name not in economy.normalisations()
    }


def moved(economy, change, step):
    return economy.replace(
        {name: economy.parameters()[name].value + step * x for name, x in change.items()}
    )


def assert_matches_differences(exact, function, economy, change, label=""):
    """Each result agrees to 1e-4 of its size. A kink may lie within one step, but not both."""
    pending = {name: np.ones(np.shape(x), bool) for name, x in exact.items()}
    for step in STEPS:
        up, down = (function(moved(economy, change, x)) for x in (step, -step))
        for name in pending:
            numerical = (up[name] - down[name]) / (2 * step)
            close = np.abs(exact[name] - numerical) <= 1e-4 * np.abs(numerical).max() + 1e-7
            pending[name] &= ~np.asarray(close)
        if not any(x.any() for x in pending.values()):
            return
    pytest.fail(f"{label}: {[name for name, x in pending.items() if x.any()]} miss")


@jax.jit
def slopes(economy, changes):
    """Two directions at once, as in a Jacobian."""

    def slope(change):
        return jax.jvp(lambda step: national(moved(economy, change, step)), (0.0,), (1.0,))[1]

    both = jax.vmap(slope)(jax.tree.map(lambda *x: jnp.stack(x), *changes))
    return [jax.tree.map(lambda x, i=i: x[i], both) for i in range(2)]


def assert_slopes_match(economy, changes, label=""):
    for exact, change in zip(slopes(economy, changes), changes, strict=True):
        assert_matches_differences(exact, national, economy, change, label)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"divorce_taste_sd": 0.5, "divorce_cost": 2.0, "single_terminal_divisor": 0.1}],
    ids=["smooth", "saving rule folds"],
)
def test_a_derivative_in_all_parameters_at_once(smooth, changes):
    economy = smooth.replace(changes)
    names = (economy.parameters(), ("wage_variance.new", "work_taste_sd"))
    assert_slopes_match(economy, [direction(economy, some) for some in names])


@pytest.mark.slow
def test_derivatives_in_each_parameter(smooth):
    names = list(direction(smooth, ()))
    for pair in zip(names[::2], [*names[1::2], names[0]], strict=False):
        assert_slopes_match(smooth, [direction(smooth, [name]) for name in pair], pair)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [("chain",), ("waves", 8)])
def test_a_jacobian_with_more_columns_than_a_year_reads_numbers(smooth, schedule):
    names = [name for name in national(smooth) if "by_age" not in name and "period" not in name]
    targets = jm.Targets({name: smooth.moments()[name] for name in names}, missing="drop")
    problem = jm.Problem(smooth, targets)
    change = problem.start * np.random.default_rng(0).uniform(0.5, 1.0, len(problem.start))
    with scheduled(*schedule):
        slopes = problem.jacobian(problem.start, 1e11)
    numerical = [
        (
            problem.residuals(problem.start + x * change)
            - problem.residuals(problem.start - x * change)
        )
        / (2 * x)
        for x in STEPS
    ]
    assert np.abs(np.array(numerical) - slopes @ change).min(0).max() < 1e-5


def summary(economy):
    found = national(economy)
    return sum(found[name].sum() for name in ("college_women", "assets_couples", "event_divorced"))


gradient_of = jax.jit(jax.grad(summary))


def assert_gradient_matches(economy):
    gradient = gradient_of(economy).parameters()
    for seed in range(3):
        change = direction(economy, tuple(gradient)[seed::3], seed)
        exact = {"sum": sum(jnp.vdot(gradient[name].value, x) for name, x in change.items())}
        assert_matches_differences(exact, lambda x: {"sum": summary(x)}, economy, change)
    return gradient


def test_reverse_mode_matches_central_differences(smooth):
    assert_gradient_matches(smooth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"state_assets_median": [0.03, 0.05, 0.08], "tax": Tax()}],
    ids=["plain", "own assets and a tax"],
)
def test_waves_give_the_chains_gradient(smooth, changes, monkeypatch):
    economy = smooth.replace(changes)
    expected = assert_gradient_matches(economy)
    # As on a card that is short of memory: each wave is split, and split again for derivatives.
    monkeypatch.setattr(plan, "_available", lambda _: 1200 * needs(economy).lane)
    with scheduled("waves", 32):
        assert 1 < plan.make_plan(make_frame(economy), needs(economy)).linearised < 32
        for name, found in gradient_of(economy).parameters().items():
            assert_allclose(found.value, expected[name].value, rtol=1e-8, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_a_counterfactual_is_differentiable_through_both_steps(smooth):
    def outcome(economy):
        solution = economy.counterfactual(
            reform_year={"early": None}, homogamy=economy.homogamy - 0.1
        )
        return {"premium": solution.skill_premium, "college": solution.college_men}

    change = direction(smooth, ("skill_premium.new", "divorce_cost", "homogamy"))
    exact = jax.jit(
        lambda: jax.jvp(lambda x: outcome(moved(smooth, change, x)), (0.0,), (1.0,))[1]
    )()
    assert_matches_differences(exact, outcome, smooth, change)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["chain", "waves"])
def test_second_derivatives_of_a_transition_match_differences_of_gradients(smooth, schedule):
    names = ("divorce_cost", "work_taste_sd", "gender_ratio.new", "meeting_slope")

    def result(values):
        with scheduled(schedule):
            return summary(smooth.replace(dict(zip(names, values, strict=True))))

    start = np.array([smooth.parameters()[name].value for name in names])
    change = start * [1.0, 0.7, -0.5, 0.9]
    both = jax.jit(lambda x: jax.jvp(jax.grad(result), (x,), (change,)))
    numerical = (both(start + 1e-7 * change)[0] - both(start - 1e-7 * change)[0]) / 2e-7
    assert_allclose(both(start)[1], numerical, rtol=1e-4)


@pytest.mark.slow
def test_second_derivatives_of_a_steady_state_match_differences_of_gradients(smooth):
    def married(cost):
        return smooth.replace(divorce_cost=cost).steady_state(unilateral=True).married

    both = jax.jit(lambda cost: jax.jvp(jax.grad(married), (cost,), (1.0,)))
    numerical = (both(20.0 + 1e-5)[0] - both(20.0 - 1e-5)[0]) / 2e-5
    assert_allclose(both(20.0)[1], numerical, rtol=1e-4)
