"""The chain and the waves solve one model, and neither is part of its identity."""

import hashlib
import json
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmarriage as jm
from jaxmarriage.cohorts.tree import plan, waves
from jaxmarriage.cohorts.tree.lanes import Warm
from jaxmarriage.core.devices import memory
from jaxmarriage.core.storage import archive
from jaxmarriage.estimation.results.verification import _shaken
from jaxmarriage.models.state_economy import scheduled
from jaxmarriage.models.state_economy.lanes.frame import make_frame, needs, schedules

pytestmark = pytest.mark.filterwarnings("ignore::jaxmarriage.ModelWarning")

CALENDARS = [
    {},
    {"reform_year": [1964, 1995, 1970], "reform_notice": [0, 20, 3]},
    {"reform_year": np.inf},
]


def narrow():
    """Too few lanes for any wave, so that each is split."""
    return scheduled("waves", lanes=16)


def assert_same(found, expected, tolerance=1e-9):
    for name, value in expected.moments().items():
        assert_allclose(found[name], value, rtol=0, atol=tolerance, err_msg=name)


def first_tree(economy):
    return jax.tree.map(lambda x: x[0], schedules(economy)[0])


def make_plan(economy):
    return plan.make_plan(make_frame(economy), needs(economy))


@pytest.fixture
def card(monkeypatch):
    """Pretend that solves run on one card with so many gigabytes."""

    def install(gigabytes):
        stats = {"bytes_limit": gigabytes * 1e9}
        device = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        monkeypatch.setattr(plan, "running_on", lambda: [device])

    return install


@pytest.mark.parametrize("changes", CALENDARS)
def test_waves_give_the_chains_moments(tiny, changes):
    economy = tiny.replace(changes)
    with narrow():
        found = economy.solve()
    expected = economy.solve()
    assert found.passes != expected.passes, "both took the same schedule"
    assert_same(found, expected)
    for ours, theirs in zip(*(jax.tree.leaves(x.arrays) for x in (found, expected)), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_each_schedule_starts_from_the_others_guess(tiny, solved):
    lanes = first_tree(tiny).needed.sum()
    with narrow():
        cold, warm = tiny.solve(), tiny.solve(solved.guess)
    assert max(warm.passes, tiny.solve(cold.guess).passes) < 1.5 * lanes < cold.passes / 3


def test_a_shaken_guess_still_reaches_its_lanes(tiny, solved):
    """As in `Fit.check`, which looks for other equilibria from such guesses."""
    shaken = jax.tree.map(lambda x: _shaken(x, 1.0, np.random.default_rng(0)), solved.guess)
    assert_array_equal(shaken.warm.under(solved.guess.warm.name).name, solved.guess.warm.name)
    assert_same(tiny.solve(shaken), solved)


def test_a_failure_in_waves_is_named(tiny):
    with narrow(), pytest.raises(jm.ConvergenceError, match="cohort that enters in 1952"):
        tiny.replace(married_terminal_power=900.0).solve()


def test_a_card_takes_the_us_in_three_batches_and_a_cpu_the_chain(card):
    economy = jm.StateEconomy()
    with jax.default_device(jax.devices("cpu")[0]):
        assert not make_plan(economy).in_waves
    card(60)
    real = waves.batches(make_frame(economy), first_tree(economy), make_plan(economy).lanes)[1]
    assert real.any(1).sum() == 3
    assert real.sum() == 660


def test_a_wave_is_split_to_fit_and_refused_if_it_cannot(card):
    economy = jm.StateEconomy()
    card(1)
    assert 1 < make_plan(economy).lanes < 256
    assert jm.state_economy.memory_needed(economy) < 1e9
    with scheduled("waves", 256), pytest.raises(jm.InputError, match=r"256 lanes.*fewer lanes"):
        economy.solve()
    card(0.1)
    with pytest.raises(jm.InputError, match=r'GPU device has 0.1 GB.*devices="cpu"'):
        economy.solve()


def test_the_jobs_limit_and_the_chosen_devices_decide_what_fits(tiny, monkeypatch):
    asked = []
    economy = tiny.replace(asset_nodes=9)
    monkeypatch.setattr(memory, "available_bytes", lambda device: asked.append(device) or 1e5)
    with pytest.raises(jm.InputError, match=r"CPU device has 0\.0001 GB"):
        economy.solve(devices="cpu:1")
    assert asked == jax.devices("cpu")[:1]
    with pytest.raises(jm.InputError, match=r"this job has 0\.0001 GB"):
        tiny.replace(asset_nodes=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("wave",), "Did you mean 'waves'"), (("waves", 0), "positive"), (("chain", 4), "no effect")],
)
def test_a_bad_schedule_is_refused(arguments, message):
    with pytest.raises(jm.InputError, match=message), scheduled(*arguments):
        pass


