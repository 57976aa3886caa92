import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmarriage as jm


class Norm(jm.Model):
    subsidy: jax.Array = jm.parameter(0.0)
    start: jax.Array = jm.parameter(0.6)
    stability: str = jm.setting("report")

    def solve(self, guess):
        share, status = jm.fixed_point(
            lambda s: jax.nn.sigmoid(self.subsidy + 6 * (s - 0.5)),
            self.start,
            stability=self.stability,
        )
        return jm.Solution(status, {"share": share})


def test_an_unstable_equilibrium_is_reported_by_every_verb():
    with pytest.warns(jm.ModelWarning, match="unstable"):
        assert Norm().solve().status.unstable
    with pytest.warns(jm.ModelWarning, match="At 1 points.*unstable"):
        jm.sweep(Norm(), start=[0.6, 0.95])
    with pytest.warns(jm.ModelWarning, match="unstable"):
        jm.fixed_point(lambda x: 2 * x - 1, 0.0)
    assert "unstable" in jm.estimate(Norm(), {"share": 0.5}, ["subsidy"]).summary()


@pytest.mark.parametrize("start", [0.6, 0.5, 0.499])
def test_the_stable_one_is_where_iteration_leads(start):
    share = start + 1e-9
    for _ in range(500):
        share = 1 / (1 + np.exp(-6 * (share - 0.5)))
    model = Norm(start=start, stability="require")
    found = jax.value_and_grad(lambda x: model.replace(subsidy=x).moments()["share"])(0.0)
    slope = share * (1 - share)
    assert found == pytest.approx((share, slope / (1 - 6 * slope)))


@pytest.mark.parametrize(
    ("matrix", "unstable"),
    [
        ([[-3.0, 0], [0, 0.9]], False),
        ([[0.5, 1e3], [0, 0.5]], False),
        ([[0.99, -5], [5, 0.99]], False),
        ([[1.01, -5], [5, 1.01]], True),
        ([[-9.0, 0], [0, 1.1]], True),
        (np.diag(np.linspace(0, 0.5, 200)), False),
        (np.diag([1.05, *np.linspace(-3, 0.5, 199)]), True),
        (np.diag([1.05, *[0.95] * 199]), True),
        (1.5 * np.eye(200, k=1), False),
    ],
)
def test_the_verdict_follows_the_eigenvalues(matrix, unstable):
    matrix = np.array(matrix)
    status = jax.jit(lambda x: jm.fixed_point(lambda y: matrix @ y, x)[1])(jnp.zeros(len(matrix)))
    assert status.converged
    assert status.unstable == unstable


@pytest.mark.parametrize(
    ("function", "start"),
    [(lambda x: jnp.sqrt(x * (1 - x)) / 2 + 0.2, 1.0), (lambda x: 3 - 2 * x + 0 * jnp.log(x), 2.0)],
)
def test_adjustment_stays_where_the_map_is_defined(function, start):
    assert jm.fixed_point(function, start, stability="require")[1].converged


def test_with_no_stable_equilibrium_a_required_one_fails():
    assert not jm.fixed_point(lambda x: 2 * x - 1, 0.0, stability="require")[1].converged


def test_a_failing_unknown_is_named():
    start, push = {"couples": 0.0, "singles": jnp.zeros(2)}, jnp.array([0.0, 1.0])
    status = jm.fixed_point(lambda x: {**x, "singles": x["singles"] + push}, start)[1]
    assert jm.Status.combine(jm.Status.direct(), status).worst_name == "singles[1]"
    assert jm.find_root(lambda wages: wages**2 + push, jnp.ones(2))[1].worst_name == "wages[1]"
