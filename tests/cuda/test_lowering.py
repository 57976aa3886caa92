"""Lowering for CUDA, for what the models' own quick tests leave out. It needs no GPU."""

import jax
import jax.numpy as jnp
import pytest
from discovery import example
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

import jaxmarriage as jm
from jaxmarriage.core.devices.choice import AXIS
from jaxmarriage.core.transforms.sharding import OnMesh
from tests.lowering import assert_lowers_for_cuda

FOUR_CARDS = AbstractMesh((4,), (AXIS,), axis_types=(AxisType.Auto,))


def total(model):
    return sum(jnp.nansum(x) for x in model.moments().values())


TRANSITION = pytest.param(jm.continuous_time.Transition, marks=pytest.mark.slow)
CAREERS = pytest.param(jm.CareerEconomy, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", [jm.StateEconomy, TRANSITION, CAREERS])
def test_the_solve_and_its_gradient_lower(kind):
    with jm.state_economy.scheduled("waves"):
        assert_lowers_for_cuda(jax.value_and_grad(total), kind.preset("small"))


@pytest.mark.slow
def test_cohorts_with_a_market_and_a_budget_lower_with_their_gradient():
    script = example("unions_economy")
    economy = script.economy(script.Taxed(periods=4), 7, [2, None], [1, 2], 0.4, 4, True)
    with jm.scheduled("waves"):
        assert_lowers_for_cuda(jax.value_and_grad(total), economy)


def test_a_sweep_and_its_gradient_lower_for_four_cards():
    model = jm.ContinuousTime.preset("small")

    def married(rates):
        return jm.sweep(model, meeting_rate=rates)["married"].sum()

    sharded = jax.value_and_grad(OnMesh(married, FOUR_CARDS))
    rates = jax.ShapeDtypeStruct((7,), float, sharding=NamedSharding(FOUR_CARDS, PartitionSpec()))
    exported = assert_lowers_for_cuda(sharded, rates)
    assert exported.nr_devices == 4
    assert "manual_computation" in exported.mlir_module()