def test_a_checkpoint_knows_the_model_whatever_batches_it_was_made_with(tiny):
    def as_first_released(economy):
        description, arrays = archive.describe(economy)
        digest = hashlib.sha256(json.dumps(description).encode())
        for array in arrays:
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        return digest.hexdigest()

    on_gpu, own = tiny.replace(cohort_batch=32, state_batch=8), tiny.replace(cohort_batch=4)
    assert {archive.digests(x)[0] for x in (tiny, on_gpu, own)} == {as_first_released(tiny)}
    for given in ({}, {"cohort_batch": 16}, {"state_batch": 2}):
        assert as_first_released(on_gpu.replace(given)) in archive.digests(tiny.replace(given))
    assert as_first_released(own) in archive.digests(own)
    assert not set(archive.digests(tiny)) & set(archive.digests(tiny.replace(reform_capacity=3)))


def test_a_guess_stored_in_blocks_of_cohorts_finds_its_lanes():
    trunk = 10**8
    pools = jnp.arange(9.0).reshape(1, 3, 3, 1, 1, 1)
    stored = Warm(jnp.array([[trunk, trunk + 2, -1.0]]), pools)
    found = stored.under(trunk + jnp.array([[0, 1, 4, 6]]))
    assert_array_equal(found.name[0], [trunk, -1, trunk + 4, trunk + 6])
    assert_array_equal(found.pools.ravel()[np.array([0, 2, 3])], [0, 3, 5])
    assert_array_equal(stored.under(jnp.full((2, 1), trunk + 6)).pools.ravel(), [5, 5])


@pytest.mark.slow
def test_a_checkpoint_made_on_the_chain_resumes_in_waves(tiny, tmp_path):
    economy = tiny.replace(tolerance=1e-6)
    targets = jm.Targets({"married": economy.replace(divorce_cost=25.0).moments()["married"]})
    task = (economy, targets, ["divorce_cost"])
    options = {"optimiser": jm.NelderMead(), "check_derivatives": False, "checkpoint": tmp_path}
    with pytest.warns(UserWarning, match="max_evaluations"):
        jm.estimate(*task, max_evaluations=5, **options)
    before = {step: step.read_bytes() for step in tmp_path.glob("*.step")}
    with narrow(), pytest.warns(jm.ModelWarning, match="between a CPU and a GPU"):
        fit = jm.estimate(*task, **options)
    assert len(before) == 5
    assert before == {step: step.read_bytes() for step in before}
    assert fit.estimates["divorce_cost"] == pytest.approx(25.0, abs=0.01)


@pytest.mark.slow
def test_waves_clear_the_labour_market_and_sweep_calendars(tiny, solved):
    cleared = tiny.general_equilibrium(solved).replace(reform_year={"early": None})
    years = np.array([[1964, 1980, np.inf], [np.inf] * 3, [1990, 1990, 1971]])
    with scheduled("waves"):
        found = cleared.solve()
        swept = jm.sweep(tiny, reform_year=years, chunk_size=3)
    assert_same(found, cleared.solve())
    for number, calendar in enumerate(years):
        one = {name: x[number] for name, x in swept.moments().items()}
        assert_same(one, tiny.replace(reform_year=calendar).solve())
