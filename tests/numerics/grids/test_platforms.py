"""What a GPU runs in place of the CPU's loops and branches, run here on the CPU."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarriage.models.search_matching.household import flow_surplus
from jaxmarriage.numerics.grids.envelope import upper_envelope
from jaxmarriage.numerics.grids.interpolation import count_below, materialise
from jaxmarriage.numerics.solvers import tridiagonal


@pytest.fixture
def choose_as_a_gpu(monkeypatch):
    """A function after which newly traced code takes the branch of every platform but the CPU."""

    def choose(*operands, default, **_):
        return default(*operands)

    return lambda: monkeypatch.setattr(jax.lax, "platform_dependent", choose)


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


def test_only_a_cpu_keeps_the_conditional_of_materialise(choose_as_a_gpu):
    def conditionals():
        program = jax.jit(lambda x: materialise(x + 1) * 2).lower(np.ones(3)).compile()
        np.testing.assert_array_equal(program(np.ones(3)), 4.0)
        return program.as_text().count(" conditional(")

    assert conditionals() == 1
    choose_as_a_gpu()
    assert conditionals() == 0


def test_bisection_has_no_loop(choose_as_a_gpu):
    rng = np.random.default_rng(0)
    grid, x = np.sort(rng.normal(size=(3, 100))), 2 * rng.normal(size=(3, 50))
    assert "while" not in for_cuda(count_below, grid, x)
    choose_as_a_gpu()
    expected = [np.searchsorted(g, row, side="right") for g, row in zip(grid, x, strict=True)]
    np.testing.assert_array_equal(jax.jit(lambda *both: count_below(*both))(grid, x), expected)


def test_the_envelope_of_all_rows_at_once_is_the_same(choose_as_a_gpu):
    rng = np.random.default_rng(0)
    savings, noise = np.linspace(0.0, 5.0, 30), rng.uniform(-1, 4, (300, 1)).clip(0)
    endogenous = savings + 0.5 + noise * rng.random((300, 30))
    value, cash = rng.normal(size=(300, 30)), rng.uniform(0.1, 9, (300, 40))

    def envelope(endogenous):
        return upper_envelope(savings, endogenous, value, cash, jnp.log)

    in_blocks = jax.jit(envelope)(endogenous)
    text = for_cuda(envelope, endogenous)
    assert text.count("stablehlo.while") == 1
    assert "scatter" not in text
    choose_as_a_gpu()
    at_once = jax.jit(lambda x: envelope(x))(endogenous)
    assert 0 < in_blocks.folded.sum() < 300
    np.testing.assert_array_equal(at_once.savings, in_blocks.savings)


@pytest.mark.parametrize("gpu", [False, True])
def test_the_split_of_surplus_lies_on_the_frontier_at_any_share(choose_as_a_gpu, gpu):
    if gpu:
        choose_as_a_gpu()
    output, own, other = np.random.default_rng(0).normal(size=(3, 2000)) * np.logspace(-3, 2, 2000)
    split = jax.jit(lambda share: flow_surplus(output, own, other, share))
    for share in (1e-12, 1e-4, 0.3, 0.5, 0.9, 1 - 1e-4):
        surplus = np.asarray(split(share))
        frontier = 2 * np.logaddexp(own + share * surplus, other + (1 - share) * surplus)
        np.testing.assert_allclose(frontier, output, atol=1e-8, rtol=0)


def test_each_column_of_a_batch_is_a_tridiagonal_system_of_its_own():
    rng = np.random.default_rng(0)
    lower, upper = rng.uniform(-1, 0, (2, 5, 8))
    lower[:, 0] = upper[:, -1] = 0.0
    diagonal, sides = rng.uniform(2, 3, (5, 8)), rng.normal(size=(5, 8, 2))

    def solve(lower, diagonal, upper, sides):
        matrix = tridiagonal.Tridiagonal(lower[1:], diagonal, upper[:-1])
        return tridiagonal.solve_tridiagonal(matrix, sides)

    text = for_cuda(jax.vmap(solve), lower, diagonal, upper, sides)
    (call,) = (line for line in text.splitlines() if "gtsv2" in line)
    assert call.split("->")[-1].strip().startswith("tensor<5x2x8x1xf64>")

    by_column = jax.vmap(tridiagonal._with_own_bands, (None, 1), 1)
    matrix = tridiagonal.Tridiagonal(lower[0, 1:], diagonal[0], upper[0, :-1])
    found = jax.jit(by_column)(matrix, sides[0])
    dense = np.diag(lower[0, 1:], -1) + np.diag(diagonal[0]) + np.diag(upper[0, :-1], 1)
    np.testing.assert_allclose(dense @ found, sides[0], atol=1e-14)
