"""What `core/internals` assumes of JAX. On a new release, look here first."""

import importlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

from jaxmarriage.core import versions, with_derivative
from jaxmarriage.core.devices.choice import find_mesh
from jaxmarriage.core.internals import traces
from jaxmarriage.core.internals.closures import hoist
from jaxmarriage.core.internals.linear_maps import in_turn, through_few
from jaxmarriage.core.internals.mesh_types import without_mesh
from tests.conftest import ROOT

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(4, 3))


def cube(x):
    """Its value has no derivative of its own, as a root has none."""
    return with_derivative(lambda value, x, change: 3 * value / x * change, x**3, x)


def test_a_primitives_rule_survives_reverse_mode_through_a_scan():
    def total(x):
        return jax.lax.map(cube, x).sum()

    x = jnp.array([1.0, 2.0])
    for second in (jax.hessian(total), jax.jacrev(jax.grad(total))):
        assert_allclose(second(x), np.diag(6 * x))


def test_vmap_calls_a_fancy_batcher_also_when_no_operand_is_batched():
    def scaled(x, factor):
        return factor * cube(x)

    slopes = jax.vmap(jax.grad(scaled), (None, 0))(2.0, jnp.arange(3.0))
    assert_allclose(slopes, [0, 12, 24])
    assert_allclose(jax.grad(lambda x: jax.vmap(cube)(x).sum())(jnp.arange(1.0, 3.0)), [3, 12])


def test_a_programs_constants_can_become_its_first_inputs():
    def hoisted(scale):
        function = hoist(lambda x: scale * x, jnp.ones(2))
        assert (len(function.constants), len(function.jaxpr.invars)) == (1, 2)
        assert not getattr(function.jaxpr, "consts", ()), "a tracer would leak in a static field"
        return jax.tree.map(lambda x: x + 1, function)(jnp.ones(2))

    with jax.checking_leaks():
        assert_allclose(jax.jit(hoisted)(jnp.array([2.0, 3.0])), [3, 4])


@pytest.mark.parametrize("columns", [2, 9])
def test_dead_inputs_can_be_dropped_so_that_a_map_reads_few_numbers(columns):
    def linear(used, scale, unused):
        return MATRIX @ used * 2.0 + scale, jnp.zeros(2)

    batch = [RANDOM.normal(size=(columns, *shape)) for shape in ((3,), (), (50,))]
    mapped = jax.vmap(lambda *x: through_few(linear, *x))
    for found, wanted in zip(mapped(*batch), jax.vmap(linear)(*batch), strict=True):
        assert_allclose(found, wanted, atol=1e-14)
    assert ("f64[4,4]" in str(jax.make_jaxpr(mapped)(*batch))) == (columns > 4)


@pytest.mark.parametrize("strategy", [in_turn, through_few])
def test_a_linear_primitive_is_transposed_and_differentiated_in_its_coefficients(strategy):
    def derivatives(apply):
        def value(x):
            return jnp.sin(apply(lambda y: MATRIX * x @ y, x**2)).sum()

        every = (jax.jacfwd(value), jax.grad(value), jax.hessian(value))
        return jax.jit(jax.vmap(lambda x: [derive(x) for derive in every]))(MATRIX)

    for found, wanted in zip(derivatives(strategy), derivatives(lambda f, y: f(y)), strict=True):
        assert_allclose(found, wanted, atol=1e-11)


def test_a_primitive_can_drop_the_mesh_from_a_type():
    def retyped(x):
        assert not jax.typeof(x).sharding.mesh.empty
        assert jax.typeof(without_mesh(x)).sharding.mesh.empty
        return (without_mesh(x) ** 2).sum()

    placed = jax.device_put(jnp.arange(2.0), NamedSharding(find_mesh(1), PartitionSpec()))
    assert_allclose(jax.jit(jax.grad(retyped))(placed), [0, 2])


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, lambda f: jax.vmap(f, None, axis_size=1)])
def test_the_trace_state_tells_an_eager_call_from_a_transformed_one(transform):
    seen = []
    transform(lambda x: (seen.append(traces.is_eager()), x)[1])(1.0)
    assert [*seen, traces.is_eager()] == [False, True]


def test_equinox_can_reduce_over_a_vmapped_axis():
    reduce = jax.vmap(lambda x: (traces.unvmap_any(x > 1), traces.unvmap_max(x)), out_axes=None)
    assert reduce(jnp.arange(3)) == (True, 2)


def test_a_trace_shows_the_arrays_inside_its_loops():
    def looped(x):
        return jax.lax.map(lambda y: jnp.outer(x, x * y).sum(), x)

    assert 8e6 <= traces.working_bytes(looped, np.ones(1000)) < 3 * 8e6


def test_a_jax_that_is_too_old_or_has_changed_gets_a_remedy(monkeypatch):
    assert f'"jax>={versions.OLDEST}",' in (ROOT / "pyproject.toml").read_text()
    assert f"jax=={versions.NEWEST_TESTED} " in (ROOT / "requirements" / "test.lock").read_text()
    versions.require_supported("1.0.0.dev20300101")
    with pytest.raises(ImportError, match=r"has 0\.9\.2\. Run pip install --upgrade"):
        versions.require_supported("0.9.2")
    with monkeypatch.context() as patch:
        patch.setattr(importlib, "import_module", lambda _: jax.gone)
        with pytest.raises(ImportError, match=r'under JAX 1\.0\.0 .*gone.*"jax==0\.'):
            versions.require_supported("1.0.0")
