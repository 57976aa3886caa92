import jax
import jax.numpy as jnp
import numpy as np
from count_work import Counts, count


def total(function, *arguments):
    return Counts(*np.sum(list(count(function, *arguments).values()), 0))


def test_a_product_is_counted_and_unused_work_is_not():
    def product(a, b):
        jnp.exp(a).sum()
        return a @ b

    found = total(product, np.ones((3, 4)), np.ones((4, 5)))
    assert found == Counts(operations=2 * 3 * 4 * 5, bytes=8 * (12 + 20 + 15), kernels=1)


def test_loops_count_the_turns_and_branches_that_they_take():
    def halve(x):
        return jax.lax.fori_loop(0, 3, lambda _, y: y * 0.5, x)

    def shrink(x):
        small = jax.lax.while_loop(lambda y: y > 1, halve, x)
        return jax.lax.cond(small < 0, halve, lambda y: y, small)

    found = total(shrink, 100.0)  # 100, 12.5, 1.56, 0.195
    assert (found.turns, found.waits) == (3 + 3 * 3, 3 + 1)
