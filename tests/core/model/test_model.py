import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm
from tests.toys import Couple, Hazards, Market, Spouse, singles


def test_new_values_of_any_numeric_type_never_retrace():
    traces = []

    class Counted(jm.Model):
        rate: jax.Array = jm.parameter(1, above=0)

        def moments(self):
            traces.append(1)
            return {"twice": 2 * self.rate}

    for value in (1, 2.0, np.float32(3), np.array(4), jnp.array(5.0), jnp.array(6), True):
        assert Counted(rate=value).moments()["twice"] == 2 * value
        assert Counted().replace(rate=value).solve().moments()["twice"] == 2 * value
        assert eqx.tree_at(lambda m: m.rate, Counted(), value).moments()["twice"] == 2 * value
    assert len(traces) == 1


def test_replace_reaches_parts_and_cells_and_leaves_the_original():
    model = Couple()
    changed = model.replace({"wife.patience": 0.5, "cost[duration=2]": 4})
    np.testing.assert_allclose(changed.moments()["value"][1], [0.5, 1.0, 0.125])
    np.testing.assert_allclose(model.cost, [1, 1, 1])
    with pytest.raises(dataclasses.FrozenInstanceError):
        changed.cost = 3
    frame = changed.solve().to_frame()
    assert frame.loc["value[sex=women,duration=3]", "value"] == 0.125
    assert changed.solve().to_frame("value").loc[("women", 3), "value"] == 0.125


def test_presets_and_resizing():
    assert Couple.preset("long").moments()["value"][1, 4] == 0.5**5
    assert Couple().replace(durations=4).cost.shape == (4,)
    with pytest.raises(jm.InputError, match=r"cost has shape \(3,\).*duration: 4"):
        Couple(cost=[1, 2, 3]).replace(durations=4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hazards(divorce_rate=-1), r"divorce_rate = -1 .* Give a number in \[0, inf\)"),
        (lambda: Hazards().replace(divorce_rate=np.nan), "divorce_rate = nan"),
        (lambda: Hazards(divorce_rate=np.inf), "divorce_rate = inf"),
        (lambda: Hazards(divorce_rate="0.1"), "divorce_rate = '0.1' is not a number"),
        (lambda: Hazards(divorce_rate=None), "divorce_rate = None is not a number"),
        (lambda: Hazards(divorse_rate=1), "Did you mean 'divorce_rate'"),
        (lambda: Hazards().replace(divorse_rate=1), "Did you mean 'divorce_rate'"),
        (lambda: Hazards().replace(divorce_rate=[1, 2]), "jm.sweep"),
        (lambda: Market(entry=0), r"entry = 0 .*New singles.* \(0, inf\)"),
        (lambda: Market().replace(entry=11), "total = 11.5. Lower entry"),
        (lambda: Couple().replace({"wife.patiense": 1}), "Did you mean 'wife.patience'"),
        (lambda: Couple().replace({"wife.patience": 1}), r"wife.patience = 1 .*\(0, 1\)"),
        (lambda: Couple(wife=Spouse(patience=2)), "patience = 2"),
        (lambda: Couple(cost=[1, -2, 3]), r"cost\[duration=2\] = -2"),
        (lambda: Couple().replace({"cost[0]": 1}), r"as in 'cost\[duration=1\]'"),
        (lambda: Couple().replace({"cost[duration=9]": 1}), "no duration '9'.*1, 2, …, 3"),
        (lambda: Couple(scheme="papre"), "Did you mean 'paper'"),
        (lambda: Couple(durations=2.5), "whole number"),
        (lambda: Couple(durations=0), "at least 1"),
        (lambda: Couple.preset("lnog"), "Did you mean 'long'"),
        (lambda: Hazards().simulate(0, 10), "does not support simulation"),
    ],
)
def test_bad_input_names_the_field_the_value_and_the_remedy(make, message):
    with pytest.raises(jm.InputError, match=message):
        make()


def test_float32_is_refused():
    model = Hazards()
    with jax.enable_x64(False):
        for call in (Hazards, model.moments, lambda: jm.fixed_point(jnp.cos, 0.0)):
            with pytest.raises(jm.PrecisionError, match="jax_enable_x64"):
                call()


def test_printing_lists_value_domain_symbol_and_meaning():
    line = next(x for x in repr(Market()).splitlines() if x.startswith("entry"))
    assert line.split() == ["entry", "0.2", "(0,", "inf)", "e", "New", "singles"]
    assert "wife.patience" in Couple()._repr_html_()
    assert "converged" in repr(Market().solve())


def test_a_subclass_adds_moments_and_keeps_the_status():
    class Extended(Market):
        def moments(self, guess=None):
            return {"couples": 1 - self.solve(guess).stock, **super().moments(guess)}

    np.testing.assert_allclose(Extended().moments()["couples"], 1 - singles(0.2, 0.5))
    with pytest.warns(jm.ModelWarning):
        result = jm.sweep(Extended(), entry=[0.2, 2.0])
    assert list(result.moments()) == ["couples", "singles", "meetings"]
    assert result.converged.tolist() == [True, False]


def test_simulated_lives_become_a_long_table():
    class Lives(Hazards):
        def _simulate(self, solution, key, n):
            married = jax.random.bernoulli(key, solution.married, (n, 3))
            columns = {"sex": jnp.arange(n) % 2, "married": married}
            return jm.Panel(columns, jnp.arange(3), "wave", categories={"sex": ("men", "women")})

    frame = Lives().simulate(0, 4000).to_frame()
    assert list(frame.columns) == ["person_id", "wave", "sex", "married"]
    assert list(frame.sex[2:4]) == ["men", "women"]
    assert frame.married.mean() == pytest.approx(2 / 3, abs=0.02)
