"""Code that is redefined within a process, as in a notebook."""

import gc
import weakref

import jax
import pytest

import jaxmarriage as jm

FIRST_CELL = """
import types, jax, jax.numpy as jnp, numpy as np, jaxmarriage as jm
RATE, TABLE, SETTINGS, traces = 1.0, np.ones(2), {"tax": 1.0}, []
helpers = types.ModuleType("helpers_of_mine"); helpers.factor = 1.0
import dataclasses, pandas as pd
WAGES, REFORM, CACHE, ONE = pd.Series({"CA": 1.0, "TX": 2.0}), pd.Timestamp("1970"), {}, 1.0
@dataclasses.dataclass(slots=True)
class Held:
    x: float
class Made:
    def __init__(self): self.x = ONE
HELD = Held(1.0)
def utility(c):
    return c * WAGES["CA"] * REFORM.month * CACHE.setdefault("k", 1.0) * HELD.x * Made().x
def step(total, _): return total * RATE, None
@jax.jit
def jitted(c): return c * SETTINGS["tax"]
class Mine(jm.Model):
    income: jax.Array = jm.parameter(1.0)
    def extra(self): return 1.0
    def moments(self):
        traces.append(1)
        grown = jax.lax.scan(step, self.income, length=1)[0]
        return {"u": jitted(utility(grown)) * TABLE[1] * helpers.factor * self.extra()}
"""


@pytest.mark.parametrize(
    "edit",
    [
        "def utility(c): return 2 * c",
        "RATE = 2.0",
        "WAGES.index = ['TX', 'CA']",
        "CACHE['k'] = 2.0",
        "HELD.x = 2.0",
        "ONE = 2.0",
        "TABLE[1] = 2",
        "SETTINGS['tax'] = 2.0",
        "helpers.factor = 2.0",
        "Mine.extra = lambda self: 2.0",
    ],
)
def test_an_edit_gives_the_new_answer_and_nothing_else_retraces(edit):
    notebook = {"__name__": "__main__"}
    exec(FIRST_CELL, notebook)
    model, traces = notebook["Mine"](), notebook["traces"]

    def answers():
        slope = jax.grad(lambda x: model.replace(income=x).moments()["u"])(1.0)
        return model.moments()["u"], slope, 1 / jm.estimate(model, {"u": 1.0}, ["income"]).x[0]

    assert answers() == pytest.approx((1, 1, 1))
    exec(edit, notebook)
    assert answers() == pytest.approx((2, 2, 2))
    traces.clear()
    answers()
    assert not traces


def test_a_program_ends_with_its_inline_statistic():
    class Noise(jm.Model):
        a: jax.Array = jm.parameter(0.5)

        def simulate(self, key, n):
            return jm.Panel({"y": self.a + jax.random.normal(key, (n,))})

    def estimate(seed):
        model = jm.Simulated(Noise(), lambda panel: {"y": panel["y"].mean()}, seed, 50)
        jm.estimate(model, jm.Targets({"y": 0.6}, 0.01, sample_size=50), ["a"])
        return weakref.ref(model.statistic)

    def programs():
        gc.collect()
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    estimate(0)
    before, statistic = programs(), estimate(1)
    assert programs() <= before
    assert statistic() is None
