from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.parallel import batching
from tests.toys import Couple, Market, singles


@pytest.mark.parametrize("chunk_size", [None, 1, 3])
def test_a_sweep_zips_in_chunks_of_any_size(chunk_size):
    entry, crowding = np.linspace(0.1, 0.3, 7), np.linspace(0.7, 0.2, 7)
    frame = jm.sweep(Market(), entry=entry, crowding=crowding, chunk_size=chunk_size).to_frame()
    np.testing.assert_allclose(frame.singles, singles(entry, crowding), rtol=1e-11)
    np.testing.assert_array_equal(frame.entry, entry)


def test_a_grid_crosses_dotted_and_cell_names():
    values = {"wife.patience": [0.5, 0.25], "cost[duration=2]": range(3)}
    frame = jm.sweep(Couple(), values, grid=True).to_frame()
    np.testing.assert_allclose(
        frame["value[sex=women,duration=2]"], [0, 0.25, 0.5, 0, 1 / 16, 1 / 8]
    )


def test_bad_points_are_flagged_and_the_others_survive():
    with pytest.warns(jm.ModelWarning, match="2 of 3 points failed.*entry = -1"):
        frame = jm.sweep(Market(), entry=[-1, 0.2, 2]).to_frame()
    assert frame.converged.tolist() == [False, True, False]
    assert frame.valid.tolist() == [False, True, True]
    np.testing.assert_allclose(frame.singles, [np.nan, singles(0.2, 0.5), np.nan])


@pytest.mark.parametrize("order", [jax.jacfwd, jax.grad, jax.hessian])
def test_sweeps_and_scenarios_differentiate(order):
    entry = jnp.array([0.1, 0.2, 0.3])

    def both(crowding):
        model = Market(crowding=crowding)
        swept = jm.sweep(model, entry=entry, chunk_size=2)["singles"]
        return swept.sum() + jm.Scenarios(model, entry=entry).moments()["singles"].sum()

    expected = order(lambda c: 2 * singles(entry, c).sum())(0.5)
    np.testing.assert_allclose(jax.jit(order(both))(0.5), expected, rtol=1e-9)


def test_scenarios_label_moments_and_can_own_a_parameter():
    both = jm.Scenarios(Market(), entry=[0.1, 0.2]).replace({"crowding[entry=0.2]": 0.8})
    frame = both.solve().to_frame().value
    assert frame["singles[entry=0.1]"] == pytest.approx(singles(0.1, 0.5))
    assert frame["singles[entry=0.2]"] == pytest.approx(singles(0.2, 0.8))
    assert both.scenario(0.2).crowding == 0.8
    assert both.replace(unused=3).unused == 3
    with pytest.raises(jm.InputError, match="crowding differs by entry"):
        both.replace(entry=0.3)


def test_moving_the_labelling_parameter_never_leaves_stale_labels():
    both = jm.Scenarios(Market(), entry=[0.1, 0.2])
    assert type(both.replace(entry=0.3)) is Market
    assert both.replace(entry=[0.3, 0.4]).labels()["entry"] == (0.3, 0.4)


def test_a_failed_scenario_is_named_and_spares_the_others():
    both = jm.Scenarios(Market(), entry=[0.1, 2])
    with pytest.raises(jm.ConvergenceError, match="At entry=2"):
        both.solve()
    np.testing.assert_allclose(both.solve(throw=False).singles, [singles(0.1, 0.5), np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jm.sweep(Market(), entyr=[1]), "Did you mean 'entry'"),
        (lambda: jm.sweep(Market(), entry=[1], crowding=[1, 2]), "grid=True"),
        (lambda: jm.sweep(Market(), entry=1.0), "Give lists"),
        (lambda: jm.sweep(Market(), max_steps=[1, 2]), "is a setting"),
        (lambda: jm.sweep(Market(), entry=[0.1], keep="single"), "Did you mean 'singles'"),
        (lambda: jm.Scenarios(Market(), entry=[0.1, -1]), r"entry\[entry=-1\] = -1"),
        (lambda: jm.Scenarios(Market(), entry=[0.1, 11]), "At entry=11: The condition"),
        (lambda: jm.Scenarios(Market(), entry=[0.1, 0.1]), "distinct labels"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jm.InputError, match=message):
        call()


def test_only_the_default_budget_grows_on_an_accelerator(monkeypatch):
    def members(budget):
        return batching.fitting(budget, jnp.sin, np.ones(2**17))  # of 1 MiB each

    assert members(batching.MEMORY_BUDGET) == 256
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 2**36})
    monkeypatch.setattr(batching, "running_on", lambda: [card])
    assert (members(batching.MEMORY_BUDGET), members(2**28)) == (2**14, 256)
